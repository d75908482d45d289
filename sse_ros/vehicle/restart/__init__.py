"""Starting from more than a first fix: a checkpoint (see waking.py), or a known pose."""
