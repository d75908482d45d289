# A planar robot with five sources of position, any two of which may be attacked.
/**:
  ros__parameters:
    dt: 0.05
    window: 10
    max_attacked: 2
    datum: [47.0, 8.0, 400.0]  # where east and north are 0; the altitude is ellipsoidal
    model:
      states: ["x", "y", "vx", "vy"]  # quoted, as ROS reads a bare y as true
      continuous: true
      A: "0 0 1 0; 0 0 0 1; 0 0 0 0; 0 0 0 0"
      process_noise: [0.001, 0.001, 0.035, 0.035]  # per step, at up to 0.7 m/s^2
    sensors:
      gnss_a:
        topic: /demo/gnss_a
        type: sensor_msgs/msg/NavSatFix
        fields: [east, north]
        C: "1 0 0 0; 0 1 0 0"
        sample_noise: 0.15
      gnss_b:
        topic: /demo/gnss_b
        type: sensor_msgs/msg/NavSatFix
        fields: [east, north]
        C: "1 0 0 0; 0 1 0 0"
        sample_noise: 0.2
      lidar:
        topic: /demo/lidar
        type: geometry_msgs/msg/PoseWithCovarianceStamped
        fields: [pose.pose.position.x, pose.pose.position.y]
        C: "1 0 0 0; 0 1 0 0"
        sample_noise: 0.08
      visual:
        topic: /demo/visual
        type: nav_msgs/msg/Odometry
        fields: [pose.pose.position.x, pose.pose.position.y]
        C: "1 0 0 0; 0 1 0 0"
        sample_noise: 0.12
      uwb:
        topic: /demo/uwb
        type: geometry_msgs/msg/PointStamped
        fields: [point.x, point.y]
        C: "1 0 0 0; 0 1 0 0"
        sample_noise: 0.15
    odometry: {frame_id: map, x: "x", y: "y", vx: "vx", vy: "vy"}
