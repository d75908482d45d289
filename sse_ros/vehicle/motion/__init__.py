"""From the motion sensors to one step of dead reckoning. Start with check.py."""
