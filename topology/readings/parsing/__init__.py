"""Finds the times, sensors and values in a table of readings."""
