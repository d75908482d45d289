"""Messages and time in, estimates out. Imports no ROS and reads no clock."""
