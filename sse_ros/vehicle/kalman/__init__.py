"""The vehicle's Kalman filter: its state, its motion model and its updates."""
