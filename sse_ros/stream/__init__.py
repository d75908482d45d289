"""Messages and time in, estimates out. Imports no ROS and reads no clock.

So the node and the replay cannot disagree. This is the way from bytes to a verdict:

1. ros/inputs/inbox.py or playback/playback.py, hands the bytes and the time of their arrival
   to `Estimator.add`.
2. The estimator decodes them. Each source on that topic has a `Reader`, which takes out its stamp
   and its values.
3. The estimator checks the stamp and puts the values in the track of the source's `Channel`, or
   notes there what was wrong. With `gate`, the channel holds the bytes too.
4. The driver calls `Estimator.advance` with the time. For each grid point that has fallen due, the
   model's `Judge` reads the tracks and makes an `Estimate`: the verdict, the state and its error
   bound. The judge in linear/ runs the graph search on a window. The one in vehicle/ steps the
   `Navigator`.
5. The estimator adds the held messages that this estimate clears, and outputs/ turns it all into
   ROS messages.
"""
