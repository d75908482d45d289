"""A vehicle's config from a recorded drive. init.py goes through the three steps.

find/   which fields of the bag are sensors, and which of those a spoofer cannot move
fit/    their scales, lags, noises and thresholds
check/  whether the config will serve, and what it can detect
"""
