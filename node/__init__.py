"""One sensor: update rules, wire format and socket loop. It starts without NumPy."""

__version__ = "0.4.0"
