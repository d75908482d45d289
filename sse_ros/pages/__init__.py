"""What the report, the drill and the fleet have in common: charts, and the frame of a page."""
