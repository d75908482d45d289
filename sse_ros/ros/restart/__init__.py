"""A vehicle's state over a restart of the node, and over a step of its clock."""
