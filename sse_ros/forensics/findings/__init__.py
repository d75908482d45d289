"""The results of a replay, in words and as JSON."""
