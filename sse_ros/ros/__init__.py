"""The node, what it publishes, and the simulator node."""
