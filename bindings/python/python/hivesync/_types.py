"""Reads hivesync's types from a dataclass's annotations."""

import dataclasses
import enum
import typing
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import GenericAlias
from typing import Annotated, Any, TypeAlias, TypeGuard, TypeVar

import numpy as np
from numpy.typing import NDArray

from ._errors import Invalid
from ._native import FieldSpec, _DataType


@dataclass(frozen=True)
class Unit:
    """A field's unit, such as `m/s`. A reader that declares another is refused."""

    text: str


@dataclass(frozen=True)
class Description:
    """What a field means, for people."""

    text: str


@dataclass(frozen=True)
class MaxLen:
    """The greatest length of a list, or of text or bytes in bytes. A table needs one."""

    len: int


@dataclass(frozen=True)
class Len:
    """Makes a list or a NumPy array an array of exactly this length."""

    len: int


@dataclass(frozen=True)
class Resolution:
    """Lets readers of every tick, and peers, get values that are off by up to half of `step`."""

    step: float


@dataclass(frozen=True)
class _Number:
    name: str


F32: TypeAlias = Annotated[float, _Number("f32")]
I8: TypeAlias = Annotated[int, _Number("i8")]
I16: TypeAlias = Annotated[int, _Number("i16")]
I32: TypeAlias = Annotated[int, _Number("i32")]
U8: TypeAlias = Annotated[int, _Number("u8")]
U16: TypeAlias = Annotated[int, _Number("u16")]
U32: TypeAlias = Annotated[int, _Number("u32")]
U64: TypeAlias = Annotated[int, _Number("u64")]

_Marker = TypeVar("_Marker")
# Turns the engine's plain value into the one that the program has declared.
_Build: TypeAlias = Callable[[Any], Any]

_MAX_DEPTH = 32
_PLAIN_NUMBERS = {bool: "bool", int: "i64", float: "f64"}


def _same(value: Any) -> Any:
    return value


def _find(markers: Sequence[object], kind: type[_Marker]) -> _Marker | None:
    return next((marker for marker in reversed(markers) if isinstance(marker, kind)), None)


def _is_class(annotation: object) -> TypeGuard[type[Any]]:
    # In Python 3.10, `list[int]` passes for an instance of `type`.
    return typing.get_origin(annotation) is None and isinstance(annotation, type)


def _number_name(annotation: Any) -> str | None:
    if annotation in _PLAIN_NUMBERS:
        return _PLAIN_NUMBERS[annotation]
    if _is_class(annotation) and issubclass(annotation, np.bool_):
        return "bool"
    if _is_class(annotation) and issubclass(annotation, np.integer | np.floating):
        dtype = np.dtype(annotation)
        return f"{dtype.kind}{8 * dtype.itemsize}"
    return None


def _enum(members: type[enum.Enum]) -> tuple[_DataType, _Build]:
    is_numbered = all(isinstance(member.value, int) for member in members)
    variants = (f"{it.name}={it.value}" if is_numbered else it.name for it in members)
    return _DataType(f"enum({'|'.join(variants)})"), lambda name: members[name]


def _dataclass(cls: Any, depth: int) -> tuple[_DataType, _Build]:
    annotations = typing.get_type_hints(cls, include_extras=True)
    specs, builds = [], {}
    for field in dataclasses.fields(cls):
        if not field.init:
            raise Invalid(f"field {field.name!r} has init=False, so no reader could set it")
        has_default = any(
            it is not dataclasses.MISSING for it in (field.default, field.default_factory)
        )
        is_optional = has_default and not getattr(cls, "_needs_every_field", False)
        spec, builds[field.name] = _field(field.name, annotations[field.name], is_optional, depth)
        specs.append(spec)

    def build(plain: dict[str, Any]) -> Any:
        return cls(**{name: builds[name](value) for name, value in plain.items()})

    return _DataType.structure(getattr(cls, "__type_name__", cls.__name__), specs), build


def _sequence(element: _DataType, markers: Sequence[object]) -> _DataType:
    if exact := _find(markers, Len):
        return element.array(exact.len)
    most = _find(markers, MaxLen)
    return element.list(most.len if most else None)


def _numpy_array(name: str, annotation: Any, markers: Sequence[object]) -> tuple[_DataType, _Build]:
    scalar = annotation
    while arguments := typing.get_args(scalar):
        scalar = arguments[-1]
    if not (number := _number_name(scalar)):
        raise Invalid(f"field {name!r} needs the type of its elements, as in NDArray[np.float32]")

    def build(plain: Any) -> NDArray[Any]:
        return np.array(plain, scalar) if isinstance(plain, list) else np.frombuffer(plain, scalar)

    return _sequence(_DataType(number), markers), build


def _type(name: str, annotation: Any, notes: list[object], depth: int) -> tuple[_DataType, _Build]:
    """Adds every marker that it finds to `notes`, since an element's unit is its field's."""
    if depth > _MAX_DEPTH:
        raise Invalid(f"field {name!r} contains itself, or is nested past {_MAX_DEPTH} levels")
    markers: list[object] = []
    if typing.get_origin(annotation) is Annotated:
        annotation, *markers = typing.get_args(annotation)
    notes[:0] = markers
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if number := _number_name(annotation):
        return _DataType((_find(markers, _Number) or _Number(number)).name), _same
    if annotation in (str, bytes):
        most = _find(markers, MaxLen)
        text = ("text" if annotation is str else "bytes") + (f"({most.len})" if most else "")
        return _DataType(text), annotation
    if _is_class(annotation) and issubclass(annotation, enum.Enum):
        return _enum(annotation)
    if dataclasses.is_dataclass(annotation):
        return _dataclass(annotation, depth + 1)
    if annotation is np.ndarray or origin in (np.ndarray, NDArray):
        return _numpy_array(name, annotation, markers)
    if origin is tuple and arguments and all(it == arguments[0] for it in arguments):
        markers = [Len(len(arguments))]
    elif not (origin is list or (origin is tuple and arguments[1:] == (...,))):
        raise Invalid(
            f"field {name!r} is {annotation!r}, which hivesync cannot store; use a number, str, "
            "bytes, an Enum, a dataclass, or a list, tuple or NDArray of one type"
        )
    element, build = _type(name, arguments[0], notes, depth + 1)
    container = tuple if origin is tuple else list
    return _sequence(element, markers), lambda plain: container(map(build, plain))


def _field(name: str, annotation: Any, is_optional: bool, depth: int) -> tuple[FieldSpec, _Build]:
    notes: list[object] = []
    data_type, build = _type(name, annotation, notes, depth)
    unit = _find(notes, Unit) or Unit("")
    description = _find(notes, Description) or Description("")
    resolution = _find(notes, Resolution) or Resolution(0)
    return data_type.field(name, unit.text, description.text, resolution.step, is_optional), build


def declare(name: str, annotation: Any) -> tuple[FieldSpec, _Build]:
    return _field(name, annotation, False, 0)


def annotation_of(value: object) -> Any:
    """The type of a parameter that has this default."""
    if isinstance(value, np.ndarray):
        return GenericAlias(np.ndarray, (Any, value.dtype.type))
    if isinstance(value, list | tuple):
        if not value:
            raise Invalid("an empty default has no type; give one, such as `of=list[float]`")
        has_float = any(isinstance(item, float) for item in value)
        element = float if has_float else annotation_of(value[0])
        if isinstance(value, list):
            return GenericAlias(list, (element,))
        return GenericAlias(tuple, (element,) * len(value))
    return type(value)
