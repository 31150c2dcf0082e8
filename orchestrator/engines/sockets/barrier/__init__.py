"""Rounds that wait: for every sensor, or with `--sync neighbor` for neighbours."""
