"""The numbers of a config, from a clean drive. Start with calibration.py."""
