"""A sensor's rounds, with no socket and no clock.

Frames, plans and the time go in. Frames, reports and a deadline come out, and a shell does the input and output.
"""
