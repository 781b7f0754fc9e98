"""Loops over sources and timers, and awaiting them under asyncio."""

import asyncio
import math
import os
import time
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from ._beliefs import Goal
from ._errors import Closed, Full, Invalid, TimedOut, WriterGone
from ._native import Exchange, Node, Source, TableReplicator, Timer, Waiter

T = TypeVar("T")

# So that a source that is always ready starves no other task.
_READS_PER_TURN = 64
# A waiter that is closed rings no more, so its sleepers look for themselves.
_LONGEST_SLEEP = 0.1


class _Alarm:
    """The tasks of one loop that sleep until a waiter rings."""

    def __init__(self, waiter: Waiter) -> None:
        self._loop = asyncio.get_running_loop()
        self._key = (self._loop, waiter)
        self._rung = asyncio.Event()
        # Its own, so that the loop never has a number that has been closed and given to another.
        self._descriptor = os.dup(waiter.fileno())
        self._loop.add_reader(self._descriptor, self.ring)
        self._timer = self._loop.call_later(_LONGEST_SLEEP, self.ring)
        _alarms[self._key] = self

    def ring(self) -> None:
        if _alarms.get(self._key) is self:
            del _alarms[self._key]
            self._timer.cancel()
            self._loop.remove_reader(self._descriptor)
            os.close(self._descriptor)
            self._rung.set()

    async def wait(self, seconds: float) -> None:
        timer = self._loop.call_later(min(seconds, _LONGEST_SLEEP), self.ring)
        try:
            await self._rung.wait()
        finally:
            timer.cancel()


_alarms: dict[tuple[asyncio.AbstractEventLoop, Waiter], _Alarm] = {}
_waiters: WeakKeyDictionary[Source[Any], Waiter] = WeakKeyDictionary()


def _wake_others(waiter: Waiter | None) -> None:
    if waiter and (alarm := _alarms.get((asyncio.get_running_loop(), waiter))):
        alarm.ring()


class _Deadline:
    """When a wait ends. `asyncio.timeout` needs Python 3.11."""

    def __init__(self, timeout: float | None) -> None:
        if timeout is not None and math.isnan(timeout):
            raise Invalid("a time-out is seconds or None, not NaN")
        self._end = time.monotonic() + (math.inf if timeout is None else timeout)

    def time_left(self) -> float:
        """Raises `TimedOut` once there is none."""
        left = self._end - time.monotonic()
        if left <= 0:
            raise TimedOut("timed out")
        return left


async def _until(
    waiter: Waiter,
    timeout: float | None,
    attempt: Callable[[], T | None],
    arm: Callable[[], bool],
) -> T:
    """Repeats `attempt`, and sleeps in between if `arm` says that nothing is ready."""
    key = (asyncio.get_running_loop(), waiter)
    deadline = _Deadline(timeout)
    try:
        while (found := attempt()) is None:
            left = deadline.time_left()
            if arm():
                await (_alarms.get(key) or _Alarm(waiter)).wait(left)
            else:
                await asyncio.sleep(0)
        return found
    finally:
        # This task may have used up a wake-up that was another's too.
        _wake_others(waiter)


async def take_from(source: Source[Any], timeout: float | None, take: Callable[[], T | None]) -> T:
    def attempt() -> T | None:
        if not isinstance(source, Exchange):
            return take()
        before = source._sorted
        try:
            return take()
        finally:
            if source._sorted != before:
                _wake_others(_waiters.get(source))

    if (found := attempt()) is not None:
        return found
    if source not in _waiters:
        _waiters[source] = source._waiter()
    waiter = _waiters[source]
    return await _until(waiter, timeout, attempt, lambda: waiter._arm(source))


def _method(source: Source[T], prefix: str) -> Callable[[], T]:
    method: Callable[[], T] = getattr(
        source, prefix + ("recv" if hasattr(source, "recv") else "next")
    )
    return method


async def read(source: Source[T], timeout: float | None) -> T:
    return await take_from(source, timeout, _method(source, "try_"))


async def call(
    exchange: Exchange, to: str, method: str, arguments: bytes, timeout: float | None, urgent: bool
) -> bytes:
    end = time.monotonic() + (math.inf if timeout is None else timeout)
    while True:
        try:
            pending = exchange._start(to, method, arguments, end - time.monotonic(), urgent)
            return await take_from(exchange, None, partial(exchange._try_reply, pending))
        except Full as full:
            if not full.linking or time.monotonic() >= end:
                raise
        await asyncio.sleep(0.002)


async def pursue(exchange: Exchange, capability: str, goal: Goal, timeout: float | None) -> bytes:
    pending = exchange._start_goal(capability, goal, timeout)
    return await take_from(exchange, None, partial(exchange._try_reply, pending))


async def in_thread(
    method: Callable[..., T], arguments: tuple[Any, ...], keywords: dict[str, Any] | None
) -> T:
    return await asyncio.to_thread(method, *arguments, **(keywords or {}))


async def replicate(replicator: TableReplicator, seconds: float | None) -> None:
    # In short runs, since cancelling a task does not end its thread.
    end = time.monotonic() + (math.inf if seconds is None else seconds)
    while True:
        await asyncio.to_thread(replicator.run, min(end - time.monotonic(), _LONGEST_SLEEP))
        if time.monotonic() >= end:
            return


async def wait(
    waiter: Waiter, sources: Sequence[Source[Any]], timeout: float | None
) -> Source[Any]:
    return await _until(waiter, timeout, lambda: waiter.poll(sources), lambda: True)


def iterate(source: Source[T]) -> Iterator[T]:
    take = _method(source, "")
    with suppress(Closed):
        while True:
            with suppress(WriterGone):
                yield take()


async def iterate_async(source: Source[T]) -> AsyncIterator[T]:
    with suppress(Closed):
        while True:
            for _ in range(_READS_PER_TURN):
                with suppress(WriterGone):
                    yield await read(source, None)
            await asyncio.sleep(0)


async def _readable(descriptor: int, seconds: float) -> None:
    """Waits at most this long for a descriptor, and closes it."""
    loop, is_over = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(descriptor, is_over.set)
    timer = loop.call_later(seconds, is_over.set) if math.isfinite(seconds) else None
    try:
        await is_over.wait()
    finally:
        if timer:
            timer.cancel()
        loop.remove_reader(descriptor)
        os.close(descriptor)


async def next_cycle(timer: Timer, timeout: float | None) -> int:
    deadline = _Deadline(timeout)
    while (skipped := timer._try_wait()) is None:
        left = deadline.time_left()
        await _readable(timer._alarm(), left)
    return skipped


async def sleep(node: Node, seconds: float) -> None:
    await (next_cycle(node.timer(seconds), None) if seconds else asyncio.sleep(0))


def cycles(timer: Timer) -> Iterator[int]:
    with suppress(Closed):
        while True:
            yield timer.wait()


async def cycles_async(timer: Timer) -> AsyncIterator[int]:
    with suppress(Closed):
        while True:
            yield await next_cycle(timer, None)
            # A loop that is always late must not starve other tasks.
            await asyncio.sleep(0)
