"""What `hivesync record` writes, as `mcap`, `mcap-ros2-support` and `rosbags` read it."""

import json
import signal
from dataclasses import dataclass
from enum import Enum
from typing import Annotated

import hivesync
import jsonschema
import pytest
from conftest import eventually
from hivesync import FieldSpec
from mcap.exceptions import McapError
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from playback import flat
from rosbags.highlevel import AnyReader


def read(path):
    with path.open("rb") as file:
        return list(make_reader(file, validate_crcs=True).iter_messages())


@pytest.mark.parametrize("end", [signal.SIGINT, signal.SIGKILL])
def test_a_recording_is_whole_and_meets_its_schema(hive, node, end):
    table = node.table("arm/joints", ["x", FieldSpec("v", "f32", 2), FieldSpec("on", "bool")])
    recorder, path = hive.start("record arm/joints -o r.mcap"), hive.scratch / "r.mcap"
    eventually(lambda: table.readers == 1)
    for number in range(500):
        table.update(x=number / 10, v=[number, float("nan") if number == 0 else 1])
        table.commit()

    def is_flushed():
        try:
            return len(read(path)) == 500
        except (OSError, McapError, ValueError):
            return False

    eventually(is_flushed)
    recorder.send_signal(end)
    recorder.wait()
    messages = read(path)
    schema, channel, last = messages[-1]
    assert (schema.encoding, channel.message_encoding, channel.topic) == (
        "jsonschema",
        "json",
        "arm/joints",
    )
    jsonschema.validate(json.loads(last.data), json.loads(schema.data))
    values = [json.loads(message.data)["values"]["x"] for _, _, message in messages]
    assert values == [number / 10 for number in range(500)]
    assert json.loads(messages[0][2].data)["values"]["v"] == [0, None]


class Mode(Enum):
    IDLE = 0
    MOVING = 1


@dataclass
class Box:
    size: float
    label: Annotated[str, hivesync.MaxLen(8)]


@dataclass
class Seen:
    mode: Mode
    tool: Box
    boxes: Annotated[list[Box], hivesync.MaxLen(4)]


def members(message):
    """A decoded message as dictionaries, without the constants that `rosbags` adds."""
    names = getattr(message, "__dataclass_fields__", None) or getattr(message, "__slots__", None)
    if names is None:
        return [members(item) for item in message] if isinstance(message, list) else message
    return {name: members(getattr(message, name)) for name in names if name[0].islower()}


def read_with_rosbags(path):
    with AnyReader([path]) as bag:
        return [(it.topic, bag.deserialize(data, it.msgtype)) for it, _, data in bag.messages()]


def read_with_mcap(path):
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        return [(it.channel.topic, it.decoded_message) for it in reader.iter_decoded_messages()]


@pytest.mark.parametrize("read_bag", [read_with_rosbags, read_with_mcap])
@pytest.mark.parametrize("end", [signal.SIGINT, signal.SIGKILL])
def test_a_ros2_bag_has_every_value(hive, node, end, read_bag):
    recorder = hive.start("record --all --format ros2 -o r.mcap")
    assert "recording into" in recorder.stderr.readline()
    odd = node.table("1st-arm", ["Ax (g)", "ax_g", "é", FieldSpec("v", "f32", 2)])
    odd.update({"Ax (g)": 0.1, "ax_g": float("inf"), "é": -0.0, "v": [1.5, 2]})
    odd.commit()
    node.writer("seen", Seen).write(Seen(Mode.MOVING, Box(2.0, "tool"), [Box(0.5, "é")]))
    node.publisher("box", Box).publish(Box(3.0, "lid"))
    node.publisher("raw").publish(b"\xff\x00")
    gain = node.param("kp", 40.0)

    def is_flushed():
        try:
            return len(read(hive.scratch / "r.mcap")) == 5
        except (OSError, McapError, ValueError):
            return False

    eventually(is_flushed)
    recorder.send_signal(end)
    recorder.wait()
    box = {"size": 0.5, "label": "é"}
    expected = {
        "/x1st_arm": {"ax_g": 0.1, "ax_g_2": float("inf"), "x": -0.0, "v": [1.5, 2.0]},
        "/seen": {"mode": 1, "tool": {"size": 2.0, "label": "tool"}, "boxes": [box]},
        "/box": {"size": 3.0, "label": "lid"},
        "/raw": {"data": [255, 0]},
        "/parameters/python/kp": {"value": gain.value},
    }
    found = {topic: members(message) for topic, message in read_bag(hive.scratch / "r.mcap")}
    assert flat(found) == flat(expected)
