"""The paper's polynomial filters."""
