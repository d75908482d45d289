"""Replay: a bag in, findings out. Needs the `forensics` extra and no ROS."""
