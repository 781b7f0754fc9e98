"""What `hivesync play` makes of ROS 2 bags, against what the `rosbags` package reads in them."""

import shutil

import numpy as np
import pytest
from playback import flat, play, real_recordings
from rosbags.highlevel import AnyReader, AnyReaderError
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from ruamel.yaml import YAML

TYPES = get_typestore(Stores.ROS2_JAZZY)
START_NS = 1_760_000_000_123_456_789
STEP_NS = 10_000_000
STEPS = 60


def new(type_name, *members):
    package, name = type_name.split("/")
    return TYPES.types[f"{package}/msg/{name}"](*members)


def header(step):
    return new("std_msgs/Header", new("builtin_interfaces/Time", 7, step), "base")


def odometry(step):
    position = new("geometry_msgs/Point", step / 3, -0.0, float("nan"))
    pose = new("geometry_msgs/Pose", position, new("geometry_msgs/Quaternion", 0.0, 0.6, 0.0, 0.8))
    speed = new("geometry_msgs/Vector3", 1e-300, float("inf"), -step / 7)
    covariance = np.arange(36) / (step + 1)
    return new(
        "nav_msgs/Odometry",
        header(step),
        "räder",
        new("geometry_msgs/PoseWithCovariance", pose, covariance),
        new(
            "geometry_msgs/TwistWithCovariance",
            new("geometry_msgs/Twist", speed, speed),
            -covariance,
        ),
    )


def messages(step):
    """The messages of one step by their topics. `/status` begins in the bag's last third."""
    yield "/odom", odometry(step)
    names, angles = ["hip", "knee"][: step % 3], np.full(step % 3, step / 9)
    yield "/arm/joints", new("sensor_msgs/JointState", header(step), names, angles, -angles, angles)
    if step >= 45:
        yield "/status", new("std_msgs/String", "x" * (step - 45))
    if step in (10, 50):
        pixels = np.random.default_rng(step).integers(0, 256, 300 * 240, dtype="u1")
        yield "/camera", new("sensor_msgs/Image", header(step), 240, 300, "mono8", 0, 300, pixels)


def write_bag(path, storage, steps, compression=CompressionMode.NONE):
    writer = Writer(path, version=8, storage_plugin=storage)
    writer.set_compression(compression, CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for step in steps:
            for topic, message in messages(step):
                type_name = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, type_name, typestore=TYPES)
                payload = TYPES.serialize_cdr(message, type_name)
                writer.write(connections[topic], START_NS + step * STEP_NS, payload)


def write_split_bag(path, storage, parts):
    """`rosbags` cannot split a bag, so this joins several as `ros2 bag record` lists its files."""
    yaml = YAML(typ="safe")
    yaml.default_flow_style = False
    path.mkdir()
    files, topics = [], {}
    for number in range(parts):
        part = path.with_name(f"{path.name}_{number}")
        write_bag(part, storage, range(number * STEPS // parts, (number + 1) * STEPS // parts))
        metadata = yaml.load(part / "metadata.yaml")
        bag = metadata["rosbag2_bagfile_information"]
        shutil.move(part / bag["relative_file_paths"][0], path)
        files += bag["files"]
        for topic in bag["topics_with_message_count"]:
            name = topic["topic_metadata"]["name"]
            topic["message_count"] += topics[name]["message_count"] if name in topics else 0
            topics[name] = topic
    bag.update(
        files=files,
        relative_file_paths=[file["path"] for file in files],
        topics_with_message_count=list(topics.values()),
        message_count=sum(file["message_count"] for file in files),
        starting_time={"nanoseconds_since_epoch": START_NS},
        duration={"nanoseconds": (STEPS - 1) * STEP_NS},
    )
    yaml.dump(metadata, path / "metadata.yaml")


def members(message, store):
    """A message of `rosbags` as nested dicts, without the placeholder of a type that is empty."""
    _, fields = store.fielddefs[message.__msgtype__]
    return {
        name: member(getattr(message, name), field_type, store)
        for name, field_type in fields
        if name != "structure_needs_at_least_one_member"
    }


def member(value, field_type, store):
    kind, detail = field_type
    if kind == Nodetype.NAME:
        return members(value, store)
    if kind == Nodetype.BASE:
        # ROS 2's `byte` has no sign, but `rosbags` gives it one, as ROS 1 did.
        return int(value) % 256 if detail[0] == "byte" else value
    return [member(element, detail[0], store) for element in value]


def compare(streams, path):
    """Returns the topics whose bytes `rosbags` cannot decode by the bag's own definition."""
    undecodable = set()
    with AnyReader([path]) as bag:
        topics = {name[1:]: topic for name, topic in bag.topics.items() if topic.msgcount}
        assert streams.keys() == topics.keys()
        for name, topic in topics.items():
            schema = streams[name].schema
            assert (schema.name, schema.encoding) == (topic.msgtype, "ros2msg")
            assert schema.definition.decode() == topic.msgdef.data
            stored = bag.messages(topic.connections)
            for got, (_, time_ns, payload) in zip(streams[name].received, stored, strict=True):
                assert bytes(got if streams[name].kind == "bulk" else got.payload) == payload, name
                assert got.time_ns == time_ns, name
                try:
                    expected = members(bag.deserialize(payload, topic.msgtype), bag.typestore)
                except AnyReaderError:
                    undecodable.add(name)
                else:
                    assert flat(got.value) == flat(expected), name
    return undecodable


@pytest.mark.parametrize("parts", [1, 3])
@pytest.mark.parametrize("storage", [StoragePlugin.SQLITE3, StoragePlugin.MCAP])
def test_a_bag_plays_as_rosbags_reads_it(hive, node, storage, parts):
    path = hive.scratch / "run"
    if parts == 1:
        write_bag(path, storage, range(STEPS))
    else:
        write_split_bag(path, storage, parts)
    streams = play(hive, node, path, speed=2)
    assert {name: (stream.kind, stream.count) for name, stream in streams.items()} == {
        "odom": ("topic", STEPS),
        "arm/joints": ("topic", STEPS),
        "status": ("topic", 15),
        "camera": ("bulk", 2),
    }
    assert not compare(streams, path)


def test_compressed_messages_play_as_they_were_published(hive, node):
    path = hive.scratch / "run"
    write_bag(path, StoragePlugin.SQLITE3, range(STEPS), CompressionMode.MESSAGE)
    assert not compare(play(hive, node, path, speed=2), path)


@pytest.mark.parametrize("path", real_recordings(".db3", ".mcap"))
def test_a_real_bag_plays_as_rosbags_reads_it(hive, node, path):
    undecodable = compare(play(hive, node, path, speed=4), path)
    # This bag defines its log messages as `uint8 level` alone, which does not fit their bytes.
    assert undecodable == ({"rosout"} if path.name == "talker.db3" else set())
