"""The fault detector of one receiver. docs/vehicle.md tells the method in a page.

1. changes.py, costs.py, search.py: the hypotheses about the receiver, and the search among them.
2. copies.py, separation.py: filters that only coast, and the test of the estimate against them.
3. alarm.py, acceptance.py: when the receiver is flagged, and when that ends.
4. bound.py: the error bound, from the same copies.

detector.py runs them in that order, for each fix. rates.py serves a second yaw rate.
"""
