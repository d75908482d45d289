"""Measuring and checking the config of a linear model."""
