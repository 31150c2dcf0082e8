"""`compare`: several methods under the same seeds."""
