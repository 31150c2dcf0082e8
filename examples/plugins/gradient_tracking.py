"""Gradient tracking for least squares. A reading is one row (a, b), and all estimate the x that best fits a·x = b."""

import numpy as np

from polyconsensus import UpdateRule


class GradientTracking(UpdateRule):
    name = "gradient-tracking"

    @classmethod
    def target(cls, readings):
        return np.linalg.lstsq(readings[:, :-1], readings[:, -1])[0]

    def start(self, reading, step=0.5):
        self.a, self.b, self.step = reading[:-1], reading[-1], step
        self.curvature = sum(self.a**2) or 1e-300  # the largest heard of, so that `step` suits data of any scale
        self.estimate, self.gradient, self.tracker = 0 * self.a, -self.b * self.a, -self.b * self.a

    def message(self, neighbour):
        return self.estimate - self.step / self.curvature * self.tracker, self.tracker, self.curvature

    def update(self, inbox):
        own = np.array(self.message(None)[:2])
        self.estimate, mixed = own + sum(self.weights[name] * (heard[:2] - own) for name, heard in inbox.items())
        gradient = (sum(self.a * self.estimate) - self.b) * self.a
        self.gradient, self.tracker = gradient, mixed + gradient - self.gradient
        self.curvature = max([self.curvature, *(heard[2] for heard in inbox.values())])
