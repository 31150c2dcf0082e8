"""The engines for real sensors: their processes, and the rounds that wait or go by the clock."""
