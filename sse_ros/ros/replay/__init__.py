"""Playing a bag to the live node, so that it cannot drive a robot."""
