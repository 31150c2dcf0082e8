"""The sensors' readings, from files."""
