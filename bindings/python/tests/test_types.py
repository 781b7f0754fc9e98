import enum
import json
import pickle
from dataclasses import dataclass, field
from typing import Annotated

import hivesync
import numpy as np
import pytest
from conftest import PATIENCE, finish
from hivesync import F32, I8, U16, U64, Len, MaxLen, Unit
from numpy.typing import NDArray
from rosbags.typesys import Stores, get_types_from_msg, get_typestore


class Mode(enum.Enum):
    IDLE = 0
    HOMING_DONE = 7


@dataclass
class Box:
    label: Annotated[str, MaxLen(8)]
    size: tuple[F32, F32]


@dataclass
class Seen:
    mode: Mode
    small: I8
    range: Annotated[float, Unit("m"), hivesync.Description("To the nearest.")]
    boxes: Annotated[list[Box], MaxLen(2)]
    raw: Annotated[bytes, MaxLen(4)]
    none: Annotated[list[float], MaxLen(1)]
    flags: Annotated[list[bool], Len(2)]
    large: U64
    pose: hivesync.Pose


def seen(**changes):
    boxes = [Box("tür", (0.5, 2)), Box("", (0, 1))]
    value = Seen(
        Mode.HOMING_DONE, -3, 1.5, boxes, b"\0\xff", [], [True, False], 2**64 - 1, hivesync.Pose()
    )
    return Seen(**{**vars(value), **changes})


def test_a_dataclass_comes_back_whole_and_the_command_reads_it(hive, node):
    node.writer("seen", Seen).write(seen(), time_ns=5)
    tick = node.reader("seen", Seen).latest()
    assert (tick.value, tick.time_ns, tick.is_exact) == (seen(), 5, True)
    assert (tick["mode"], tick["boxes"][0]["label"], tick["pose.orientation.w"]) == (
        "HOMING_DONE",
        "tür",
        1,
    )
    assert pickle.loads(pickle.dumps(tick)) == tick
    assert json.loads(hive.run("get seen --json"))["values"]["boxes"][0] == {
        "label": "tür",
        "size": [0.5, 2],
    }
    described = node.describe("seen").fields[2]
    assert (described.unit, described.description) == ("m", "To the nearest.")


def test_a_reader_may_ask_for_less_and_a_mismatch_names_both_sides(node):
    @dataclass
    class Fewer:
        flags: Annotated[NDArray[np.bool_], Len(2)]
        absent: list[U16] = field(default_factory=lambda: [4])

    @dataclass
    class Feet:
        range: Annotated[float, Unit("ft")]

    early = node.reader("seen", Feet)
    node.writer("seen", Seen).write(seen())
    fewer = node.reader("seen", Fewer).next(PATIENCE).value
    assert (fewer.flags.tolist(), fewer.absent) == ([True, False], [4])
    for attempt in [lambda: node.reader("seen", Feet), early.latest, early.latest]:
        with pytest.raises(hivesync.WrongType, match=r'"range" is f64 in m .* f64 in ft'):
            attempt()
    with pytest.raises(hivesync.WrongType, match="header"):
        node.reader("seen", hivesync.Image)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"small": 128}, '"small": 128 is not'),
        ({"small": 1.5}, '"small": 1.5 is not'),
        ({"mode": "Flying"}, '"Flying" is not'),
        ({"boxes": [Box("ä" * 5, (0, 0))]}, "10 bytes, past its max_len of 8"),
        ({"boxes": seen().boxes * 2}, "4 elements"),
        ({"flags": [True]}, "exactly 2"),
    ],
)
def test_a_value_that_does_not_fit_changes_nothing(node, changes, words):
    writer = node.writer("seen", Seen)
    writer.write(seen())
    with pytest.raises(hivesync.Invalid, match=words):
        writer.write(seen(range=9, **changes))
    assert node.reader("seen", Seen).latest().value == seen()


def test_types_that_cannot_be_stored_are_explained(node):
    for annotation, words in [
        (dict[str, int], "cannot store"),
        (float | None, "cannot store"),
        (str, "max_len"),
        (np.ndarray, "NDArray"),
    ]:
        cls = dataclass(type("Bad", (), {"__annotations__": {"x": annotation}}))
        with pytest.raises(hivesync.Invalid, match=words):
            node.writer("t", cls)


