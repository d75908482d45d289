# A car's speed from four wheels and a GNSS receiver, any two of which may be attacked.
/**:
  ros__parameters:
    dt: 0.05
    window: 20
    max_attacked: 2
    model:
      states: [speed, acceleration]
      continuous: true
      A: "0 1; 0 0"
      process_noise: [0.005, 0.15]  # per step, at a jerk of up to 3 m/s^3
    sensors:
      # Four sensors on one topic. The wheels turn in rad/s, and their radius is 0.33 m.
      front_left:
        topic: /joint_states
        type: sensor_msgs/msg/JointState
        fields: ["velocity[front_left_wheel]"]
        scale: 0.33
        C: "1 0"
        sample_noise: 0.2
      front_right:
        topic: /joint_states
        type: sensor_msgs/msg/JointState
        fields: ["velocity[front_right_wheel]"]
        scale: 0.33
        C: "1 0"
        sample_noise: 0.2
      rear_left:
        topic: /joint_states
        type: sensor_msgs/msg/JointState
        fields: ["velocity[rear_left_wheel]"]
        scale: 0.33
        C: "1 0"
        sample_noise: 0.2
      rear_right:
        topic: /joint_states
        type: sensor_msgs/msg/JointState
        fields: ["velocity[rear_right_wheel]"]
        scale: 0.33
        C: "1 0"
        sample_noise: 0.2
      gnss:
        topic: /gnss/speed
        type: geometry_msgs/msg/TwistStamped
        fields: [twist.linear.x]
        C: "1 0"
        sample_noise: 0.2
    odometry: {vx: speed}
