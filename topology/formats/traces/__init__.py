"""Files that say how a network changes: movement scripts, positions through time, and contact traces."""
