"""A rule whose error is known in every round, on a complete graph."""

from polyconsensus import UpdateRule


class Hiccup(UpdateRule):
    """Has the mean from round 1 on, but is off by 1 in round `at`, and raises in round `fails_at`."""

    name = "hiccup"

    def start(self, reading, at=0, fails_at=0):
        self.estimate = self.reading = reading
        self.heard, self.rounds, self.at, self.fails_at = {}, 0, at, fails_at

    def message(self, neighbour):
        return self.reading

    def update(self, inbox):
        self.rounds += 1
        if self.rounds == self.fails_at:
            raise ZeroDivisionError("as it was told to")
        self.heard |= inbox
        self.estimate = (self.reading + sum(self.heard.values())) / (1 + len(self.heard)) + (self.rounds == self.at)
