"""Feeds the estimates back into the readings for a few rounds, and then returns to the readings that it was given.

So the right answer at the end is known from outside. The error is the worst column's, relative to its first.
"""

import numpy as np

import polyconsensus


class Feedback(polyconsensus.Plant):
    def start(self, readings):
        self.given = readings
        self.steps = 0

    def step(self, estimates):
        self.steps += 1
        self.logged = {"steps": self.steps}
        given, rows = (values.reshape(len(self.sensors), -1) for values in (self.given, estimates))
        is_present = ~np.isnan(rows[:, 0])
        errors = np.linalg.norm(rows[is_present] - given[is_present].mean(axis=0), axis=0)
        self.error = 1.001 * (errors / np.linalg.norm(given - given.mean(axis=0), axis=0)).max()
        return self.given - 0.1 * np.nan_to_num(estimates) if self.round < 10 else self.given
