"""Starting a node's process, from a shell or from a launch file."""
