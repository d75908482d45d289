# ros2 run diagnostic_aggregator aggregator_node --ros-args --params-file diagnostic_aggregator.yaml
/**:
  ros__parameters:
    secure_state:
      type: diagnostic_aggregator/GenericAnalyzer
      path: Secure state
      regex: ["(.*/)?sse: .*"]  # the node's whole name, in any namespace
      timeout: 5.0
