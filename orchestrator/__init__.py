"""One experiment: scenario, design, engines, faults, verdict and records."""
