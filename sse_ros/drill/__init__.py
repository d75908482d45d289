"""`sse drill`: many attacks on one clean bag, against the estimator and a Kalman filter."""
