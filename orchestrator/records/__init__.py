"""Run directories: written as a run goes, and read back by `replay` and `report`. docs/runs.md gives the format."""
