"""The loops that move a core's frames: one for links over ZeroMQ, and one for links over UDP."""
