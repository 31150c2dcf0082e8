"""The engine for real sensors: who has registered, the barrier between them, and the search for what has broken."""
