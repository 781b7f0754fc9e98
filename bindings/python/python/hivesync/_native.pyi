import os
from collections.abc import (
    AsyncIterator,
    Callable,
    Coroutine,
    ItemsView,
    Iterable,
    Iterator,
    KeysView,
    Mapping,
    Sequence,
    ValuesView,
)
from types import GenericAlias
from typing import (
    Any,
    ClassVar,
    Generic,
    Literal,
    SupportsIndex,
    TypeAlias,
    final,
    overload,
    type_check_only,
)

import numpy as np
from numpy.typing import ArrayLike, NDArray
from typing_extensions import Buffer, Self, TypeVar, disjoint_base

from ._beliefs import Belief, Goal
from ._records import (
    Broadcast,
    ClockOffset,
    ClockState,
    DirectoryChange,
    Entry,
    EntryInfo,
    Head,
    Kind,
    ParamInfo,
    Schema,
    Terms,
)
from ._streams import StreamReader, StreamWriter

_T_co = TypeVar("_T_co", covariant=True)
_T = TypeVar("_T")
_R = TypeVar("_R")
_Crdt = TypeVar("_Crdt", GCounter, PnCounter, LwwRegister, OrSet)
# The class that a reader has declared.
_V_co = TypeVar("_V_co", covariant=True, default=Any)
_Later: TypeAlias = Coroutine[Any, Any, _T]
_Path: TypeAlias = str | os.PathLike[str]
_Payload: TypeAlias = Buffer | NDArray[Any]
_Tags: TypeAlias = Mapping[str, str | Iterable[str] | None]

__version__: str

def now_ns() -> int:
    """The host's monotonic clock. `Node.now` is the same, unless the hive's clock is simulated."""

@disjoint_base
class Handle:
    """Closed by `close`, by a `with` block, with its node, or when nothing refers to it."""

    def close(self) -> None:
        """Threads and tasks that wait on it get `Closed`."""
    @property
    def closed(self) -> bool: ...
    def __enter__(self) -> Self: ...
    def __exit__(self, *_exception: object) -> None: ...

@disjoint_base
class Source(Handle, Generic[_T_co]):
    """What a `Waiter` can wait on. A loop over it outlasts writers, and ends when it is closed."""

    def __iter__(self) -> Iterator[_T_co]: ...
    def __aiter__(self) -> AsyncIterator[_T_co]: ...
    def __class_getitem__(cls, key: Any) -> GenericAlias: ...
    def _waiter(self) -> Waiter: ...

