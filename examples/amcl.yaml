# An indoor robot with AMCL and wheel odometry. Let sse calibrate fit it to a drive.
/**:
  ros__parameters:
    vehicle: {max_speed: 1.5, min_lie: 1.0, max_carry: 50.0}
    sensors:
      amcl:
        role: position
        topic: /amcl_pose
        type: geometry_msgs/msg/PoseWithCovarianceStamped
        noise: 0.05
        wander: 0.2
      odom: {role: odometry, topic: /odom, type: nav_msgs/msg/Odometry, trusted: true}
