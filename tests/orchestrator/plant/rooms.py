"""Rooms whose heaters drive the mean temperature to 0, by each one's estimate of it. One is warmed in round `at`."""

import numpy as np

import polyconsensus


class Rooms(polyconsensus.Plant):
    def start(self, readings, gain=0.3, at=0):
        self.x, self.gain, self.at = readings, gain, at
        self.disturbances = [at] if at else []

    def step(self, estimates):
        self.x -= self.gain * np.nan_to_num(estimates)  # in place, on an array that it has returned before
        if self.round == self.at:
            self.x[0] += 50
        self.error = abs(self.x.mean())
        self.logged = {"warmth": self.x.mean(), "first": self.x.ravel()[:2], "stepped": self.round}
        return self.x
