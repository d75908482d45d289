"""What the node gives out: its topics, its diagnostics, map -> odom and /fromLL."""
