"""A user's rule as the orchestrator holds it: its target, and the memory that its simulated sensors must not share."""
