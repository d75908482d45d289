# A robot with one GNSS receiver. Velocity is secure against any one attack. Position is not
# guaranteed: nothing else sees it, so a constant offset looks like the truth.
/**:
  ros__parameters:
    dt: 0.05
    window: 20
    max_attacked: 1
    datum: [47.0, 8.0, 400.0]
    model:
      states: ["x", "y", "vx", "vy"]
      continuous: true
      A: "0 0 1 0; 0 0 0 1; 0 0 0 0; 0 0 0 0"
      process_noise: [0.0004, 0.0004, 0.015, 0.015]  # per step, at up to 0.3 m/s^2
    sensors:
      gnss:
        topic: /gnss/fix
        type: sensor_msgs/msg/NavSatFix
        fields: [east, north]
        C: "1 0 0 0; 0 1 0 0"
        sample_noise: 0.1
      # Both velocities must be east and north. The model is linear, so it cannot turn them.
      wheels:
        topic: /wheels/velocity
        type: geometry_msgs/msg/TwistStamped
        fields: [twist.linear.x, twist.linear.y]
        C: "0 0 1 0; 0 0 0 1"
        sample_noise: 0.05
      visual:
        topic: /visual/velocity
        type: geometry_msgs/msg/TwistStamped
        fields: [twist.linear.x, twist.linear.y]
        C: "0 0 1 0; 0 0 0 1"
        sample_noise: 0.05
    odometry: {frame_id: map, x: "x", y: "y", vx: "vx", vy: "vy"}
