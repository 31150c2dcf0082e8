"""The messages between sensors and the orchestrator, and their encoding."""
