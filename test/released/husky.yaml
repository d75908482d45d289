# Fitted to a drive by sse init. sse check says what it withstands.
/**:
  ros__parameters:
    vehicle:
      max_speed: 2.5  # The speed that the vehicle cannot pass, m/s
      memory: 120.0  # Seconds of past that a fix must agree with
      min_lie: 4.0  # Metres below which nothing is named
      max_coast: 240.0  # The most seconds that a receiver which agrees with the motion is kept out
      slip: 0.0202  # Dead reckoning's error, m per √m driven
      turn_noise: 0.0103  # The heading's error, rad per √rad turned
      scale_error: 0.03  # How far the scales of speed and yaw rate may be off at the start
      scale_drift: 0.000523  # How fast the speed's scale changes, per √s
      gyro_bias: 0.01  # How far the gyro's bias may be off at the start, rad/s
      bias_drift: 3.0e-05  # How fast that bias changes, rad/s per √s
    latency: 0.4  # Seconds to wait for late messages
    # The latitude, longitude and altitude at which east, north and up are 0
    datum: [42.375812, -71.147394667, 7.3]
    sensors:
      # Latitude and longitude
      gnss:
        role: "position"
        topic: "/fix"
        type: "sensor_msgs/msg/NavSatFix"
        fields: ["latitude", "longitude"]
        # Where it is mounted, m forward and left of the point that the vehicle turns about
        lever: [-0.81, -0.6]
        noise: [0.024]  # Standard deviation of one fix, or of a mean over a second
        wander: 2.43  # Standard deviation of its slow error
        wander_time: 35.6  # Seconds for which that error lasts
        jitter: 0.0193  # Standard deviation of the time of a fix, s
        leap: 0.958  # Standard deviation of its sudden steps, m
        # Standard deviations allowed after 2, 8, 30 and 120 s of dead reckoning
        threshold: [5.0, 5.0, 4.6, 4.6]
        timeout: 3.0  # Seconds without a message after which it is silent
      # A gyro with y up
      gyro:
        role: "yaw_rate"
        topic: "/imu/data"
        type: "sensor_msgs/msg/Imu"
        fields: ["angular_velocity.y"]
        scale: [1.0312]  # The factor in: value = scale * field + offset
        noise: [0.00215]
        offset: [0.00194]  # The constant in: value = scale * field + offset
        tolerance: [0.02]  # How far it may be from the other motion sensors
        timeout: 1.0
        time_offset: 0.161  # Seconds added to the stamp: negative for a sensor that lags
      # A yaw rate
      wheel_turn:
        role: "yaw_rate"
        topic: "/husky_velocity_controller/odom"
        type: "nav_msgs/msg/Odometry"
        fields: ["twist.twist.angular.z"]
        scale: [1.1286]
        offset: [0.00315]
        noise: [0.00444]
        tolerance: [0.0378]
        timeout: 1.0
        time_offset: -0.239
      # A speed in m/s
      wheels:
        role: "speed"
        topic: "/husky_velocity_controller/odom"
        type: "nav_msgs/msg/Odometry"
        fields: ["twist.twist.linear.x"]
        scale: [1.0232]
        signed: true  # Whether it reads negative in reverse
        noise: [0.0296]
        tolerance: [0.04]
        timeout: 1.0
        time_offset: 0.149
        trusted: true  # Whether it is assumed honest, and never named
