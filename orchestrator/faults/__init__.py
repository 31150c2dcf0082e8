"""Faults: their notation, the model that a design may see, the fate of links, and the surroundings of each round."""
