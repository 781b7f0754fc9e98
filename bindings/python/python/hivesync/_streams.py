"""The two ends of a stream, which work like binary files."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, TypeVar

from ._errors import Closed, Error, TimedOut
from ._waiting import take_from

if TYPE_CHECKING:
    from typing_extensions import Buffer, Self

    from ._native import Exchange, _Stream

T = TypeVar("T")

_CHUNK_BYTES = 1 << 16


def _in_time(outcome: T | None) -> T:
    if outcome is None:
        raise TimedOut("timed out")
    return outcome


def _bytes_of(data: Buffer) -> memoryview:
    view = memoryview(data)
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())


class _End:
    def __init__(self, exchange: Exchange, stream: _Stream) -> None:
        self._exchange = exchange
        self._stream = stream
        self._is_over = False

    def cancel(self, message: str = "the other end has given the stream up") -> None:
        """Gives the stream up, unless it has ended. The other end gets a `Fault`."""
        if not self._is_over:
            self._is_over = True
            with suppress(Error):
                self._stream.cancel(message)

    def __enter__(self) -> Self:
        return self

    def __del__(self) -> None:
        self.cancel()

    def _check_open(self) -> None:
        if self._is_over:
            raise Closed("the stream has ended; open another")


class StreamWriter(_End):
    """The end that `Exchange.open_stream` gives.

    A `with` block finishes it, or cancels it if an exception ends the block. Each time-out is for
    one wait for the reader. A write that times out or is interrupted cancels the stream, since part
    of it may have gone.
    """

    def write(self, data: Buffer, timeout: float | None = None) -> int:
        """Sends all of `data`, and returns its length in bytes."""
        self._check_open()
        view, sent = _bytes_of(data), 0
        try:
            while sent < len(view):
                sent += _in_time(self._stream.write(view[sent : sent + _CHUNK_BYTES], timeout))
        except BaseException:
            self.cancel()
            raise
        return sent

    async def write_async(self, data: Buffer, timeout: float | None = None) -> int:
        self._check_open()
        view, sent = _bytes_of(data), 0

        def write_some() -> int | None:
            return self._stream.write(view[sent : sent + _CHUNK_BYTES], 0)

        try:
            while sent < len(view):
                sent += await take_from(self._exchange, timeout, write_some)
        except BaseException:
            self.cancel()
            raise
        return sent

    def finish(self, timeout: float | None = None) -> None:
        """Ends the stream, and waits until the other end has read it all."""
        self._check_open()
        self._is_over = _in_time(self._stream.finish(timeout))

    async def finish_async(self, timeout: float | None = None) -> None:
        self._check_open()
        self._is_over = await take_from(self._exchange, timeout, lambda: self._stream.finish(0))

    def __exit__(self, kind: type[BaseException] | None, *_details: object) -> None:
        if kind is None and not self._is_over:
            self.finish()
        self.cancel()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_details: object) -> None:
        if kind is None and not self._is_over:
            await self.finish_async()
        self.cancel()


class StreamReader(_End):
    """The end that `Request.stream` gives. A `with` block cancels it unless it was read to its end.

    A writer that dies or cancels gives an exception, and never an early end. Each time-out is for
    one wait for the writer, and loses nothing.
    """

    def __init__(self, exchange: Exchange, stream: _Stream) -> None:
        super().__init__(exchange, stream)
        self._buffer = bytearray()
        self._has_all = False

    def _lacking(self, size: int) -> int:
        """How many bytes to ask for next."""
        if self._has_all:
            return 0
        self._check_open()
        return _CHUNK_BYTES if size < 0 else max(size - len(self._buffer), 0)

    def _add(self, chunk: bytes) -> None:
        self._buffer += chunk
        self._is_over = self._has_all = not chunk

    def _take(self, size: int) -> bytes:
        taken = bytes(self._buffer if size < 0 else self._buffer[:size])
        del self._buffer[: len(taken)]
        return taken

    def read(self, size: int = -1, timeout: float | None = None) -> bytes:
        """Gives `size` bytes, or by default all. It gives fewer only at the end."""
        while lacking := self._lacking(size):
            self._add(_in_time(self._stream.read(lacking, timeout)))
        return self._take(size)

    async def read_async(self, size: int = -1, timeout: float | None = None) -> bytes:
        def read_some() -> bytes | None:
            return self._stream.read(self._lacking(size), 0)

        while self._lacking(size):
            self._add(await take_from(self._exchange, timeout, read_some))
        return self._take(size)

    def __exit__(self, *_exception: object) -> None:
        self.cancel()
