"""Plays a recording with `hivesync play`, and gathers all that readers in the hive get."""

import json
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import hivesync
import numpy as np
import pytest
from conftest import PATIENCE, finish


@dataclass
class Stream:
    kind: str
    count: int
    schema: hivesync.Schema | None = None
    received: list = field(default_factory=list)


def real_recordings(*suffixes):
    """The recordings in the folder that `HIVESYNC_TEST_DATA` names, as a test's parameters."""
    root = os.environ.get("HIVESYNC_TEST_DATA")
    if not root:
        return [pytest.param(None, marks=pytest.mark.skip(reason="needs HIVESYNC_TEST_DATA"))]
    paths = [path for path in Path(root, "data/recordings").iterdir() if path.suffix in suffixes]
    assert paths, f"{root} has no recording that ends in {suffixes}"
    return [pytest.param(path.resolve(), id=path.name) for path in sorted(paths)]


def flat(value, name=""):
    """Each number and text in `value` by its full name, such as `cells[1].volts`.

    They are given as their `repr`, by which NaN equals itself and -0.0 differs from 0.0.
    """
    if isinstance(value, Mapping):
        parts = [(f"{name}.{key}" if name else key, part) for key, part in value.items()]
    elif isinstance(value, list | tuple | bytes | memoryview | np.ndarray):
        parts = [(f"{name}[{index}]", part) for index, part in enumerate(value)]
    else:
        return {name: repr(value.item() if isinstance(value, np.generic) else value)}
    return {key: leaf for path, part in parts for key, leaf in flat(part, path).items()}


def described(node, name, kind, player):
    """Waits until the player has created the stream."""
    deadline = time.monotonic() + PATIENCE
    while True:
        with suppress(hivesync.NotFound):
            return node.describe(name, kind)
        assert player.poll() is None, player.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def open_reader(node, name, kind):
    """A function that gives the stream's next tick, sample or frame, or None if none waits."""
    if kind == "table":
        return node.watch(name).try_next
    return (node.bulk_subscriber(name) if kind == "bulk" else node.subscribe(name)).try_recv


def play(hive, node, path, speed):
    """Each stream by its name. A subscriber holds few frames, so a bulk topic may have only two."""
    summary = json.loads(finish(hive.spawn("hivesync", "info", path, "--json")))
    streams = {it["name"]: Stream(it["kind"], it["messages"]) for it in summary["streams"]}
    player = hive.spawn("hivesync", "play", path, "--wait-readers", "1", "--speed", str(speed))
    # The schemas go with the player, so they are read while it waits for its readers.
    for name, stream in streams.items():
        if stream.kind != "table":
            stream.schema = described(node, name, stream.kind, player).schema
    readers = {name: open_reader(node, name, stream.kind) for name, stream in streams.items()}
    deadline = time.monotonic() + PATIENCE
    has_ended = False
    while not has_ended:
        assert time.monotonic() < deadline
        has_ended = player.poll() is not None
        for name, stream in streams.items():
            with suppress(hivesync.WriterGone):
                stream.received.extend(iter(readers[name], None))
        time.sleep(0.002)
    finish(player)
    for name, stream in streams.items():
        assert len(stream.received) == stream.count, name
        assert not any(message.missed for message in stream.received), name
    return streams
