"""Planned faults: their notation, the model that a design may see, and the seeded draws."""
