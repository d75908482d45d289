"""Starting from more than a first fix: a saved state, or a pose that an operator gives."""
