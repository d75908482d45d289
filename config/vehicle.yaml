# The demo's robot: one receiver, wheels and a gyro. For your own, sse init writes such a file.
/**:
  ros__parameters:
    vehicle:
      max_speed: 10.0
      min_lie: 2.0
      max_carry: 80.0
      slip: 0.02
      turn_noise: 0.01
      scale_error: 0.02
      gyro_bias: 0.005
    datum: [47.0, 8.0, 400.0]  # where x and y are 0; the altitude is ellipsoidal
    sensors:
      gnss:
        role: position
        topic: /demo/gnss
        type: sensor_msgs/msg/NavSatFix
        noise: 0.25
        wander: 0.5
        wander_time: 30.0
        jitter: 0.01
        leap: 0.0
        threshold: 4.5
      # Nothing else can check these two, so they are assumed to be healthy.
      wheels:
        role: speed
        topic: /demo/wheels
        type: nav_msgs/msg/Odometry
        noise: 0.02
        signed: true
        trusted: true
      gyro:
        role: yaw_rate
        topic: /demo/gyro
        type: sensor_msgs/msg/Imu
        noise: 0.002
        trusted: true
