"""Max-consensus: keep the largest value heard, in each column. It takes as many rounds as the network is wide."""

import numpy as np

from polyconsensus import UpdateRule


class MaxConsensus(UpdateRule):
    name = "max-consensus"

    @classmethod
    def target(cls, readings):
        return readings.max(axis=0)

    def update(self, inbox):
        self.estimate = np.max([self.estimate, *inbox.values()], axis=0)
