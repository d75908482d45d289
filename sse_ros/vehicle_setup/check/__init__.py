"""Whether a config will serve (shortfalls.py), and what it can detect (promises.py)."""
