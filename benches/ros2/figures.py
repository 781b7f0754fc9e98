"""Turns the logs of one topic into figures."""

import math
import statistics
from dataclasses import dataclass

from programs import Failure

GRID_NS = 250_000
# A value that lies halfway between two steps is a little more than half a step from one, as floats.
ROUNDING_SLACK = 1.000001


@dataclass(frozen=True)
class Record:
    """A message, as a node has logged it when it published or received it."""

    topic: str
    logged_ns: int
    stamp_ns: int
    texts: list[str]
    values: list[float]


def summary(values: list[float]) -> dict[str, float]:
    ordered = sorted(values)
    return {
        "mean": statistics.fmean(ordered),
        "p50": ordered[len(ordered) // 2],
        "p99": ordered[len(ordered) * 99 // 100],
    }


def stamps_between(records: list[Record], start_ns: int, end_ns: int) -> set[int]:
    return {record.stamp_ns for record in records if start_ns <= record.stamp_ns < end_ns}


def staleness_ms(arrived: list[Record], start_ns: int, end_ns: int) -> dict[str, float]:
    """The age of the newest message that the base holds, at evenly spaced times.

    Unlike the latency of the messages that arrive, this also grows while none does.
    """
    ages = []
    newest_ns = arrived[0].stamp_ns
    held = 0
    for now_ns in range(start_ns, end_ns, GRID_NS):
        while held < len(arrived) and arrived[held].logged_ns <= now_ns:
            newest_ns = max(newest_ns, arrived[held].stamp_ns)
            held += 1
        ages.append((now_ns - newest_ns) / 1e6)
    return summary(ages)


def recovery_seconds(arrived: list[Record], outage_end_ns: int) -> float | None:
    """None if no message has arrived that is newer than the outage."""
    for record in arrived:
        if record.stamp_ns > outage_end_ns:
            return (record.logged_ns - outage_end_ns) / 1e9
    return None


def check_values(sent: list[Record], arrived: list[Record], tolerance: float) -> None:
    originals = {record.stamp_ns: record for record in sent}
    for record in arrived:
        message = f"/{record.topic} with the stamp {record.stamp_ns}"
        original = originals.get(record.stamp_ns)
        if original is None:
            raise Failure(f"{message} has arrived, but was never sent")
        if original.texts != record.texts:
            raise Failure(f"{message} has {record.texts} for {original.texts}")
        if len(original.values) != len(record.values):
            raise Failure(f"{message} has {len(record.values)} of {len(original.values)} values")
        for index, (expected, value) in enumerate(zip(original.values, record.values, strict=True)):
            if math.isnan(value) or abs(value - expected) > tolerance * ROUNDING_SLACK:
                raise Failure(f"{message} has {value} for {expected}, as its value {index}")
