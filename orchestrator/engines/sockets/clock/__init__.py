"""Rounds by the clock. Sensors wait for nobody, and the orchestrator writes down what they heard."""
