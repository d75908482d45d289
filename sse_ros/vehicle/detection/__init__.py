"""The fault detector of one receiver."""
