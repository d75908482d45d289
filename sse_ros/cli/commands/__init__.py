"""A module for each `sse` command: `declare` gives its arguments, and `run` does it."""