@final
class Node(Handle):
    """One membership of a hive. Closing it closes all that it has opened."""

    def __new__(
        cls,
        name: str,
        hive: _Path | None = None,
        *,
        group: str | None = None,
        key: SecretKey | None = None,
        wait_mode: Literal["spin", "spin_then_sleep", "sleep"] = "spin_then_sleep",
        capabilities: Iterable[str] | None = None,
        requests: bool = False,
        lane_bytes: int | None = None,
        topic_bytes: int | None = None,
        state_directory: _Path | None = None,
        capture: bool = False,
    ) -> Self:
        """Joins `hive`: a name, a directory, or by default what `HIVESYNC_HIVE` gives.

        With `capture`, it publishes a copy of each message and request that it reads, and of each
        answer that it gives, on the topic `hivesync/captured/NAME`.
        """
    @property
    def name(self) -> str: ...
    @property
    def key(self) -> str: ...
    def now(self) -> int:
        """The time on the hive's clock, in nanoseconds."""
    def clock(self) -> ClockState:
        """The same, and whether the clock is simulated."""
    def sleep(self, seconds: float) -> None:
        """Waits until this much time has passed on the hive's clock."""
    def sleep_async(self, seconds: float) -> _Later[None]: ...
    def timer(self, period: float) -> Timer:
        """Starts a timer, whose first cycle is due `period` seconds from now."""
    def simulate_clock(
        self, time_ns: int = 0, *, lock_step: Iterable[str] | None = None
    ) -> SimulatedClock:
        """Takes over the hive's clock, and stops it at this time. If another has it: `Taken`.

        `lock_step` names the nodes that the clock is to wait for.
        """
    def clock_offset(self, peer: str) -> ClockOffset | None:
        """None until a link has measured it, and while the link is down. It reads a file."""
    def table(
        self,
        name: str,
        fields: Iterable[str | FieldSpec],
        *,
        encoding: Literal["packed", "classic"] = "packed",
        keep_fields: bool = False,
        log_bytes: int | None = None,
        start_from_zero: bool = False,
        history: float | None = None,
        history_bytes: int | None = None,
    ) -> TableWriter:
        """Becomes the table's writer. A bare name is an exact `f64`.

        Fields keep the last writer's values, unless it is to `start_from_zero`. Readers can look
        back over `history` seconds of source time, as far as that fits in `history_bytes`.
        """
    def watch(
        self, table: str, *, history: float | None = None, history_bytes: int | None = None
    ) -> TableReader:
        """The table need not exist yet, and may be a peer's.

        `history` has the mirror of a peer's table keep that many seconds, from its next tick on.
        For a local table it does nothing, since the writer decides.
        """
    def writer(
        self,
        table: str,
        of: type[_T],
        *,
        log_bytes: int | None = None,
        history: float | None = None,
        history_bytes: int | None = None,
    ) -> TypedWriter[_T]:
        """Becomes the writer of a table that has the fields of the dataclass `of`."""
    def reader(
        self,
        table: str,
        of: type[_T],
        *,
        history: float | None = None,
        history_bytes: int | None = None,
    ) -> TableReader[_T]:
        """As `watch`, but each tick's `value` is an `of`. A mismatch raises `WrongType`."""
    def send(
        self,
        to: str,
        payload: _Payload,
        timeout: float | None = ...,
        *,
        urgent: bool = False,
        time_to_live: float | None = None,
    ) -> Delivered:
        """Sends to a name or a key. With no room it raises `Full`, by default at once.

        An `urgent` message passes a link's other traffic. One that has not been read after
        `time_to_live` seconds is dropped.
        """
    def send_durable(
        self,
        to: str,
        payload: _Payload,
        timeout: float | None = ...,
        *,
        time_to_live: float | None = None,
    ) -> str:
        """Gives a message to the hive's outbox, and returns its id once it is on disk.

        It raises `Offline` if no outbox comes within the time-out, 10 s by default, and `Rejected`
        if the outbox is full. After `TimedOut` the message may have been stored all the same.
        """
    def send_durable_async(
        self,
        to: str,
        payload: _Payload,
        timeout: float | None = ...,
        *,
        time_to_live: float | None = None,
    ) -> _Later[str]: ...
    def flush(self, timeout: float | None = None) -> None:
        """Waits until every message that had to cross a link is in its receiver's queue."""
    def inbox(self) -> Inbox: ...
    @overload
    def publisher(
        self, topic: str, of: None = None, *, schema: Schema | None = None
    ) -> Publisher: ...
    @overload
    def publisher(self, topic: str, of: type[_T]) -> TypedPublisher[_T]: ...
    @overload
    def subscribe(self, topic: str, of: None = None) -> Subscriber: ...
    @overload
    def subscribe(self, topic: str, of: type[_T]) -> Subscriber[_T]: ...
    @overload
    def bulk_publisher(
        self,
        topic: str,
        max_bytes: int,
        of: None = None,
        *,
        service: str | None = None,
        schema: Schema | None = None,
    ) -> BulkPublisher: ...
    @overload
    def bulk_publisher(
        self, topic: str, max_bytes: int, of: type[_T], *, service: str | None = None
    ) -> TypedBulkPublisher[_T]: ...
    @overload
    def bulk_subscriber(
        self, topic: str, of: None = None, *, depth: int = 2, service: str | None = None
    ) -> BulkSubscriber: ...
    @overload
    def bulk_subscriber(
        self, topic: str, of: type[_T], *, depth: int = 2, service: str | None = None
    ) -> BulkSubscriber[_T]: ...
    def param(
        self,
        name: str,
        default: _T,
        of: object | None = None,
        *,
        min: float | None = None,
        max: float | None = None,
        unit: str | None = None,
        description: str | None = None,
        persist: bool = False,
        validate: Callable[[_T], object] | None = None,
    ) -> Param[_T]:
        """Declares a parameter, which has the type of its default unless `of` gives one.

        `validate` refuses a value by raising an exception, or by returning False. It runs on
        another thread. The parameter lasts until it or the node is closed.
        """
    def params(self, node: str) -> Params:
        """The parameters of a node such as `arm` or `rover:arm`, which need not be online yet."""
    def directory(self, peer: str | None = None) -> Directory:
        """What this hive has, or what a peer exports to it."""
    def describe(
        self, name: str, kind: Kind | None = None, timeout: float | None = ...
    ) -> EntryInfo:
        """The fields of a table, a topic or a parameter. A peer gets 10 seconds by default."""
    def members(self, capability: str | None = None) -> list[Member]: ...
    def exchange(self) -> Exchange:
        """The node must have joined with `requests=True`."""
    def events(
        self,
        *,
        key: SecretKey | None = None,
        stores: Iterable[str] | None = None,
        copies: int = 1,
        token: Token | str | None = None,
    ) -> Events: ...
    def replicator(self) -> TableReplicator:
        """It takes the exchange of a node that has joined with `requests=True`."""
    def waiter(self) -> Waiter: ...

@final
class Timer(Handle):
    """Paces a loop on the hive's clock. A loop over it gives what `wait` does, until it is closed.

    Each cycle is due a whole number of periods after the start, so lateness never adds up.
    """

    def wait(self, timeout: float | None = None) -> int:
        """Waits for the next cycle, and returns how many were skipped because the caller was late.

        The time-out is in real time. After it, the next call waits for the same cycle.
        """
    def wait_async(self, timeout: float | None = None) -> _Later[int]: ...
    def __iter__(self) -> Iterator[int]: ...
    def __aiter__(self) -> AsyncIterator[int]: ...
    def _try_wait(self) -> int | None: ...
    def _alarm(self) -> int: ...

