"""A vehicle's part of the stream: its readers, its tracks and its judge."""
