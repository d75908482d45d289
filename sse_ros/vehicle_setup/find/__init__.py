"""Which fields of a bag are sensors. Start with best_sensors.py."""
