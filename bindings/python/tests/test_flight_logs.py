"""What `hivesync play` makes of PX4 flight logs, against what `pyulog` reads in them."""

import re
import struct

import hivesync
import pytest
from playback import flat, play, real_recordings
from pyulog import ULog

START_US = 5_000_000
FORMATS = [
    "vehicle_attitude:uint64_t timestamp;float[4] q;bool valid;uint8_t[3] _padding0;",
    "cell:float volts;int8_t heat;uint8_t[3] _padding0;",
    "battery:uint64_t timestamp;cell[2] cells;cell weakest;char[8] label;",
    "extremes:uint64_t timestamp;uint64_t a;int64_t b;double c;uint32_t d;int32_t e;uint16_t f;"
    "int16_t g;uint8_t h;int8_t i;",
]
SUBSCRIPTIONS = [("vehicle_attitude", 0), ("battery", 0), ("battery", 1), ("extremes", 0)]
LEVELS = {"ERROR": hivesync.Log.ERROR, "WARNING": hivesync.Log.WARN, "INFO": hivesync.Log.INFO}


def record(kind, payload):
    return struct.pack("<Hc", len(payload), kind.encode()) + payload


def parameter(key, layout, value):
    return record("P", bytes([len(key)]) + key.encode() + struct.pack(layout, value))


def data(subscription, time_us, layout, *values):
    return record("D", struct.pack("<HQ" + layout, subscription, time_us, *values))


def flight_log():
    log = b"ULog\x01\x12\x35\x01" + struct.pack("<Q", START_US) + record("B", bytes(40))
    log += b"".join(record("F", text.encode()) for text in FORMATS)
    log += parameter("float MC_ROLL_P", "<f", 6.5) + parameter("int32_t SYS_ID", "<i", -3)
    for number, (topic, instance) in enumerate(SUBSCRIPTIONS):
        log += record("A", struct.pack("<BH", instance, number) + topic.encode())
    for step in range(100):
        now = START_US + 5000 * step
        # A logger leaves out the padding at the end of a message.
        log += data(0, now, "4f?", step / 7, -0.0, float("nan"), float("-inf"), step % 2)
        cells = [4.2 - step / 99, -step, 3.7, step, 3.1, -128]
        log += data(1 + step % 2, now + 10, "fb3x" * 3 + "8s", *cells, b"pack%d" % step**2)
        # These are logged after later messages of the other topics.
        limits = [2**64 - 1 - step, step - 2**63, step / 3e300, 2**32 - 1, -(2**31)]
        log += data(3, now - 7000, "QqdIiHhBb", *limits, 65535, -32768, 255 - step, -128)
        if step % 40 == 10:
            log += parameter("float MC_ROLL_P", "<f", step / 3)
            log += record(
                "L", struct.pack("<cQ", b"346"[step // 40 :][:1], now) + b"step %d" % step
            )
    return log


def rows(dataset):
    """A topic's messages without their padding. `pyulog` gives booleans and letters as numbers."""
    fields = [it for it in dataset.field_data if "_padding" not in it.field_name]
    for index in range(len(dataset.data["timestamp"])):
        row, texts = {}, {}
        for field in fields:
            value = dataset.data[field.field_name][index]
            if field.type_str == "char":
                name = re.sub(r"\[\d+\]$", "", field.field_name)
                texts.setdefault(name, bytearray()).append(int(value) % 256)
            else:
                row[field.field_name] = bool(value) if field.type_str == "bool" else value
        yield row | {name: text.split(b"\0")[0].decode() for name, text in texts.items()}


def compare_parameters(ticks, log):
    expected = [log.initial_parameters]
    for _, name, value in log.changed_parameters:
        expected.append(expected[-1] | {name: value})
    assert [flat(tick) for tick in ticks] == [flat(row) for row in expected]


def compare_strings(samples, log):
    got = [(it.time_ns, it.value["level"], it.value["msg"]) for it in samples]
    lines = log.logged_messages
    assert got == [(it.timestamp * 1000, LEVELS[it.log_level_str()], it.message) for it in lines]


def compare(streams, path):
    log = ULog(str(path))
    assert not log.file_corruption
    topics = {f"{it.name}/{it.multi_id}".removesuffix("/0"): it for it in log.data_list}
    kinds = dict.fromkeys([*topics, "parameters"], "table") | {"log": "topic"}
    assert {name: stream.kind for name, stream in streams.items()} == kinds
    for name, dataset in topics.items():
        for tick, row in zip(streams[name].received, rows(dataset), strict=True):
            assert flat(tick) == flat(row), name
            assert tick.time_ns == int(row["timestamp"]) * 1000, name
    compare_parameters(streams["parameters"].received, log)
    compare_strings(streams["log"].received, log)


def test_a_flight_log_plays_as_pyulog_reads_it(hive, node):
    path = hive.scratch / "flight.ulg"
    path.write_bytes(flight_log())
    streams = play(hive, node, path, speed=2)
    assert {name: stream.count for name, stream in streams.items()} == {
        "vehicle_attitude": 100,
        "battery": 50,
        "battery/1": 50,
        "extremes": 100,
        "parameters": 4,
        "log": 3,
    }
    compare(streams, path)


@pytest.mark.parametrize("path", real_recordings(".ulg"))
def test_a_real_flight_log_plays_as_pyulog_reads_it(hive, node, path):
    compare(play(hive, node, path, speed=4), path)
