"""The demo's own nodes: a simulated robot, and a recorder of what is said about it."""
