"""The vehicle model: dead reckoning, and the fault detector that tests each fix against it.

docs/vehicle.md tells the method in a page. Then read, in this order:

1. navigator.py: one step, from all the sensors' readings to the detectors.
2. state.py, prediction.py, filters.py: the Kalman filter.
3. changes.py, costs.py, search.py: the hypotheses about a receiver, and the search among them.
4. detector.py, alarm.py: from the cheapest hypothesis to an estimate, and to an alarm.
5. bound.py, belief.py: the error bound, and the one verdict.

The other files here serve those, and settings.py holds the config's numbers. The folders can wait:
motion/ checks and fuses the wheels and the gyro, restart/ carries the state over a gap, and
"""