@final
class SimulatedClock(Handle):
    """Drives the clock of every node in the hive. Closing it puts the hive back on real time."""

    def now(self) -> int: ...
    def advance_to(self, time_ns: int, timeout: float | None = None) -> None:
        """Moves the clock forward to this time, where it then stands still.

        In lock-step, the consumers first finish with what has been written, and then with each of
        their timers on the way. It fails as `settle` does; call it again to go on.
        """
    def run(
        self, speed: float = 1.0, *, from_ns: int | None = None, until_ns: int | None = None
    ) -> None:
        """Lets the clock run by itself, `speed` times faster than real time, and returns at once.

        It first moves forward to `from_ns`, and stops at `until_ns`. It waits for no consumer.
        """
    def stop(self) -> None: ...
    def jump_to(self, time_ns: int) -> None:
        """Sets the clock to any time. No time passes: ticks get no older, and timers no closer."""
    def lock_step(self, consumer: str) -> None:
        """Makes the clock wait for the node of this name, which need not have joined yet."""
    def settle(self, timeout: float | None = None) -> None:
        """Waits until every consumer has joined, and has finished with what has been written.

        After `TimedOut`, call it again before writing more. `Offline` reports a consumer that has
        left or died, and later calls go on without it.
        """
    @property
    def awaited(self) -> str | None:
        """After a time-out: the consumer that has not joined, or has not finished."""

@final
class Member:
    def __new__(
        cls, name: str, key: str, capabilities: list[str], takes_requests: bool
    ) -> Self: ...
    def __eq__(self, other: object, /) -> bool: ...
    def __hash__(self) -> int: ...
    @property
    def name(self) -> str: ...
    @property
    def key(self) -> str: ...
    @property
    def capabilities(self) -> list[str]: ...
    @property
    def takes_requests(self) -> bool: ...

@final
class SecretKey:
    """A pickle of it holds the secret, unencrypted."""

    def __new__(cls, text: str) -> Self: ...
    def __eq__(self, other: object, /) -> bool: ...
    def __hash__(self) -> int: ...
    @staticmethod
    def generate() -> SecretKey: ...
    @staticmethod
    def load(path: _Path) -> SecretKey: ...
    def save(self, path: _Path) -> None:
        """Writes it with mode 0600, and never over a file."""
    @property
    def public(self) -> str: ...

@final
class FieldSpec:
    def __new__(
        cls,
        name: str,
        field_type: str = "f64",
        array_len: int | None = None,
        *,
        resolution: float | None = None,
        trajectory: bool = False,
        unit: str | None = None,
        description: str | None = None,
    ) -> Self: ...
    @property
    def name(self) -> str: ...
    @property
    def field_type(self) -> str:
        """Such as `f32`, `text(64)`, `enum(A|B)` or `f32[..8]`. For an array, each element's."""
    @property
    def unit(self) -> str | None: ...
    @property
    def description(self) -> str | None: ...
    @property
    def array_len(self) -> int | None: ...
    @property
    def resolution(self) -> float | None: ...
    @property
    def trajectory(self) -> bool: ...
    def __eq__(self, other: object, /) -> bool: ...
    def __hash__(self) -> int: ...

@final
class TableWriter(Handle):
    """The next tick's values, by field. Arrays come out as read-only copies."""

    def __getitem__(self, name: str, /) -> Any: ...
    def __setitem__(self, name: str, value: object, /) -> None: ...
    def __delitem__(self, name: str, /) -> None: ...
    def __contains__(self, name: object, /) -> bool: ...
    def __iter__(self) -> Iterator[str]: ...
    def __len__(self) -> int: ...
    def keys(self) -> KeysView[str]: ...
    def update(
        self,
        values: Mapping[str, object] | Iterable[tuple[str, object]] | None = None,
        /,
        **named: object,
    ) -> None:
        """Sets all of them, or none."""
    def set_numpy(self, values: ArrayLike) -> None:
        """Sets every value of a table of floats, in the order of its fields."""
    def commit(self, time_ns: int | None = None) -> int:
        """Publishes the values as one tick, and returns its number."""
    def add_fields(self, fields: Iterable[str | FieldSpec]) -> None: ...
    def remove_fields(self, fields: Iterable[str]) -> None: ...
    @property
    def name(self) -> str: ...
    @property
    def fields(self) -> list[FieldSpec]: ...
    @property
    def tick(self) -> int: ...
    @property
    def readers(self) -> int: ...

@final
class TypedWriter(Handle, Generic[_T]):
    def __class_getitem__(cls, key: Any) -> GenericAlias: ...
    def write(self, value: _T, time_ns: int | None = None) -> int:
        """Publishes the value as one tick, and returns its number."""
    @property
    def fields(self) -> list[FieldSpec]: ...
    @property
    def readers(self) -> int: ...

