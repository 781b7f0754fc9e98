#!/usr/bin/env python3
"""Measures the ROS 2 gateway beside plain Fast DDS: over an emulated radio, and on one host.

Each trial has namespaces of its own, so no packet leaves the machine. It takes about seven minutes.
"""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import tables
from hosts import ENVIRONMENT, find_isolation
from programs import Failure
from settings import HERE, Settings
from ways import PATIENT_WAYS, WAYS, Way


@dataclass(frozen=True)
class Trial:
    kind: str
    way: Way | None = None

    def __str__(self) -> str:
        return f"{self.kind} of `{self.way.name}`" if self.way else self.kind


def program(name: str) -> str:
    found = shutil.which(name)
    if not found:
        raise argparse.ArgumentTypeError(f"there is no program {name}")
    # Links are not followed, since a Python finds its environment by the path that started it.
    return os.path.abspath(found)


def ros_python(peers: str) -> str:
    return program(f"{peers}/kilted/bin/python")


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("it must be at least 1")
    return int(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--peers", type=ros_python, required=True, metavar="DIR", help="from .ci/ros2-peers")
    add("--hivesync", type=program, required=True, metavar="PROGRAM")
    add("--path-emulator", type=program, required=True, metavar="PROGRAM")
    add("--data", required=True, metavar="DIR", help="it has the recordings in traces/")
    add("--out", type=Path, required=True, metavar="FILE", help="where to write the JSON")
    add("--hive-python", type=program, metavar="PROGRAM", help="a Python that has hivesync")
    add("--only", choices=["radio", "latency"])
    add("--way", default="", metavar="TEXT", help="only the radio's ways whose names have this")
    add("--seconds", type=positive, default=20, metavar="N", help="on each path [20]")
    add("--outages", type=positive, default=1, metavar="N", help="long ones for each way [1]")
    add("--rounds", type=positive, default=10, metavar="N", help="of latency [10]")
    add("--jobs", type=positive, default=3, metavar="N", help="radio trials at a time [3]")
    return parser.parse_args()


def make_trial(isolation: list[str], settings: Settings, trial: Trial) -> dict[str, Any]:
    """The result has either `rows` or a `failure`."""
    command = [*isolation, sys.executable, str(HERE / "trial.py")]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, env=ENVIRONMENT, stdin=pipe, stdout=pipe, text=True) as child:
        assert child.stdin
        assert child.stdout
        order = asdict(trial) | {"settings": asdict(settings)}
        print(json.dumps(order), file=child.stdin, flush=True)
        answer = child.stdout.readline()
    result: dict[str, Any] = json.loads(answer) if answer else {"failure": "it has crashed"}
    print(f"{trial}: {result.get('failure', 'done')}", file=sys.stderr)
    return result


def cpu_model() -> str:
    for line in Path("/proc/cpuinfo").read_text().splitlines():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return os.uname().machine


def main() -> int:
    # Ctrl-C need not wait for the threads, since the trials end with this process.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    arguments = parse_arguments()
    settings = Settings(
        ros_python=arguments.peers,
        hive_python=arguments.hive_python,
        hivesync=arguments.hivesync,
        path_emulator=arguments.path_emulator,
        data=os.path.abspath(arguments.data),
        seconds=arguments.seconds,
        rounds=arguments.rounds,
        outages=arguments.outages,
    )
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    make = partial(make_trial, find_isolation(), settings)

    results: dict[Trial, dict[str, Any]] = {}
    if arguments.only != "latency":
        trials = [Trial("paths", way) for way in WAYS if arguments.way in way.name]
        trials += [
            Trial("outages", way) for way in WAYS + PATIENT_WAYS if arguments.way in way.name
        ]
        if not trials:
            raise Failure(f"no way has `{arguments.way}` in its name")
        with ThreadPoolExecutor(arguments.jobs) as pool:
            results.update(zip(trials, pool.map(make, trials), strict=True))
    if arguments.only != "radio":
        results[Trial("latency")] = make(Trial("latency"))

    report: dict[str, Any] = {
        "machine": {"cpu": cpu_model(), "cores": os.cpu_count(), "kernel": os.uname().release},
        "seconds": settings.seconds,
        "paths": [],
        "outages": [],
        "latency": [],
        "failures": [],
    }
    for trial, result in results.items():
        if "failure" in result:
            report["failures"].append(f"{trial}: {result['failure']}")
        else:
            report[trial.kind] += result["rows"]
    arguments.out.write_text(json.dumps(report, indent=2) + "\n")
    tables.print_paths(report["paths"])
    tables.print_outages(report["outages"])
    tables.print_latency(report["latency"])
    if report["failures"]:
        raise Failure(f"{len(report['failures'])} of {len(results)} trials have failed")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Failure as failure:
        sys.exit(str(failure))
