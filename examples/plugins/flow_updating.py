"""The standard iteration with a record of what has flowed over each link, so that it heals and tracks."""

from polyconsensus import UpdateRule


class FlowUpdating(UpdateRule):
    name = "flow-updating"

    def start(self, reading):
        self.estimate = self.reading = reading
        self.flows = {}

    def message(self, neighbour):
        return self.estimate, self.flows.get(neighbour, 0.0)

    def update(self, inbox):
        for neighbour, (heard, theirs) in inbox.items():
            own = self.flows.get(neighbour, 0.0)
            self.flows[neighbour] = own + self.weights[neighbour] * (heard - self.estimate) / 2 - 0.3 * (own + theirs)
        self.estimate = sum(self.flows.values(), self.reading)

    def on_reading_changed(self, reading):
        self.reading = reading

    def on_neighbour_lost(self, neighbour):
        self.flows.pop(neighbour, None)
