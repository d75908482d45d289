"""Making and testing a config."""
