"""The plain values that the native module gives."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ._native import FieldSpec

Kind: TypeAlias = Literal["node", "table", "topic", "bulk", "param"]
_Times = TypeVar("_Times", int, NDArray[np.int64])


@dataclass(frozen=True)
class Entry:
    """Something that a hive has. A peer's name starts with that peer's, as in `rover:arm/state`."""

    kind: Kind
    name: str


@dataclass(frozen=True)
class DirectoryChange:
    """An entry has appeared, or gone."""

    entry: Entry
    is_added: bool


@dataclass(frozen=True)
class Schema:
    """What a topic's samples are, as MCAP says it. An encoding is, for example, `protobuf`."""

    name: str
    encoding: str
    definition: bytes


@dataclass(frozen=True)
class EntryInfo:
    """What `Node.describe` has found. Nested fields have dotted names."""

    kind: Kind
    name: str
    fields: list[FieldSpec]
    schema: Schema | None
    publishers: list[str]


@dataclass(frozen=True)
class ParamInfo:
    """A parameter's declaration and its value. A struct is a dict here, and a variant its name."""

    name: str
    value: Any
    default: Any
    spec: FieldSpec
    min: float | None
    max: float | None
    persists: bool
    problem: str | None
    """Why its entry in its owner's file was not used."""


@dataclass(frozen=True)
class ClockState:
    """The hive's clock at one moment."""

    now_ns: int
    steady_ns: int
    """It passes as the clock does, but never jumps. Only differences mean anything."""
    is_simulated: bool


@dataclass(frozen=True)
class ClockOffset:
    """How far a peer's `now_ns` is ahead of this host's, as a link has measured it.

    It does not apply to source times of any other clock, such as a sensor's or a simulation's.
    """

    offset_ns: int
    uncertainty_ns: int
    """The most by which the offset can be wrong, either way."""

    def to_local(self, peer_ns: _Times) -> _Times:
        """A time of the peer's clock, or an array of such times, on this host's clock."""
        return peer_ns - self.offset_ns

    def to_peer(self, local_ns: _Times) -> _Times:
        """The other way round, as a look-up in a mirror's history needs it."""
        return local_ns + self.offset_ns


@dataclass(frozen=True)
class Broadcast:
    """How many nodes something was delivered to, and how many had no room or had just left."""

    delivered: int
    missed: int


@dataclass(frozen=True)
class Head:
    """Which state of a replicated table a node holds."""

    epoch: int
    tick: int
    checksum: int


@dataclass(frozen=True)
class Terms:
    """What one delegation of a token says. Times are nanoseconds since 1970."""

    holder: str
    grants: tuple[str, ...]
    starts_ns: int | None
    expires_ns: int | None
    uses: int | None
    networks: tuple[str, ...]
