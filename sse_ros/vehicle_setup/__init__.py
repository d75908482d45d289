"""Setting a vehicle up from the bag of a normal drive, and saying what it can withstand."""
