"""A plug-in: the standard iteration with momentum. docs/plugins.md goes through it line by line."""

from polyconsensus import UpdateRule


class HeavyBall(UpdateRule):
    name = "heavy-ball"

    def start(self, reading, momentum=0.5):
        self.estimate = self.previous = reading
        self.momentum = momentum

    def message(self, neighbour):
        return self.estimate

    def update(self, inbox):
        pull = sum(self.weights[neighbour] * (heard - self.estimate) for neighbour, heard in inbox.items())
        push = self.momentum * (self.estimate - self.previous)
        self.previous, self.estimate = self.estimate, self.estimate + pull + push
