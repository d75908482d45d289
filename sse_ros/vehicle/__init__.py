"""The vehicle model: dead reckoning, and the fault detector that tests each fix against it.

navigator.py takes one step: motion/ checks and fuses the wheels and the gyro, and each receiver's
detector in detection/ moves its filters, from kalman/, and judges its fixes. belief.py then makes
one verdict of them all. restart/ carries the state over a gap, and settings.py has the numbers.
"""
