"""The files of a replay that other programs read."""
