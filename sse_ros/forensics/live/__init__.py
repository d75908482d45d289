"""What a replay notes of each estimate."""
