"""One sensor: update rules, wire format and socket loop. It starts without NumPy."""

# Sensors and orchestrator must be the same release: the rules' arithmetic is part of the protocol.
__version__ = "0.2.0"
