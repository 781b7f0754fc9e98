import json
from collections.abc import Mapping

import hivesync
import numpy as np
import pytest
from conftest import PATIENCE
from hivesync import FieldSpec

FIELDS = [
    "x",
    FieldSpec("v", "f32", 3),
    FieldSpec("n", "u64"),
    FieldSpec("k", "i64", 2),
    FieldSpec("on", "bool"),
]


def test_rust_reads_what_python_writes(hive, node):
    table = node.table("t", FIELDS)
    table.update({"x": 0.1, "v": np.array([1, 2, 3.5])}, n=2**64 - 2, k=[-(2**63), 7], on=np.True_)
    table["n"] += 1
    assert table.commit() == 1
    values = {"x": 0.1, "v": [1, 2, 3.5], "n": 2**64 - 1, "k": [-(2**63), 7], "on": True}
    assert json.loads(hive.run("get t --json"))["values"] == values


def test_python_reads_what_rust_writes(hive, node):
    reader = node.watch("t")
    with pytest.raises(hivesync.NoTick):
        reader.latest()
    hive.run("set t x=1.5 pose=[1,2] n:u64=18446744073709551615 on=true")
    reader.wait(PATIENCE)
    tick = reader.latest()
    node.close()
    assert isinstance(tick, Mapping)
    assert list(dict(tick)) == ["x", "pose", "n", "on"]
    assert (tick["x"], tick["n"], tick.get("y", 4), 5 in tick) == (1.5, 2**64 - 1, 4, False)
    assert tick["on"] is True
    assert (tick["pose"].tolist(), tick.tick, tick.writer_alive) == ([1, 2], 1, False)
    assert tick.to_numpy().tolist() == [1.5, 1, 2, 2.0**64, 1]
    with pytest.raises(ValueError, match="read-only"):
        tick["pose"][0] = 9
    with pytest.raises(KeyError, match=r'^table "t" has no field "y"$'):
        tick["y"]


def test_next_gives_every_tick_through_new_fields_and_writers(node):
    reader, table = node.watch("t"), node.table("t", ["a", "b"])
    table.commit(time_ns=-5)
    table.update(a=0, b=2)
    table.commit()
    table.add_fields([FieldSpec("c", "bool", 2)])
    del table["a"]
    table.commit()
    table.close()
    ticks = [reader.next(PATIENCE) for _ in range(3)]
    assert [tick.changed for tick in ticks] == [["a", "b"], ["b"], ["b", "c"]]
    assert (ticks[0].time_ns, dict(ticks[1])) == (-5, {"a": 0, "b": 2})
    assert ticks[2].fields == [FieldSpec("b"), FieldSpec("c", "bool", 2)]
    with pytest.raises(hivesync.WriterGone):
        reader.next(PATIENCE)
    assert reader.try_next() is None
    node.table("t", [], keep_fields=True).commit()
    assert next(iter(reader))["b"] == 2


@pytest.mark.parametrize(
    "array",
    [
        np.arange(6, dtype=">f4"),
        np.arange(6, dtype=np.int16),
        np.asfortranarray(np.arange(6, dtype=np.float32).reshape(2, 3)),
        (np.arange(12.0) / 2)[::2],
        np.frombuffer(b"x" + np.arange(6, dtype=np.float32).tobytes(), np.float32, offset=1),
        range(6),
    ],
)
def test_arrays_of_any_layout_keep_their_values(node, array):
    table = node.table("t", [FieldSpec("v", "f32", 6)])
    for put in (lambda: table.update(v=array), lambda: table.set_numpy(array)):
        table["v"] = [9] * 6
        put()
        assert (table["v"].tolist(), table["v"].dtype) == ([0, 1, 2, 3, 4, 5], np.float32)


@pytest.mark.parametrize(
    ("bad", "error"),
    [
        ({"n": -1}, OverflowError),
        ({"n": 1.5}, TypeError),
        ({"k": np.array([1.5, 2])}, TypeError),
        ({"v": np.array([1e40, 0, 0])}, OverflowError),
        ({"v": [1, 2]}, hivesync.Invalid),
        ({"v": "abc"}, TypeError),
        ({"on": "no"}, TypeError),
        ({"y": 1}, hivesync.UnknownField),
    ],
)
def test_what_does_not_fit_sets_nothing(node, bad, error):
    table = node.table("t", FIELDS)
    with pytest.raises(error, match=f'field "{next(iter(bad))}"'):
        table.update({"x": 1, **bad})
    assert table["x"] == 0


def test_mistakes_name_their_remedy(hive, node):
    table = node.table("t", FIELDS)
    for error, words, mistake in [
        (hivesync.Taken, "stop that one", lambda: node.table("t", ["x"])),
        (hivesync.Taken, "python", lambda: hive.join("python")),
        (TypeError, "list", lambda: node.table("u", "xy")),
        (hivesync.Invalid, "f32, f64", lambda: FieldSpec("x", "float")),
        (hivesync.Invalid, "update", lambda: table.set_numpy(np.zeros(8))),
        (hivesync.Invalid, "8 values", lambda: table.set_numpy([1])),
        (hivesync.Invalid, "NaN", lambda: node.watch("u").next(float("nan"))),
        (TypeError, "encode", lambda: node.send("python", "text")),
        (hivesync.Oversize, "65535", lambda: node.send("python", bytes(70_000))),
    ]:
        with pytest.raises(error, match=words):
            mistake()
