"""Reads files as format versions 1 and 2 did, mistakes included, so that their run directories still replay.

Those directories hold only the raw files. Later ones hold the parsed network and readings, and need nothing from here.
The readers know nothing of versions. This package waives the doubts that a version lacked, and hides from the readers
whatever that version overlooked.
"""
