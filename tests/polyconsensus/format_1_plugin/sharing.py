"""Commit ccc1fdf wrote `run` with: simulate --topology ring:4 --method sharing --tol 0 --max-rounds 5."""

import random

from polyconsensus import UpdateRule

random.seed(3)


class Sharing(UpdateRule):
    name = "sharing"
    calls = 0

    @classmethod
    def target(cls, readings):
        return 1.0

    def update(self, inbox):
        Sharing.calls += 1
        self.estimate += random.random() * (max(inbox.values()) - self.estimate) / Sharing.calls
