# Add this to robot_localization's dual-EKF example, and remap gps/fix:=/sse/fix.
#
# By default, robot_localization's `map` differs from that of sse_ros. On a Husky it was turned by
# 121°, and the robot's two positions were 257 m apart. With a shared datum and a true first heading
# they agreed to 0.1 m.
ekf_filter_node_map:
  ros__parameters:
    two_d_mode: true  # /sse/fix is the position of base_link at the datum's altitude
    smooth_lagged_data: true  # it comes about `latency` late, with true stamps
    history_length: 2.0
    # The sixth number is the robot's heading at the start, in radians anticlockwise from east.
    initial_state: [0.0, 0.0, 0.0, 0.0, 0.0, 1.57, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
navsat_transform:
  ros__parameters:
    wait_for_datum: true
    datum: [47.0, 8.0, 0.0]  # the latitude and longitude of our datum, and a heading of 0
    yaw_offset: 0.0
    magnetic_declination_radians: 0.0
