"""A replay's page."""
