"""Files that say how a network changes: movement scripts, positions through time, contacts and K7 traces."""
