"""What comes into the node: the sensors' messages, and an operator's commands."""
