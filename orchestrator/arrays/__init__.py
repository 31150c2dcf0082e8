"""A rule run for a whole network at once. Designs rehearse on it, and the simulator runs on it."""