@final
class Tick(Mapping[str, Any], Generic[_V_co]):
    """A copy of every field of one tick, by dotted name. Arrays of numbers are read-only NumPy."""

    def __class_getitem__(cls, key: Any) -> GenericAlias: ...
    @property
    def value(self) -> _V_co:
        """The whole tick as the reader's dataclass. From `watch` or a pickle, it is a dict."""
    @property
    def is_exact(self) -> bool:
        """False if fields with a resolution are rounded: by `next`, or on their way from a peer."""
    def __getitem__(self, name: str, /) -> Any: ...
    def __iter__(self) -> Iterator[str]: ...
    def __len__(self) -> int: ...
    def keys(self) -> KeysView[str]: ...
    def values(self) -> ValuesView[Any]: ...
    def items(self) -> ItemsView[str, Any]: ...
    def __eq__(self, other: object, /) -> bool:
        """It equals the same tick of the same table, and a dict that has its values."""
    def __hash__(self) -> int: ...
    def to_numpy(self) -> NDArray[np.float64]:
        """Every number and array of numbers, in order. Integers past 2**53 are rounded."""
    @property
    def fields(self) -> list[FieldSpec]: ...
    @property
    def changed(self) -> list[str]:
        """The fields that changed since the last tick from `next`. For `latest`, all fields."""
    @property
    def tick(self) -> int: ...
    @property
    def time_ns(self) -> int: ...
    @property
    def committed_ns(self) -> int: ...
    @property
    def age(self) -> float:
        """Seconds since its commit, on the hive's clock. A pickled copy ages in real time."""
    @property
    def missed(self) -> int:
        """How many ticks `next` skipped before this one. At first, that is all earlier ticks."""
    @property
    def writer_alive(self) -> bool:
        """Whether the table had a live writer when this was read."""

@final
class Ticks(Generic[_V_co]):
    """A copy of a stretch of history. A field's name gives a column, and a number gives a tick."""

    def __class_getitem__(cls, key: Any) -> GenericAlias: ...
    @overload
    def __getitem__(self, key: str, /) -> NDArray[Any]:
        """A new array with a row for each tick. Text, enums and lists are held as objects."""
    @overload
    def __getitem__(self, key: SupportsIndex, /) -> Tick[_V_co]: ...
    def __iter__(self) -> Iterator[Tick[_V_co]]: ...
    def __len__(self) -> int:
        """The number of ticks."""
    def keys(self) -> list[str]:
        """The names of the fields, so that `dict(ticks)` has every column."""
    @property
    def fields(self) -> list[FieldSpec]: ...
    @property
    def time_ns(self) -> NDArray[np.int64]: ...
    @property
    def tick(self) -> NDArray[np.uint64]: ...
    @property
    def missed(self) -> NDArray[np.uint64]:
        """For each tick, how many a link has left out just before it."""

@final
class TableReader(Source[Tick[_V_co]], Generic[_V_co]):
    def latest(self, max_age: float | None = None) -> Tick[_V_co]:
        """The newest values. It never waits. A peer's are rounded to their resolutions.

        It raises `Stale` if they were committed more than `max_age` seconds ago.
        """
    def wait(self, timeout: float | None = None) -> None:
        """Waits until `latest` has a newer tick than it last gave, or the writer has left."""
    def next(self, timeout: float | None = None) -> Tick[_V_co]:
        """Waits for the next tick. Fields with a resolution are rounded."""
    def try_next(self) -> Tick[_V_co] | None: ...
    def next_async(self, timeout: float | None = None) -> _Later[Tick[_V_co]]: ...
    def at(self, time_ns: int, *, interpolate: bool = False) -> Tick[_V_co]:
        """The last tick whose source time is not after `time_ns`. It never waits.

        With `interpolate`, floats and quaternions lie between that tick and the next, and all else
        is held. It raises `NoHistory`, `BeforeHistory` or `AfterHistory` if there is no such tick.
        """
    def range(self, since_ns: int | None = None, until_ns: int | None = None) -> Ticks[_V_co]:
        """Every tick between two source times, both included. By default, all that is kept.

        A start that is older than the history raises `BeforeHistory`.
        """
    def kept_times(self) -> tuple[int, int]:
        """The oldest and the newest source time that can be looked up now."""
    @property
    def name(self) -> str: ...
    @property
    def missed(self) -> int: ...
    @property
    def writer_alive(self) -> bool: ...

@final
class Delivered:
    def __new__(cls, unread: int, pending: bool) -> Self: ...
    def __eq__(self, other: object, /) -> bool: ...
    def __hash__(self) -> int: ...
    @property
    def unread(self) -> int:
        """How many earlier messages were never read, because the receiver restarted."""
    @property
    def pending(self) -> bool:
        """Whether it has yet to cross a link."""

@final
class Message:
    def __new__(
        cls, payload: bytes, sender: str, sender_name: str, id: str | None = None
    ) -> Self: ...
    def __eq__(self, other: object, /) -> bool: ...
    def __hash__(self) -> int: ...
    @property
    def id(self) -> str | None:
        """Only a durable message has one."""
    @property
    def payload(self) -> bytes: ...
    @property
    def sender(self) -> str: ...
    @property
    def sender_name(self) -> str: ...

