"""Simulated robots, for `sse simulate` and the demo.

A `Scenario` says what is true and what is attacked. linear.py makes one from any linear config.
A `Simulation` turns it into the bytes of the config's messages.
"""
