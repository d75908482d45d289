# A differential drive's speed and yaw rate, with cmd_vel as input. Any one sensor may be attacked.
/**:
  ros__parameters:
    dt: 0.05
    window: 10
    max_attacked: 1
    model:
      states: [speed, yaw_rate]
      continuous: true  # each follows its command with a lag of 0.25 s
      A: "-4 0; 0 -4"
      B: "4 0; 0 4"
      process_noise: [0.005, 0.01]
    inputs:
      command:
        topic: /cmd_vel
        type: geometry_msgs/msg/Twist  # or TwistStamped, with twist. before each field
        fields: [linear.x, angular.z]
        timeout: 0.5  # after which the base stops
        idle: 0.0
    sensors:
      # Wheels of radius 0.1 m, 0.5 m apart.
      left_wheel:
        topic: /joint_states
        type: sensor_msgs/msg/JointState
        fields: ["velocity[left_wheel_joint]"]
        scale: 0.1
        C: "1 -0.25"
        sample_noise: 0.02
      right_wheel:
        topic: /joint_states
        type: sensor_msgs/msg/JointState
        fields: ["velocity[right_wheel_joint]"]
        scale: 0.1
        C: "1 0.25"
        sample_noise: 0.02
      gyro:
        topic: /imu/data
        type: sensor_msgs/msg/Imu
        fields: [angular_velocity.z]
        C: "0 1"
        sample_noise: 0.02
      scan_matcher:
        topic: /scan_odometry
        type: nav_msgs/msg/Odometry
        fields: [twist.twist.linear.x, twist.twist.angular.z]
        C: "1 0; 0 1"
        sample_noise: 0.04
    odometry: {vx: speed, wz: yaw_rate}
