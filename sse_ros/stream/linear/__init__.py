"""A linear model's part of the stream: its judge, and the warnings about its config."""
