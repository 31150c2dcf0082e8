"""Readers and writers of network files. `load.py` holds the table of formats."""
