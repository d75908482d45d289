"""The layout of a filter's state.

A point of the plane is a complex number, east + i north, and takes two slots. The heading is such
a point too, of length 1. The motion is then linear in it, so a filter can start with no heading:
at 0, with a variance that covers the whole circle.
"""

import numpy as np

POSITION = 0
HEADING = 2
VELOCITY = 4  # what no sensor measures: the current, or all of it while there is no speed
WANDER = 6  # the receiver's own slow error
OFFSET = 8  # what a fault adds to the fixes
DRIFT = 10  # the rate of that offset
FAULT = slice(OFFSET, DRIFT + 2)

GYRO_BIAS = 12
GYRO_GAIN = 13
SPEED_SCALE = 14
DIRECTION = 15  # of an unsigned speed: 1 is forward, and -1 is reverse
COMPASS_ERROR = 16
BACKUP = 17  # 0 if the best yaw rate is true, and 1 if the second best is
SIZE = 18
CALIBRATION = (GYRO_BIAS, GYRO_GAIN, SPEED_SCALE)

IDENTITY = np.eye(SIZE)
PLANE = np.array([1, 1j])  # the two columns of a Jacobian that multiply by a complex number

NO_HEADING = 0.5  # the variance, along each axis, of a point anywhere on the unit circle
KNOWN_HEADING = 0.15  # rad; with a smaller standard deviation, a heading's length can be fixed at 1
ROUGH_HEADING = 0.45  # rad; with a larger standard deviation, a heading is of no use
LOST_HEADING = 0.25  # rad²; with a variance above this, a filter knows only how far it has come


def pair(slot: int) -> slice:
    return slice(slot, slot + 2)
