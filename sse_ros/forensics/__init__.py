"""Replay: a bag in, findings out. Needs the `forensics` extra and no ROS.

replay.py takes these steps, and an `Incident` passes through all of them:

1. live/ notes what each estimate shows, as the node would have seen it.
2. hindsight/ judges a vehicle's receivers again, from the whole bag.
3. findings/ puts the incidents into words and JSON, with what they rest on.
4. files/ and report/ write the results.

One place dates and sizes a fault: live/gauge.py for a linear model, and hindsight/ for a receiver.
"""