@final
class Inbox(Source[Message]):
    def recv(self, timeout: float | None = None) -> Message: ...
    def try_recv(self) -> Message | None: ...
    def recv_async(self, timeout: float | None = None) -> _Later[Message]: ...
    def acknowledge(self) -> None:
        """Tells its outbox that the last durable message has been dealt with.

        The next read or wait does that too. So does closing the inbox or its node, unless an
        exception is being handled. Garbage collection and the end of the program do not.
        """
    def decline(self) -> None:
        """Leaves the last durable message in its outbox, so that it comes again."""

@final
class Publisher(Handle):
    def publish(self, payload: _Payload, time_ns: int | None = None) -> None: ...
    @property
    def subscribers(self) -> int: ...

@final
class TypedPublisher(Handle, Generic[_T]):
    def __class_getitem__(cls, key: Any) -> GenericAlias: ...
    def publish(self, value: _T, time_ns: int | None = None) -> None: ...
    @property
    def subscribers(self) -> int: ...

@final
class Sample(Generic[_V_co]):
    def __new__(
        cls,
        payload: bytes,
        missed: int = 0,
        *,
        time_ns: int | None = None,
        sequence: int | None = None,
        publisher: str | None = None,
    ) -> Self: ...
    def __class_getitem__(cls, key: Any) -> GenericAlias: ...
    def __eq__(self, other: object, /) -> bool: ...
    def __hash__(self) -> int: ...
    @property
    def payload(self) -> bytes: ...
    @property
    def value(self) -> _V_co:
        """It as the subscriber's dataclass, or else as nested dicts. It needs a typed publisher."""
    @property
    def missed(self) -> int: ...
    @property
    def time_ns(self) -> int | None:
        """Its source time. Every sample that was received has one, and a sequence number."""
    @property
    def sequence(self) -> int | None: ...
    @property
    def publisher(self) -> str | None:
        """The name of its publisher's node."""

@final
class Subscriber(Source[Sample[_V_co]], Generic[_V_co]):
    def recv(self, timeout: float | None = None) -> Sample[_V_co]: ...
    def try_recv(self) -> Sample[_V_co] | None: ...
    def recv_async(self, timeout: float | None = None) -> _Later[Sample[_V_co]]: ...

@final
class Loan:
    """A writable buffer. It holds zeros or an earlier frame."""

    def __buffer__(self, flags: int, /) -> memoryview: ...
    def __len__(self) -> int: ...
    def publish(self, time_ns: int | None = None) -> None:
        """Raises `BufferError` while an array or a memoryview of it exists."""
    def close(self) -> None:
        """Gives it back unpublished, once its last view has gone."""
    def __enter__(self) -> Self: ...
    def __exit__(self, *_exception: object) -> None: ...

@final
class BulkPublisher(Handle):
    def loan(self, len: int) -> Loan: ...
    def publish(self, payload: _Payload) -> None:
        """Publishes a copy."""
    @property
    def max_bytes(self) -> int: ...
    @property
    def subscribers(self) -> int: ...

@final
class TypedBulkPublisher(Handle, Generic[_T]):
    def __class_getitem__(cls, key: Any) -> GenericAlias: ...
    def loan(self, value: _T, data_len: int | None = None) -> Loan:
        """Lends the member `data` of a frame that has the other members of `value`.

        By default its length is `value.data_len`, which images and point clouds have.
        """
    def publish(self, value: _T, time_ns: int | None = None) -> None:
        """Publishes a copy."""
    @property
    def subscribers(self) -> int: ...

@final
class Frame(Generic[_V_co]):
    """A read-only buffer, where the publisher has written it. A subscriber can hold four."""

    def __class_getitem__(cls, key: Any) -> GenericAlias: ...
    @property
    def value(self) -> _V_co:
        """As `Sample.value`. Its member `data` is a view, which keeps the frame."""
    @property
    def time_ns(self) -> int | None:
        """Its source time. Only a frame with a type or a schema has this, and the two below."""
    @property
    def sequence(self) -> int | None: ...
    @property
    def publisher(self) -> str | None: ...
    def __buffer__(self, flags: int, /) -> memoryview: ...
    def __len__(self) -> int: ...
    @property
    def missed(self) -> int: ...
    def close(self) -> None:
        """Gives it back, once its last view has gone."""
    def __enter__(self) -> Self: ...
    def __exit__(self, *_exception: object) -> None: ...

@final
class BulkSubscriber(Source[Frame[_V_co]], Generic[_V_co]):
    def recv(self, timeout: float | None = None) -> Frame[_V_co]: ...
    def try_recv(self) -> Frame[_V_co] | None: ...
    def recv_async(self, timeout: float | None = None) -> _Later[Frame[_V_co]]: ...

@final
class Request:
    @property
    def method(self) -> str: ...
    @property
    def arguments(self) -> bytes: ...
    @property
    def sender(self) -> str: ...
    @property
    def sender_name(self) -> str: ...
    @property
    def time_left(self) -> float | None:
        """Seconds until its caller gives up; None if that waits for ever, or for no reply."""
    @property
    def stream(self) -> StreamReader | None:
        """The stream that it has opened, for a method that is offered with `streams=True`."""
    @property
    def goal(self) -> Goal | None: ...
    @property
    def belief(self) -> Belief | None: ...

