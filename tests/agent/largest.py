"""A program for --exec whose estimate is the largest value that it has read or heard."""

import json
import math
import sys

largest = -math.inf
for line in sys.stdin:
    asked = json.loads(line)
    largest = max(largest, asked.get("reading", largest), *asked.get("inbox", {}).values())
    print(json.dumps({"estimate": largest}), flush=True)
