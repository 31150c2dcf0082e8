"""Push-sum gossip (Kempe, Dobra and Gehrke): each round, give half of the sum and weight to one random neighbour."""

from polyconsensus import UpdateRule


class Gossip(UpdateRule):
    name = "gossip"

    def start(self, reading):
        self.estimate, self.sum, self.weight = reading, reading, 1.0
        self.partner = None

    def message(self, neighbour):
        if self.partner is None:
            self.partner = self.rng.choice(self.receivers)
        return (self.sum / 2, self.weight / 2) if neighbour == self.partner else None

    def update(self, inbox):
        if self.partner is not None:
            self.sum, self.weight = self.sum / 2, self.weight / 2
        for share, weight in inbox.values():
            self.sum, self.weight = self.sum + share, self.weight + weight
        if self.weight > 1e-200:  # lost messages drain the weight, until the ratio is only rounding
            self.estimate = self.sum / self.weight
        self.partner = None
