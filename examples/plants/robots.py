"""Robots that gather into a ring round their centroid, which none of them can see.

A robot's reading is where the centroid would be if it stood in its own place on the ring. The mean of those readings
is the true centroid, and each robot walks towards its place round its own estimate of that.
A robot whose estimate is wrong walks the wrong way, and may leave the others' range.

    polyconsensus simulate examples/robots.toml --plant examples/plants/robots.py
"""

import numpy as np

import polyconsensus


class Robots(polyconsensus.Plant):
    def start(self, readings, ring=0.3, gain=0.05, top_speed=0.01):
        count = len(self.sensors)
        self.gain = gain
        self.top_speed = top_speed

        # They set out in a ragged line, in which each can reach only the next few.
        along = np.linspace(0, 1, count)
        self.positions = np.column_stack([along, 0.5 + 0.2 * self.rng.random(count) - 0.1])

        # Neighbours in the line get neighbouring places, so that they stay in range on the way.
        angles = 2 * np.pi * (np.arange(count) + 0.5) / count
        self.places = ring * np.column_stack([-np.sin(angles), np.cos(angles)])
        return self.positions - self.places

    def step(self, estimates):
        moves = self.gain * (estimates + self.places - self.positions)
        moves = np.nan_to_num(moves)  # a robot that has crashed has no estimate, and stands still
        speeds = np.linalg.norm(moves, axis=1, keepdims=True)
        self.positions += moves * self.top_speed / np.maximum(speeds, self.top_speed)

        centroid = self.positions.mean(axis=0)
        self.error = np.linalg.norm(self.positions - centroid - self.places, axis=1).max()
        self.logged = {"centroid": centroid, "fastest": min(speeds.max(), self.top_speed)}
        return self.positions - self.places
