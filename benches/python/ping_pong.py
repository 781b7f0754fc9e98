"""Ping-pong between two Python processes: hivesync beside the iceoryx2 and pyzmq packages.

Prints a JSON row for each case. A time is half a round trip. Cases take turns.
"""

import ctypes
import json
import multiprocessing
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import hivesync
import iceoryx2
import zmq

ROUNDS, TRIPS, WARM_UP = 40, 500, 50
Wait = Literal["spin", "sleep"]
Ends = tuple[Callable[[bytes], object], Callable[[], bytes]]


@dataclass(frozen=True)
class Case:
    name: str
    size: int
    wait: Wait

    def channel(self, side: int) -> str:
        return f"{self.name}-{self.size}-{self.wait}-{side}"


def open_hivesync(case: Case, side: int, directory: str) -> Ends:
    node = hivesync.Node(case.channel(side), f"{directory}/hive", wait_mode=case.wait)
    recv = node.inbox().recv
    return partial(node.send, case.channel(1 - side)), lambda: recv().payload


def open_pyzmq(case: Case, side: int, directory: str) -> Ends:
    socket = zmq.Context.instance().socket(zmq.PAIR)
    (socket.connect if side else socket.bind)(f"ipc://{directory}/{case.channel(0)}")
    return socket.send, socket.recv


def open_iceoryx2(case: Case, side: int, directory: str) -> Ends:
    iceoryx2.set_log_level(iceoryx2.LogLevel.Error)
    node = iceoryx2.NodeBuilder.new().create(iceoryx2.ServiceType.Ipc)
    # A fixed size, filled and read through its address, is its fastest way from Python.
    payload: Any = type(
        "Payload", (ctypes.Structure,), {"_fields_": [("data", ctypes.c_uint8 * case.size)]}
    )

    def service(side: int) -> Any:
        return node.service_builder(iceoryx2.ServiceName.new(f"{directory}/{case.channel(side)}"))

    def topic(side: int) -> Any:
        builder = service(side).publish_subscribe(payload).max_publishers(1).max_subscribers(1)
        return builder.history_size(0).subscriber_max_buffer_size(1).open_or_create()

    publisher = topic(1 - side).publisher_builder().create()
    subscriber = topic(side).subscriber_builder().create()
    notifier = service(1 - side).event().open_or_create().notifier_builder().create()
    listener = service(side).event().open_or_create().listener_builder().create()
    sleeps = case.wait == "sleep"
    buffer = payload()
    view = memoryview(buffer).cast("B")

    def send(data: bytes) -> None:
        view[:] = data
        publisher.send_copy(buffer)
        if sleeps:
            notifier.notify()

    def recv() -> bytes:
        while True:
            if sleeps:
                listener.blocking_wait()
            if (sample := subscriber.receive()) is not None:
                return ctypes.string_at(sample.payload_ptr, case.size)

    return send, recv


OPENERS = {"hivesync": open_hivesync, "iceoryx2": open_iceoryx2, "pyzmq": open_pyzmq}
WAITS: tuple[Wait, ...] = ("spin", "sleep")
# Polling only slows pyzmq, as that takes the core from its own thread.
CASES = [
    Case(name, size, wait)
    for size in (32, 4096)
    for wait in WAITS
    for name in OPENERS
    if (name, wait) != ("pyzmq", "spin")
]


def play(side: int, directory: str, barrier: Any) -> dict[Case, list[list[float]]]:
    """Side 0 times each trip of each round; side 1 echoes."""
    ends = {case: OPENERS[case.name](case, side, directory) for case in CASES}
    # After opening, so that pyzmq's threads may use every core.
    os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[side]})
    barrier.wait()
    times: dict[Case, list[list[float]]] = {case: [] for case in CASES}
    for _ in range(ROUNDS):
        for case, (send, recv) in ends.items():
            data, trips = os.urandom(case.size), []
            for _ in range(WARM_UP + TRIPS):
                if side == 1:
                    send(recv())
                    continue
                start = time.perf_counter_ns()
                send(data)
                echo = recv()
                trips.append((time.perf_counter_ns() - start) / 2)
                if echo != data:
                    raise RuntimeError(f"{case} has changed the payload")
            times[case].append(trips[WARM_UP:])
    barrier.wait()
    return times


def main() -> None:
    if len(os.sched_getaffinity(0)) < 2:
        raise SystemExit("this needs two cores")
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as directory:
        barrier = context.Barrier(2, timeout=60)
        echo = context.Process(target=play, args=(1, directory, barrier), daemon=True)
        echo.start()
        times = play(0, directory, barrier)
        echo.join()
    for case, rounds in times.items():
        ours = times[Case("hivesync", case.size, case.wait)]
        pairs = zip(rounds, ours, strict=True)
        ratio = statistics.median(statistics.median(a) / statistics.median(b) for a, b in pairs)
        trips = sorted(trip for trips in rounds for trip in trips)
        row = {
            "name": case.name,
            "bytes": case.size,
            "wait_mode": case.wait,
            "p50_ns": trips[len(trips) // 2],
            "p99_ns": trips[len(trips) * 99 // 100],
            "hivesync_ratio": round(ratio, 2),
        }
        print(json.dumps(row))


if __name__ == "__main__":
    main()
