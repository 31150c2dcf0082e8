"""The standard iteration with momentum, as a program. It needs only Python, and takes any number of columns."""

import json
import sys


def columns(value):
    return list(value) if isinstance(value, list) else [value]


reading, estimate, previous = [], [], []
for line in map(json.loads, sys.stdin):
    if line["type"] == "start":
        reading, estimate, previous = (columns(line["reading"]) for _ in range(3))
        momentum = line["options"].get("momentum", 0.5)
    elif line["type"] == "reading":
        for k, newer in enumerate(columns(line["reading"])):
            estimate[k] += newer - reading[k]
            previous[k] += newer - reading[k]
            reading[k] = newer
    elif line["type"] == "round":
        for k, own in enumerate(estimate):
            pull = sum(line["weights"][name] * (columns(heard)[k] - own) for name, heard in line["inbox"].items())
            previous[k], estimate[k] = own, own + pull + momentum * (own - previous[k])
    print(json.dumps({"estimate": estimate if len(estimate) > 1 else estimate[0]}), flush=True)
