"""`HIVESYNC_RELEASED` and `HIVESYNC_TODAY` name the two commands. `.ci/compat` sets them."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from hosts import Host


@contextmanager
def host(variable: str, directory: Path) -> Iterator[Host]:
    with tempfile.TemporaryDirectory(dir="/dev/shm") as parent, ExitStack() as stack:
        yield Host(stack, os.environ[variable], Path(parent) / "hive", directory)


@pytest.fixture
def released(tmp_path: Path) -> Iterator[Host]:
    """The released command. It shares its working directory with today's, but not its hive."""
    with host("HIVESYNC_RELEASED", tmp_path) as it:
        yield it


@pytest.fixture
def today(tmp_path: Path) -> Iterator[Host]:
    with host("HIVESYNC_TODAY", tmp_path) as it:
        yield it
