"""Many runs at once: `compare` and `reproduce`. This package finds the numbers, and `report` draws them."""
