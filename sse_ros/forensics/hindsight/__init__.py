"""Where a vehicle really was, and when its receivers were faulty, judged from the whole bag.

During the replay, a `Journal` notes what each detector was given, and the history of its leading
hypothesis. `faults` reads the final history. The `smoother` goes over the fixes that it calls
healthy, and a `Track` fills in the estimates between them. `Hindsight` joins the tracks of all
receivers, and `review` sets the result against the live incidents.
"""
