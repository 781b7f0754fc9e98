"""Reading several tables at one time."""

from collections.abc import Iterable
from typing import Any

from ._errors import Invalid
from ._native import TableReader, Tick


def newest_common_time(readers: Iterable[TableReader[Any]]) -> int:
    """The newest source time that the histories of all these tables have reached."""
    newest = [reader.kept_times()[1] for reader in readers]
    if not newest:
        raise Invalid("give at least one table to read")
    return min(newest)


def read_together(
    readers: Iterable[TableReader[Any]], time_ns: int | None = None, *, interpolate: bool = False
) -> list[Tick[Any]]:
    """Each table's values at one source time, which is by default their `newest_common_time`.

    The source times of all the tables must be on one clock.
    """
    readers = list(readers)
    if time_ns is None:
        time_ns = newest_common_time(readers)
    return [reader.at(time_ns, interpolate=interpolate) for reader in readers]
