"""What computes the rounds: the simulator, and in `sockets` real sensors."""
