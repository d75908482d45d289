"""Finding the wrong key that would explain a disagreement. Start with watch.py."""
