"""The live page of a run, and the HTTP routes through which people and scripts change the run."""
