"""Playing a bag: its messages on the robot's clock, driving the estimator as the node would.

timeline.py puts the messages on that clock, and playback.py feeds them to the estimator.
"""
