"""Put your own update rules here: see docs/plugins.md. This one is the standard iteration."""

from polyconsensus import UpdateRule


class MyRule(UpdateRule):
    name = "my-rule"

    def start(self, reading):
        self.estimate = reading

    def message(self, neighbour):
        return self.estimate

    def update(self, inbox):
        self.estimate += sum(self.weights[neighbour] * (heard - self.estimate) for neighbour, heard in inbox.items())
