"""Whole experiments: one run, its replay, or many runs at once. This package finds the numbers, and `report` draws."""
