# A drone's height over flat ground, from three sensors of which any one may be attacked.
/**:
  ros__parameters:
    dt: 0.05
    window: 10
    max_attacked: 1
    datum: [47.0, 8.0, 400.0]  # the take-off point, as a fix gives it: above the ellipsoid
    model:
      states: [height, climb_rate]
      continuous: true
      A: "0 1; 0 0"
      process_noise: [0.004, 0.15]  # per step, at up to 3 m/s^2
    sensors:
      barometer:
        topic: /baro/pressure
        type: sensor_msgs/msg/FluidPressure
        fields: [fluid_pressure]
        scale: -0.0875  # metres per pascal, near the ground
        offset: 8453.4  # 0.0875 times the pressure at take-off
        C: "1 0"
        sample_noise: 0.3
      gnss:
        topic: /gnss/fix
        type: sensor_msgs/msg/NavSatFix
        fields: [up]
        C: "1 0"
        sample_noise: 0.6
      rangefinder:
        topic: /rangefinder
        type: sensor_msgs/msg/Range
        fields: [range]
        C: "1 0"
        sample_noise: 0.05
    odometry: {z: height, vz: climb_rate}