@type_check_only
class _Pending: ...

@type_check_only
class _Stream:
    def read(self, size: int, timeout: float | None) -> bytes | None: ...
    def write(self, data: _Payload, timeout: float | None) -> int | None: ...
    def finish(self, timeout: float | None) -> bool | None: ...
    def cancel(self, message: str) -> None: ...

@final
class Exchange(Source[Request]):
    """Makes and answers requests, from any number of threads and tasks."""

    def offer(self, method: str, description: str = "", *, streams: bool = False) -> None: ...
    def accept_goals(self) -> None:
        """From now on `next` also gives requests that have a `goal`. The reply is its outcome."""
    def accept_beliefs(self) -> None:
        """From now on `next` also gives requests that have a `belief`. They need no reply."""
    def next(self, timeout: float | None = None) -> Request: ...
    def try_next(self) -> Request | None: ...
    def next_async(self, timeout: float | None = None) -> _Later[Request]: ...
    def reply(self, request: Request, payload: _Payload | None = None) -> None:
        """A reply to a caller that has left or given up is counted, and is no error."""
    def fail(self, request: Request, message: str, code: int = ...) -> None:
        """The caller gets a `Fault`; by default its code is `Fault.FAILED`."""
    def call(
        self,
        to: str,
        method: str,
        arguments: _Payload | None = None,
        timeout: float | None = None,
        *,
        urgent: bool = False,
    ) -> bytes: ...
    def call_async(
        self,
        to: str,
        method: str,
        arguments: _Payload | None = None,
        timeout: float | None = None,
        *,
        urgent: bool = False,
    ) -> _Later[bytes]: ...
    def tell(
        self, to: str, method: str, arguments: _Payload | None = None, *, urgent: bool = False
    ) -> None:
        """Makes a request that gets no reply."""
    def open_stream(
        self, to: str, method: str, arguments: _Payload | None = None, timeout: float | None = ...
    ) -> StreamWriter:
        """If the other node refuses the stream, a later write or `finish` raises its `Fault`."""
    def delegate(self, capability: str, goal: Goal, timeout: float | None = None) -> bytes:
        """Gives a goal to one node that has the capability, and waits for its reply."""
    def delegate_async(
        self, capability: str, goal: Goal, timeout: float | None = None
    ) -> _Later[bytes]: ...
    def broadcast_belief(self, belief: Belief) -> Broadcast:
        """Sends it to every other node that takes requests. Some of them may ignore it."""
    def methods_of(self, to: str, timeout: float | None = ...) -> dict[str, str]: ...
    def flush(self, timeout: float | None = None) -> None: ...
    def _start(
        self, to: str, method: str, arguments: _Payload | None, timeout: float | None, urgent: bool
    ) -> _Pending: ...
    def _start_goal(self, capability: str, goal: Goal, timeout: float | None) -> _Pending: ...
    def _try_reply(self, call: _Pending) -> bytes | None: ...
    @property
    def _sorted(self) -> int: ...

@final
class Filter:
    """An event must meet every argument that is given. A list gives alternatives."""

    def __new__(
        cls,
        *,
        kinds: Iterable[int] | None = None,
        authors: Iterable[str] | None = None,
        tags: _Tags | None = None,
        since_ns: int | None = None,
        until_ns: int | None = None,
    ) -> Self: ...
    def __eq__(self, other: object, /) -> bool: ...
    def __hash__(self) -> int: ...
    @property
    def kinds(self) -> list[int] | None: ...
    @property
    def authors(self) -> list[str] | None: ...
    @property
    def tags(self) -> dict[str, list[str] | None] | None: ...
    @property
    def since_ns(self) -> int | None: ...
    @property
    def until_ns(self) -> int | None: ...

@final
class Event:
    def __new__(cls, data: _Payload) -> Self:
        """Parses and verifies what `bytes(event)` has given."""
    def __bytes__(self) -> bytes: ...
    def __eq__(self, other: object, /) -> bool: ...
    def __hash__(self) -> int: ...
    def tag(self, key: str) -> str | None:
        """The first value of the first tag that has this key."""
    @property
    def id(self) -> str: ...
    @property
    def author(self) -> str: ...
    @property
    def kind(self) -> int: ...
    @property
    def created_at_ns(self) -> int: ...
    @property
    def tags(self) -> list[tuple[str, list[str]]]: ...
    @property
    def content(self) -> bytes: ...
    @property
    def urgent(self) -> bool: ...

@final
class Receipt:
    def __new__(cls, id: str, outcome: str, stores: list[str]) -> Self: ...
    def __eq__(self, other: object, /) -> bool: ...
    def __hash__(self) -> int: ...
    @property
    def id(self) -> str: ...
    @property
    def outcome(self) -> Literal["stored", "duplicate", "superseded", "sent"]: ...
    @property
    def stores(self) -> list[str]: ...

