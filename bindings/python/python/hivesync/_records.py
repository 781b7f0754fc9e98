"""The plain values that discovery and parameters give."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from ._native import FieldSpec

Kind: TypeAlias = Literal["node", "table", "topic", "bulk", "param"]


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
