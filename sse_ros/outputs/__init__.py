"""An estimate as words, diagnostics, messages and markers. Imports no ROS."""
