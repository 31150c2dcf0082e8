"""Secondary frequency control of a small grid, whose generators stand in a ring of power lines.

Each generator integrates its own frequency error, which gives the power that it thinks is missing. That is its reading.
It sets its output to its estimate of the mean. So the frequency returns to nominal, and all share the load equally.

    polyconsensus simulate examples/grid.toml --plant examples/plants/grid.py --lag 2
"""

import numpy as np

import polyconsensus

ROUND_S = 0.1
DAMPING = 0.6  # of the load and the primary control together
STIFFNESS = 5.0  # the power that a line carries for each radian between its ends
LOAD_ROUND = 10


class Grid(polyconsensus.Plant):
    def start(self, readings, inertia=1.0, gain=1.5, load=1.0):
        self.inertia = inertia
        self.gain = gain
        self.load = load
        self.disturbances = [LOAD_ROUND]

        # Everything is a deviation from the grid at rest.
        self.angle, self.frequency, self.missing = np.zeros((3, len(self.sensors)))
        return self.missing

    def step(self, estimates):
        power = np.nan_to_num(estimates)  # a generator whose controller has crashed goes back to its old output
        demand = np.zeros(len(self.sensors))
        demand[0] = self.load if self.round >= LOAD_ROUND else 0.0
        exported = STIFFNESS * (2 * self.angle - np.roll(self.angle, 1) - np.roll(self.angle, -1))

        # The swing equation.
        self.frequency += ROUND_S * (power - demand - exported - DAMPING * self.frequency) / self.inertia
        self.angle += ROUND_S * self.frequency
        self.missing -= ROUND_S * self.gain * self.frequency

        self.error = abs(self.frequency).max()
        self.logged = {"frequency": self.frequency, "power": power}
        return self.missing
