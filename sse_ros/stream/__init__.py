"""From a config and stamped messages to estimates. Imports no ROS and reads no clock."""
