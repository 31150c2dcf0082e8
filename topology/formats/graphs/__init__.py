"""Formats that were made for graphs, one file each."""
