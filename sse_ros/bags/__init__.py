"""Reading and writing bags. Needs the `forensics` extra and no ROS."""
