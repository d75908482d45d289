"""Dead reckoning, and its test of a position. On NumPy and SciPy alone."""