@final
class Marker:
    def __new__(cls, name: str, missed: int = 0, problem: str | None = None) -> Self: ...
    def __eq__(self, other: object, /) -> bool: ...
    def __hash__(self) -> int: ...
    @property
    def name(self) -> Literal["caught_up", "store_away", "restarted", "missed", "dropped"]: ...
    @property
    def missed(self) -> int: ...
    @property
    def problem(self) -> str | None: ...

@final
class Subscription(Source[Event | Marker]):
    def next(self, timeout: float | None = None) -> Event | Marker: ...
    def try_next(self) -> Event | Marker | None: ...
    def next_async(self, timeout: float | None = None) -> _Later[Event | Marker]: ...

@final
class Events(Handle):
    """Time-outs are 10 s by default. What Ctrl-C or cancelling interrupts may still be published.

    Its calls take turns, so give an emergency stop a client of its own.
    """

    @property
    def author(self) -> str: ...
    def sign(
        self,
        kind: int,
        content: _Payload,
        tags: _Tags | None = None,
        *,
        work: int = 0,
        urgent: bool = False,
    ) -> Event: ...
    def publish(
        self,
        kind: int,
        content: _Payload,
        tags: _Tags | None = None,
        *,
        work: int = 0,
        urgent: bool = False,
        timeout: float | None = ...,
    ) -> Receipt: ...
    def publish_signed(self, event: Event, *, timeout: float | None = ...) -> Receipt: ...
    def query(
        self,
        *filters: Filter,
        newest_first: bool = False,
        limit: int | None = None,
        timeout: float | None = ...,
    ) -> list[Event]: ...
    def revoke(self, token: Token | str, *, timeout: float | None = ...) -> Receipt:
        """Revokes a token whose root is this client's key."""
    def load(self, name: str, of: type[_Crdt], *, timeout: float | None = ...) -> _Crdt:
        """Merges all authors' parts of a CRDT. After a restart, do this before changing it."""
    def save(self, name: str, value: _Crdt, *, timeout: float | None = ...) -> Receipt:
        """Publishes this author's part of a CRDT."""
    def publish_async(
        self,
        kind: int,
        content: _Payload,
        tags: _Tags | None = None,
        *,
        work: int = 0,
        urgent: bool = False,
        timeout: float | None = ...,
    ) -> _Later[Receipt]: ...
    def publish_signed_async(
        self, event: Event, *, timeout: float | None = ...
    ) -> _Later[Receipt]: ...
    def query_async(
        self,
        *filters: Filter,
        newest_first: bool = False,
        limit: int | None = None,
        timeout: float | None = ...,
    ) -> _Later[list[Event]]: ...
    def revoke_async(
        self, token: Token | str, *, timeout: float | None = ...
    ) -> _Later[Receipt]: ...
    def load_async(
        self, name: str, of: type[_Crdt], *, timeout: float | None = ...
    ) -> _Later[_Crdt]: ...
    def save_async(
        self, name: str, value: _Crdt, *, timeout: float | None = ...
    ) -> _Later[Receipt]: ...
    def subscribe(self, *filters: Filter) -> Subscription: ...

@final
class GCounter:
    """A count that only grows."""

    def __new__(cls) -> Self: ...
    def __eq__(self, other: object, /) -> bool: ...
    __hash__: ClassVar[None]  # type: ignore[assignment]
    def __copy__(self) -> Self: ...
    @staticmethod
    def filter(name: str) -> Filter: ...
    def apply(self, event: Event) -> None: ...
    def merge(self, other: Self) -> None: ...
    def add(self, author: str, amount: int = 1) -> None: ...
    @property
    def value(self) -> int: ...

@final
class PnCounter:
    """A count that goes up and down."""

    def __new__(cls) -> Self: ...
    def __eq__(self, other: object, /) -> bool: ...
    __hash__: ClassVar[None]  # type: ignore[assignment]
    def __copy__(self) -> Self: ...
    @staticmethod
    def filter(name: str) -> Filter: ...
    def apply(self, event: Event) -> None: ...
    def merge(self, other: Self) -> None: ...
    def add(self, author: str, amount: int = 1) -> None: ...
    @property
    def value(self) -> int: ...

@final
class LwwRegister:
    """Bytes for which the last writer wins."""

    def __new__(cls) -> Self: ...
    def __eq__(self, other: object, /) -> bool: ...
    __hash__: ClassVar[None]  # type: ignore[assignment]
    def __copy__(self) -> Self: ...
    @staticmethod
    def filter(name: str) -> Filter: ...
    def apply(self, event: Event) -> None: ...
    def merge(self, other: Self) -> None: ...
    def set(self, author: str, value: _Payload) -> None: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def writer(self) -> str | None: ...

@final
class OrSet:
    """A set of byte strings. A removal undoes only the additions that this replica has seen."""

    def __new__(cls) -> Self: ...
    def __eq__(self, other: object, /) -> bool: ...
    __hash__: ClassVar[None]  # type: ignore[assignment]
    def __copy__(self) -> Self: ...
    @staticmethod
    def filter(name: str) -> Filter: ...
    def apply(self, event: Event) -> None: ...
    def merge(self, other: Self) -> None: ...
    def add(self, author: str, element: _Payload) -> None: ...
    def remove(self, author: str, element: _Payload) -> bool:
        """Returns whether it was there."""
    def __contains__(self, element: _Payload, /) -> bool: ...
    @property
    def value(self) -> set[bytes]: ...

