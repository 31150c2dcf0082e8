"""One run's state and membership, and the interfaces of an engine and of an observer."""