def test_fields_of_every_type_can_be_set_by_name(node):
    fields = [hivesync.FieldSpec("s", "text(4)"), hivesync.FieldSpec("n", "u8", 2, unit="V")]
    table = node.table("t", fields)
    table.update(s="ok", n=[1, 255])
    with pytest.raises(hivesync.Invalid, match="max_len"):
        table.update(n=[0, 0], s="too long")
    table.commit()
    tick = node.watch("t").latest()
    assert (tick["s"], tick["n"].dtype, tick["n"].tolist(), tick.fields) == (
        "ok",
        np.uint8,
        [1, 255],
        fields,
    )


def test_rosbags_reads_our_schema_and_writes_the_same_bytes(node):
    subscriber = node.subscribe("seen")
    publisher = node.publisher("seen", Seen)
    publisher.publish(seen(), time_ns=9)
    sample = subscriber.recv(PATIENCE)
    assert (sample.time_ns, sample.sequence, sample.publisher) == (9, 1, "python")
    assert sample.value["boxes"][0]["label"] == "tür"

    schema = node.describe("seen").schema
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(schema.definition.decode(), schema.name))
    message = store.deserialize_cdr(sample.payload, schema.name)
    assert (message.mode, message.boxes[0].label, message.large) == (7, "tür", 2**64 - 1)
    assert message.MODE_HOMING_DONE == 7
    assert bytes(store.serialize_cdr(message, schema.name)) == sample.payload


CLOUD = np.array([(1, 2, 9), (3, 4, 8)], [("x", "f4"), ("y", "f4"), ("ring", "u2")])
HEADER = hivesync.Header(hivesync.Time.from_ns(-1), "base")


@pytest.mark.parametrize(
    "value",
    [
        hivesync.PoseStamped(HEADER, hivesync.Pose(hivesync.Point(1, 2, 3))),
        hivesync.Vector3(1, 2, 3),
        hivesync.Log(msg="größer", line=3),
        hivesync.Image.from_array(np.arange(6, dtype="u2").reshape(2, 3), "mono16"),
        hivesync.CompressedImage(HEADER, "png", np.arange(5, dtype="u1")),
        hivesync.PointCloud2.from_array(np.array([(9,), (8,)], [("ring", "u2")])),
    ],
    ids=lambda value: type(value).__name__,
)
def test_standard_types_are_those_of_ros_in_either_byte_order_and_in_rust(hive, node, value):
    store, name = get_typestore(Stores.ROS2_JAZZY), value.__type_name__
    subscriber = node.subscribe("t", type(value))
    node.publisher("t", type(value)).publish(value)
    ours = subscriber.recv(PATIENCE).payload
    message = store.deserialize_cdr(ours, name)
    assert bytes(store.serialize_cdr(message, name)) == ours

    from_rust = node.subscribe(name, type(value))
    finish(hive.spawn("standard-types"))
    assert from_rust.recv(PATIENCE).payload == ours

    definition = store.generate_msgdef(name, ros_version=2)[0].encode()
    ros = node.publisher("t", schema=hivesync.Schema(name, "ros2msg", definition))
    ros.publish(store.serialize_cdr(message, name, little_endian=False))
    node.publisher("t", type(value)).publish(subscriber.recv(PATIENCE).value)
    assert subscriber.recv(PATIENCE).payload == ours


def test_an_image_is_a_shaped_array_that_is_never_copied(node):
    frames = node.bulk_subscriber("front", hivesync.Image)
    image = hivesync.Image.sized(4, 3, "rgb8")
    camera = node.bulk_publisher("front", image.data_len, hivesync.Image)
    with camera.loan(image) as loan:
        pixels = image.view(loan)
        pixels[:] = [1, 2, 3]
        with pytest.raises(BufferError):
            loan.publish()
        del pixels
        loan.publish(time_ns=7)
    frame = frames.recv(PATIENCE)
    array = frame.value.array
    assert (array.shape, array[2, 3].tolist(), frame.time_ns) == ((3, 4, 3), [1, 2, 3], 7)
    assert np.shares_memory(array, np.frombuffer(frame, np.uint8))
    assert not array.flags.writeable

    camera.publish(hivesync.Image.from_array(np.eye(3, dtype="f4")[::-1], "32FC1"))
    assert frames.recv(PATIENCE).value.array[0].tolist() == [0, 0, 1]
    camera.publish(image)
    with pytest.raises(hivesync.Invalid, match="too few"):
        _ = frames.recv(PATIENCE).value.array
    with pytest.raises(hivesync.WrongType, match="format"):
        node.bulk_subscriber("front", hivesync.CompressedImage)
    assert hivesync.PointCloud2.from_array(CLOUD).array["ring"].tolist() == [9, 8]
