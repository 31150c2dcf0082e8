"""One sensor: update rules, wire format and socket loop. It starts without NumPy."""
