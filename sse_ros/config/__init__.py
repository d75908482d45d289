"""A file or parameters to a checked config."""
