"""Types for the common cases. Each has the name and the bytes of its ROS 2 message."""

import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._errors import Invalid
from ._types import I32, U8, U32, Unit

if TYPE_CHECKING:
    from typing_extensions import Buffer, Self

_Metres: TypeAlias = Annotated[float, Unit("m")]

_CHANNELS = {"mono": 1, "rgb": 3, "bgr": 3, "rgba": 4, "bgra": 4}
_POINT_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}


class _Standard:
    # Their defaults are for making values, and must not let them match any writer at all.
    _needs_every_field = True


def _no_data() -> NDArray[np.uint8]:
    return np.zeros(0, np.uint8)


def _as_bytes(array: NDArray[Any]) -> NDArray[np.uint8]:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def _pixel_format(encoding: str) -> tuple[str, int]:
    """The type of each number in a pixel, as NumPy calls it, and how many numbers a pixel has."""
    if found := re.fullmatch(r"(8|16|32|64)([USF])C([1-9]\d*)", encoding):
        return {"U": "u", "S": "i", "F": "f"}[found[2]] + str(int(found[1]) // 8), int(found[3])
    if found := re.fullmatch(r"(mono|rgba?|bgra?|bayer_[rgb]{4})(8|16)", encoding):
        return f"u{int(found[2]) // 8}", _CHANNELS.get(found[1], 1)
    if encoding in ("yuv422", "yuv422_yuy2", "uyvy", "yuyv"):
        return "u1", 2
    raise Invalid(f"the encoding {encoding!r} is unknown; use one such as rgb8, mono16 or 32FC1")


def _view(
    data: Any, dtype: "np.dtype[Any]", shape: tuple[int, ...], strides: tuple[int, ...]
) -> NDArray[Any]:
    # The array keeps this view, so a loan knows that it is still in use.
    raw = np.frombuffer(memoryview(data), np.uint8)
    # NumPy would check this too, but not for an empty buffer.
    last = sum((count - 1) * stride for count, stride in zip(shape, strides, strict=True))
    if all(shape) and last + dtype.itemsize > len(raw):
        raise Invalid(f"{len(raw)} bytes of data are too few for the shape {shape}")
    return np.ndarray(shape, dtype, raw, strides=strides) if all(shape) else np.empty(shape, dtype)


@dataclass
class Time(_Standard):
    """A time on some clock."""

    __type_name__ = "builtin_interfaces/msg/Time"
    sec: I32 = 0
    nanosec: U32 = 0

    @classmethod
    def from_ns(cls, ns: int) -> "Self":
        return cls(*divmod(ns, 1_000_000_000))

    def to_ns(self) -> int:
        return self.sec * 1_000_000_000 + self.nanosec


@dataclass
class Header(_Standard):
    """When something was measured, and in which coordinate frame."""

    __type_name__ = "std_msgs/msg/Header"
    stamp: Time = field(default_factory=Time)
    frame_id: str = ""


@dataclass
class Point(_Standard):
    """A position."""

    __type_name__ = "geometry_msgs/msg/Point"
    x: _Metres = 0.0
    y: _Metres = 0.0
    z: _Metres = 0.0


@dataclass
class Vector3(_Standard):
    """A vector of any unit."""

    __type_name__ = "geometry_msgs/msg/Vector3"
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0


@dataclass
class Quaternion(_Standard):
    """A rotation. The default is none."""

    __type_name__ = "geometry_msgs/msg/Quaternion"
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    w: float = 1.0


@dataclass
class Pose(_Standard):
    """A position and an orientation."""

    __type_name__ = "geometry_msgs/msg/Pose"
    position: Point = field(default_factory=Point)
    orientation: Quaternion = field(default_factory=Quaternion)


@dataclass
class PoseStamped(_Standard):
    """A pose in a coordinate frame, at a time."""

    __type_name__ = "geometry_msgs/msg/PoseStamped"
    header: Header = field(default_factory=Header)
    pose: Pose = field(default_factory=Pose)


@dataclass
class Image(_Standard):
    """An uncompressed image. `array` is its pixels, with their shape and type."""

    __type_name__ = "sensor_msgs/msg/Image"
    header: Header = field(default_factory=Header)
    height: U32 = 0
    width: U32 = 0
    encoding: str = "rgb8"
    is_bigendian: U8 = 0
    step: U32 = 0
    data: NDArray[np.uint8] = field(default_factory=_no_data)

    @classmethod
    def sized(cls, width: int, height: int, encoding: str) -> "Self":
        """An image that has no pixels yet, to be lent."""
        number, channels = _pixel_format(encoding)
        step = width * channels * np.dtype(number).itemsize
        return cls(height=height, width=width, encoding=encoding, step=step)

    @classmethod
    def from_array(cls, array: NDArray[Any], encoding: str) -> "Self":
        """The image of an array of rows, which must have the encoding's type and channels."""
        number, channels = _pixel_format(encoding)
        if array.ndim not in (2, 3) or array.dtype != number or (*array.shape, 1)[2] != channels:
            raise Invalid(f"an array of {array.dtype} in the shape {array.shape} is not {encoding}")
        image = cls.sized(array.shape[1], array.shape[0], encoding)
        image.data = _as_bytes(array)
        return image

    @property
    def data_len(self) -> int:
        """How many bytes its rows take."""
        return self.step * self.height

    @property
    def array(self) -> NDArray[Any]:
        """The pixels, not copied: rows, columns, and then channels unless there is only one."""
        return self.view(self.data)

    def view(self, data: "Buffer | NDArray[Any]") -> NDArray[Any]:
        """As `array`, for pixels that lie in another buffer, such as a loan."""
        number, channels = _pixel_format(self.encoding)
        dtype = np.dtype((">" if self.is_bigendian else "<") + number)
        strides = (self.step, channels * dtype.itemsize, dtype.itemsize)
        pixels = _view(data, dtype, (self.height, self.width, channels), strides)
        return pixels[..., 0] if channels == 1 else pixels


@dataclass
class CompressedImage(_Standard):
    """An image as the bytes of a file, in a format such as jpeg."""

    __type_name__ = "sensor_msgs/msg/CompressedImage"
    header: Header = field(default_factory=Header)
    format: str = "jpeg"
    data: NDArray[np.uint8] = field(default_factory=_no_data)


@dataclass
class PointField(_Standard):
    """One value of each point. `datatype` is from 1 to 8: i8, u8, i16, u16, i32, u32, f32, f64."""

    __type_name__ = "sensor_msgs/msg/PointField"
    name: str = ""
    offset: U32 = 0
    datatype: U8 = 7
    count: U32 = 1


@dataclass
class PointCloud2(_Standard):
    """Points from a lidar or a depth camera. `array` has them as NumPy records."""

    __type_name__ = "sensor_msgs/msg/PointCloud2"
    header: Header = field(default_factory=Header)
    height: U32 = 1
    width: U32 = 0
    fields: list[PointField] = field(default_factory=list)
    is_bigendian: bool = False
    point_step: U32 = 0
    row_step: U32 = 0
    data: NDArray[np.uint8] = field(default_factory=_no_data)
    is_dense: bool = False

    @classmethod
    def from_array(cls, points: NDArray[Any]) -> "Self":
        """The cloud of a structured array, whose fields are little-endian numbers."""
        codes = {np.dtype(name): code for code, name in _POINT_TYPES.items()}
        members = [(name, *about[:2]) for name, about in (points.dtype.fields or {}).items()]
        if not members or points.ndim > 2 or any(it.base not in codes for _, it, _ in members):
            raise Invalid("give points as a structured array, with fields such as ('x', 'f4')")
        fields = [
            PointField(name, offset, codes[dtype.base], dtype.itemsize // dtype.base.itemsize)
            for name, dtype, offset in members
        ]
        height, width = np.atleast_2d(points).shape
        step = points.dtype.itemsize
        return cls(Header(), height, width, fields, False, step, width * step, _as_bytes(points))

    @property
    def data_len(self) -> int:
        """How many bytes its rows take."""
        return self.row_step * self.height

    @property
    def array(self) -> NDArray[Any]:
        """The points, not copied: a row of records, or several rows if the cloud has an order."""
        return self.view(self.data)

    def view(self, data: "Buffer | NDArray[Any]") -> NDArray[Any]:
        """As `array`, for points that lie in another buffer, such as a loan."""
        order = ">" if self.is_bigendian else "<"
        try:
            formats = [
                (order + _POINT_TYPES[it.datatype], () if it.count == 1 else (it.count,))
                for it in self.fields
            ]
            layout: Any = {
                "names": [it.name for it in self.fields],
                "formats": formats,
                "offsets": [it.offset for it in self.fields],
                "itemsize": self.point_step,
            }
            dtype = np.dtype(layout)
        except (KeyError, ValueError) as error:
            raise Invalid(f"the cloud's fields do not describe a point: {error}") from None
        points = _view(data, dtype, (self.height, self.width), (self.row_step, self.point_step))
        return points[0] if self.height == 1 else points


@dataclass
class Log(_Standard):
    """One line of a log."""

    __type_name__ = "rcl_interfaces/msg/Log"
    DEBUG: ClassVar[int] = 10
    INFO: ClassVar[int] = 20
    WARN: ClassVar[int] = 30
    ERROR: ClassVar[int] = 40
    FATAL: ClassVar[int] = 50
    stamp: Time = field(default_factory=Time)
    level: U8 = INFO
    name: str = ""
    msg: str = ""
    file: str = ""
    function: str = ""
    line: U32 = 0