@final
class Token:
    """A signed statement of what one key may do. `str` gives its text."""

    def __new__(cls, text: str) -> Self: ...
    def __eq__(self, other: object, /) -> bool: ...
    def __hash__(self) -> int: ...
    @staticmethod
    def issue(
        root: SecretKey,
        holder: str,
        grants: Iterable[str],
        *,
        lasting: float | None = None,
        starts_ns: int | None = None,
        uses: int | None = None,
        networks: Iterable[str] | None = None,
    ) -> Token:
        """It holds for `lasting` seconds from its start, which by default is now."""
    def delegate(
        self,
        key: SecretKey,
        holder: str,
        grants: Iterable[str],
        *,
        lasting: float | None = None,
        starts_ns: int | None = None,
        uses: int | None = None,
        networks: Iterable[str] | None = None,
    ) -> Token:
        """Passes part of it on. `key` is that of its own holder."""
    def allows(self, grant: str) -> bool:
        """Whether it grants this, caveats and revocations aside."""
    @property
    def root(self) -> str: ...
    @property
    def holder(self) -> str: ...
    @property
    def delegations(self) -> list[Terms]: ...

@final
class TableReplicator(Handle):
    """Shares tables with other nodes, and keeps copies of theirs. It works only during `run`."""

    def share(self, table: str) -> None:
        """Makes it the origin of a table that another node of this hive writes."""
    def copy(
        self,
        table: str,
        sources: Iterable[str] | None = None,
        *,
        into: str | None = None,
        delay: float | None = None,
    ) -> None:
        """With no sources, it accepts any node that announces the table to it."""
    def remove(self, table: str) -> None: ...
    def notify(self, table: str, node: str, *, delay: float | None = None) -> None: ...
    def stop_notifying(self, table: str, node: str) -> None: ...
    def head(self, table: str) -> Head | None: ...
    def run(self, seconds: float | None = None) -> None:
        """Works for this long, or for ever. It logs the problems that it retries."""
    def run_async(self, seconds: float | None = None) -> _Later[None]: ...

@final
class Waiter(Handle):
    """Waits until one of several sources is ready, and returns it.

    After `next`, a table is ready when another tick is queued. After `latest`, it is ready when
    there is a newer tick.
    """

    def wait(self, sources: Iterable[Source[Any]], timeout: float | None = None) -> Source[Any]: ...
    def wait_async(
        self, sources: Iterable[Source[Any]], timeout: float | None = None
    ) -> _Later[Source[Any]]: ...
    def poll(self, sources: Iterable[Source[Any]]) -> Source[Any] | None:
        """Does not wait. After None, `fileno` becomes readable when a source may be ready."""
    def fileno(self) -> int: ...
    def _arm(self, source: Source[Any]) -> bool: ...

@final
class Param(Handle, Generic[_T]):
    """A parameter of this node. Setting `value` makes the same checks as another node would get."""

    value: _T
    def __class_getitem__(cls, key: Any) -> GenericAlias: ...
    @property
    def name(self) -> str: ...
    def together(self, read: Callable[[], _R]) -> _R:
        """Calls `read` until none of this node's parameters changes meanwhile."""

@final
class Params(Source[ParamInfo]):
    """The parameters of one node. Unless it says None, each time-out is 10 seconds by default."""

    def list(self, timeout: float | None = ...) -> list[ParamInfo]: ...
    def get(self, name: str, timeout: float | None = ...) -> Any: ...
    def set(self, name: str, value: object, timeout: float | None = ...) -> None:
        """Raises `ParamRefused` with the owner's reason."""
    def set_all(self, values: Mapping[str, object], timeout: float | None = ...) -> None:
        """Sets all of them as one change, or none."""
    def reset(self, *names: str, timeout: float | None = ...) -> None: ...
    def next(self, timeout: float | None = None) -> ParamInfo:
        """Waits for a parameter that is new or has been set."""
    def try_next(self) -> ParamInfo | None: ...
    def next_async(self, timeout: float | None = None) -> _Later[ParamInfo]: ...

@final
class Directory(Source[DirectoryChange]):
    def entries(self, timeout: float | None = ...) -> list[Entry]:
        """Everything that is there now. A peer gets 10 seconds by default."""
    def next(self, timeout: float | None = None) -> DirectoryChange:
        """Waits for a change. The first ones add all that `entries` has not yet given."""
    def try_next(self) -> DirectoryChange | None: ...
    def next_async(self, timeout: float | None = None) -> _Later[DirectoryChange]: ...

@final
class _DataType:
    def __new__(cls, text: str) -> Self: ...
    @staticmethod
    def structure(name: str, members: Sequence[FieldSpec]) -> _DataType: ...
    def array(self, len: int) -> _DataType: ...
    def list(self, max_len: int | None) -> _DataType: ...
    def field(
        self, name: str, unit: str, description: str, resolution: float, optional: bool
    ) -> FieldSpec: ...
