"""The exceptions."""

from typing import Final, Literal


class Error(Exception):
    """Whatever hivesync raises for a reason of its own. The operation has changed nothing."""


class TimedOut(Error, TimeoutError):
    """The time-out passed first."""


class Full(Error):
    """The receiver has not read enough to make room, or the link to it is only now opening."""

    linking: bool = False


class Offline(Error):
    """No live node has that name or key."""

    unread: int = 0
    """How many delivered messages it left unread. Each is reported once."""


class NobodyCan(Offline):
    """No live node has that capability."""


class NoTimeToLive(Error):
    """The message goes through a relay or an older bridge, which cannot keep to a time to live."""


class NoRequests(Error):
    """The node has joined without `requests=True`."""


class Fault(Error):
    """The other node has refused or failed a request."""

    UNKNOWN_METHOD: Final = 1
    BAD_REQUEST: Final = 2
    BUSY: Final = 3
    FAILED: Final = 4
    CANCELLED: Final = 5

    code: int = FAILED
    """One of the constants, or from 100 up, the program's own."""
    message: str = ""
    """The cause, as the other node has put it."""


class Rejected(Error):
    """An event or a token breaks a rule, or a store cannot keep the event."""

    reason: Literal[
        "invalid", "untimely", "too_little_work", "too_fast", "unauthorized", "storage"
    ] = "invalid"


class NoTick(Error):
    """Nothing has been committed to the table yet."""


class Stale(Error):
    """The table's newest tick is older than the read allows."""

    age: float = 0.0
    """Seconds since that tick's commit."""


class NoHistory(Error, LookupError):
    """The table keeps no history, or that has no tick yet."""


class OutsideHistory(Error, LookupError):
    """The table's history does not cover the source time."""

    time_ns: int = 0
    """The time that was asked for."""
    kept_times: tuple[int, int] = (0, 0)
    """The oldest and the newest time that could be looked up at that moment."""
    is_full: bool = False
    """Whether the history is shorter than was asked for, because it has too few bytes."""


class BeforeHistory(OutsideHistory):
    """The time is older than the history."""


class AfterHistory(OutsideHistory):
    """The time is newer than the newest tick, so a later look-up may succeed."""


class WriterGone(Error):
    """The table's writer has left or died. Raised once; keep reading to follow the next."""


class Refused(Error):
    """The peer does not export this table or topic."""


class NotMirrored(Error):
    """A bridge cannot carry this table or topic of a peer, and keeps trying."""


class UnknownField(Error, KeyError):
    """The table has no such field."""

    # KeyError would put the message in quotes.
    __str__ = Exception.__str__


class Invalid(Error, ValueError):
    """A name, a key, a field or an argument breaks a rule."""


class WrongType(Invalid):
    """The field has another type, length or unit, or its writer does not have it."""


class Oversize(Invalid):
    """A size is past its limit."""


class NotFound(Error, LookupError):
    """There is no such table, topic or parameter, or its peer does not export it."""


class ParamRefused(Invalid):
    """A parameter cannot be given the value, so none of those set with it has changed."""

    name: str = ""
    reason: str = ""


class Closed(Error, ValueError):
    """The handle, or its node, has been closed."""


class HiveError(Error):
    """A fault of the hive's directory or its shared memory, or one of its limits."""


class Taken(HiveError):
    """A live node has the name, the key, or the writing of the table."""
