from polyconsensus.topology.readings.load import load_readings
from polyconsensus.topology.readings.parsing.request import Request


def read(path, ids, **options):
    return load_readings(path, ids, Request(**options))
