"""A sensor with no orchestrator: it finds its own neighbours, and runs rounds by the clock for as long as it lives.

`member.py` and all that it imports have no socket and no clock. `service.py` is the shell around them.
"""
