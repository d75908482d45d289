"""Many bags: finding them, sharing out their replays, and summing up."""
