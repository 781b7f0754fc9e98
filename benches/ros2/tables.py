"""Prints the results for a reader."""

import math
import statistics
from typing import Any

from ways import TOPICS

Rows = list[dict[str, Any]]


def print_table(title: str, headings: list[str], lines: list[list[str]]) -> None:
    table = [headings, *lines]
    widths = [max(len(cell) for cell in column) for column in zip(*table, strict=True)]
    print(f"\n{title}")
    for line in table:
        cells = [cell.rjust(width) for cell, width in zip(line, widths, strict=True)]
        cells[0] = line[0].ljust(widths[0])
        print("  ".join(cells))


def grouped(rows: Rows, key: str) -> dict[Any, Rows]:
    groups: dict[Any, Rows] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


def print_paths(rows: Rows) -> None:
    headings = ["", "bytes/s"]
    for topic in TOPICS:
        headings += [f"/{topic}", "mean", "p50", "p99"]
    headings.append("stall")
    for path, rows_of_path in grouped(rows, "path").items():
        lines = []
        for row in rows_of_path:
            line = [row["way"], f"{row['bytes_per_second']:,.0f}"]
            for topic in row["topics"].values():
                line.append(f"{topic['delivered'] / max(1, topic['published']):.1%}")
                line += [f"{ms:.1f}" for ms in topic["staleness_ms"].values()]
            lines.append([*line, f"{row['emulator_stall_ms']:.1f}"])
        title = f"{path}: share delivered, staleness and the emulator's longest stall in ms"
        print_table(title, headings, lines)


def describe_recoveries(rows: Rows, topic: str) -> str:
    times = [row["recovery_seconds"][topic] or math.inf for row in rows]
    text = f"{statistics.median(times):.3f}"
    if len(times) > 1:
        text += f" ({min(times):.3f} to {max(times):.3f})"
    return text.replace("inf", "never")


def print_outages(rows: Rows) -> None:
    for seconds, rows_of_length in grouped(rows, "outage_seconds").items():
        lines = [
            [way, *(describe_recoveries(rows_of_way, topic) for topic in TOPICS)]
            for way, rows_of_way in grouped(rows_of_length, "way").items()
        ]
        title = f"Seconds from the end of a {seconds} s outage to a new message: median (range)"
        print_table(title, ["", *(f"/{topic}" for topic in TOPICS)], lines)


def print_latency(rows: Rows) -> None:
    if not rows:
        return
    lines = []
    for row in rows:
        medians = row["round_medians_us"]
        lines.append(
            [
                row["chain"],
                f"{row['latency_us']['p50']:.0f}",
                f"{row['latency_us']['p99']:.0f}",
                f"{min(medians):.0f} to {max(medians):.0f}",
                f"{row['delivered'] / row['sent']:.1%}",
            ]
        )
    headings = ["", "p50", "p99", "p50 of a round", "delivered"]
    print_table("One way, in microseconds", headings, lines)

    costs = {
        row["chain"]: row["one_gateway_adds_us"] for row in rows if "one_gateway_adds_us" in row
    }
    directs = next(iter(costs.values()))
    lines = [[chain, *(f"{us:.0f}" for us in cost.values())] for chain, cost in costs.items()]
    headings = ["", *(f"beside {direct}" for direct in directs)]
    print_table("What one gateway adds to the median, in microseconds", headings, lines)
