"""The small messages whose latency is measured, whichever library carries them.

A probe is a vector: x is the time of its sending, y is its number, and z is minus its number.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Protocol

PERIOD_SECONDS = 0.005


class Vector(Protocol):
    x: float
    y: float
    z: float


def send_on_request(publish: Callable[[float, float, float], None]) -> None:
    """Each line of input is a count of probes to send. The answer has their numbers' range."""
    print("{}", flush=True)
    first = 0
    for line in sys.stdin:
        end = first + int(line)
        for number in range(first, end):
            time.sleep(PERIOD_SECONDS)
            publish(time.clock_gettime(time.CLOCK_MONOTONIC), float(number), -float(number))
        # The answer wakes another process, which must not delay the last probe.
        time.sleep(PERIOD_SECONDS)
        print(json.dumps({"first": first, "end": end}), flush=True)
        first = end


def log_arrival(probe: Vector) -> None:
    seconds = time.clock_gettime(time.CLOCK_MONOTONIC) - probe.x
    print(json.dumps({"number": probe.y, "negated": probe.z, "seconds": seconds}), flush=True)
