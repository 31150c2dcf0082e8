"""What `compare` and `reproduce` share: trials, their workers, their medians and their directory."""
