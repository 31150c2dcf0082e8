"""Files that say how a network changes: movement scripts, positions through time, and timed contacts."""
