"""The check of frames, which has moved."""

from polyconsensus.orchestrator.engines.sockets.assignments import check_frames

__all__ = ["check_frames"]
