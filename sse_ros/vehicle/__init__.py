"""The vehicle model: dead reckoning, and the fault detector that tests each fix against it."""
