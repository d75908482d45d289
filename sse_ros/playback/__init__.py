"""Playing a bag: its messages on the robot's clock, driving the estimator as the node would."""
