"""What `hivesync record` writes, as the `mcap` package reads it."""

import json
import signal

import jsonschema
import pytest
from conftest import eventually
from hivesync import FieldSpec
from mcap.exceptions import McapError
from mcap.reader import make_reader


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
