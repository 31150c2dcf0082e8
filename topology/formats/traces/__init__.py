"""Files that say how a network changes: movement scripts, floating car data, contacts and K7 traces."""
