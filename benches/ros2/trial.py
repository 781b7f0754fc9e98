"""One trial, as the first process of its own namespaces.

It reads an order from standard input and prints the result, both as JSON. When it exits, the kernel
ends every program that it has started.
"""

import json
import os
import sys
import threading
from typing import Any

import latency
import radio
from programs import STARTED, Failure
from settings import Settings
from ways import Way


def exit_with_input() -> None:
    """The input ends when run.py does, even if that is killed."""
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(1)


def perform(order: dict[str, Any]) -> Any:
    settings = Settings(**order["settings"])
    if order["kind"] == "latency":
        return latency.measure(settings)
    measure = radio.measure_paths if order["kind"] == "paths" else radio.measure_outages
    return measure(settings, Way(**order["way"]))


def main() -> None:
    order = json.loads(sys.stdin.readline())
    threading.Thread(target=exit_with_input, daemon=True).start()
    try:
        result = {"rows": perform(order)}
    except Failure as failure:
        logs = [f"\n-- {it.name}:\n{log.rstrip()}" for it in STARTED if (log := it.end_of_log())]
        result = {"failure": str(failure) + "".join(logs)}
    print(json.dumps(result), flush=True)


if __name__ == "__main__":
    main()
