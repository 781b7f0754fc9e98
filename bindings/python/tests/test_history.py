"""Looking back in a table."""

import math
import pickle
from dataclasses import dataclass
from typing import Annotated

import hivesync
import numpy as np
import pytest
from conftest import PATIENCE, eventually
from hivesync import FieldSpec

SECOND = 1_000_000_000


def write(table, points):
    for time_ns, x in points:
        table["x"] = x
        table.commit(time_ns)


def test_a_late_reader_gets_a_past_value_held_or_interpolated(hive, node):
    write(node.table("pose", ["x"], history=10.0), [(1000, 1), (2000, 3), (4000, 7)])
    pose = hive.join("late").watch("pose")
    held, between = pose.at(1500), pose.at(1500, interpolate=True)
    assert (held["x"], held.time_ns, held.tick) == (1, 1000, 1)
    assert (between["x"], between.time_ns) == (2, 1500)
    assert pose.at(np.int64(4000), interpolate=True) == pose.latest()
    assert pose.kept_times() == (1000, 4000)


def test_a_time_outside_the_history_says_on_which_side_it_lies(node):
    pose = node.watch("pose")
    with pytest.raises(hivesync.NoHistory, match="have its writer keep one"):
        pose.at(0)
    write(node.table("pose", ["x"], history=2), [(it * SECOND, it) for it in range(6)])
    with pytest.raises(hivesync.AfterHistory, match="wait for a tick"):
        pose.at(5 * SECOND + 1)
    with pytest.raises(hivesync.BeforeHistory):
        pose.range(0)
    with pytest.raises(hivesync.OutsideHistory, match="keep a longer history") as caught:
        pose.at(SECOND)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (type(error), error.time_ns, error.is_full) == (hivesync.BeforeHistory, SECOND, False)
    assert error.kept_times == (3 * SECOND, 5 * SECOND)


def test_a_history_is_bounded_by_its_bytes(node):
    write(node.table("pose", ["x"], history=10, history_bytes=400), [(it, it) for it in range(100)])
    pose = node.watch("pose")
    assert 2 <= len(pose.range()) <= 10
    with pytest.raises(hivesync.BeforeHistory, match="more bytes") as caught:
        pose.at(0)
    assert caught.value.is_full


@pytest.mark.parametrize(
    "limits", [{"history": 0}, {"history": -1}, {"history": math.nan}, {"history_bytes": 2**31}]
)
def test_impossible_limits_are_refused(node, limits):
    with pytest.raises(hivesync.Invalid):
        node.table("pose", ["x"], **limits)
    with pytest.raises(hivesync.Invalid):
        node.watch("rover:pose", **limits)


def test_a_range_gives_columns_of_the_fields_own_types_and_whole_ticks(node):
    fields = ["x", FieldSpec("v", "f32", 2), FieldSpec("n", "u64"), FieldSpec("note", "text(8)")]
    table = node.table("t", fields, history=1)
    for step in range(5):
        table.update(x=step / 2, v=[step, -step], n=2**64 - 1 - step, note="ab"[step % 2])
        table.commit(10 * step)
    reader = node.watch("t")
    ticks = reader.range(10, 30)
    assert (ticks.time_ns.tolist(), ticks.tick.tolist()) == ([10, 20, 30], [2, 3, 4])
    assert ticks.missed.tolist() == [0, 0, 0]
    assert (ticks["v"].dtype, ticks["v"].tolist()) == (np.float32, [[1, -1], [2, -2], [3, -3]])
    assert ticks["n"].tolist() == [2**64 - 2, 2**64 - 3, 2**64 - 4]
    assert ticks["x"][ticks["note"] == "b"].tolist() == [0.5, 1.5]
    assert list(dict(ticks)) == ["x", "v", "n", "note"]
    assert [ticks[0], ticks[1], ticks[-1]] == list(ticks) == [reader.at(it) for it in (10, 20, 30)]
    for index in (3, -4):
        with pytest.raises(IndexError):
            ticks[index]
    with pytest.raises(hivesync.UnknownField):
        ticks["y"]
    assert (len(reader.range()), len(reader.range(until_ns=15))) == (5, 2)
    empty = reader.range(11, 19)
    assert (len(empty), empty["v"].shape, empty["n"].dtype) == (0, (0, 2), np.uint64)


def test_look_ups_follow_a_change_of_fields(node):
    table, reader = node.table("t", ["x"], history=1), node.watch("t")
    write(table, [(1, 1)])
    before = reader.range()
    table.add_fields(["y"])
    table["y"] = 5
    write(table, [(2, 2)])
    assert (reader.range()["y"].tolist(), reader.at(2)) == ([5], {"x": 2, "y": 5})
    assert (before.keys(), before["x"].tolist()) == (["x"], [1])


@dataclass
class Tool:
    pose: hivesync.Pose
    grip: Annotated[str, hivesync.MaxLen(8)]


def test_a_dataclass_is_interpolated_by_the_kind_of_each_field(node):
    writer = node.writer("tool", Tool, history=1)
    writer.write(Tool(hivesync.Pose(), "open"), 0)
    quarter_turn = hivesync.Quaternion(0, 0, math.sqrt(0.5), math.sqrt(0.5))
    writer.write(Tool(hivesync.Pose(hivesync.Point(3, 0, 0), quarter_turn), "closed"), 300)
    reader = node.reader("tool", Tool)
    tool = reader.at(100, interpolate=True).value
    assert (tool.grip, tool.pose.position.x) == ("open", pytest.approx(1))
    assert tool.pose.orientation.z == pytest.approx(math.sin(math.radians(15)))
    assert [tick.value.grip for tick in reader.range()] == ["open", "closed"]
    assert reader.range()["pose.position.x"].tolist() == [0, 3]


def test_several_tables_are_read_at_one_time(node):
    write(node.table("imu", ["x"], history=1), [(0, 0), (40, 4)])
    write(node.table("odometry", ["x"], history=1), [(0, 0), (20, 10)])
    readers = [node.watch("imu"), node.watch("odometry")]
    assert hivesync.newest_common_time(readers) == 20
    assert hivesync.read_together(iter(readers), interpolate=True) == [{"x": 2}, {"x": 10}]
    assert hivesync.read_together(readers, 10) == [{"x": 0}, {"x": 0}]
    with pytest.raises(hivesync.Invalid):
        hivesync.read_together([])


def test_a_mirror_keeps_a_history_on_request_and_its_times_convert_to_local_ones(hive, node):
    table = node.table("pose", ["x"])
    with hivesync.Node("operator", hive.link_to_base("--export table:pose")) as base:
        assert base.clock_offset("nobody") is None
        pose = base.watch("rover:pose", history=PATIENCE)
        times = []
        for x in range(3):
            times.append(node.now())
            write(table, [(times[-1], x)])
            assert pose.next(PATIENCE)["x"] == x
        assert pose.range()["x"].tolist() == [0, 1, 2]
        assert pose.at(times[2] - 1)["x"] == 1

        eventually(lambda: base.clock_offset("rover"))
        offset = base.clock_offset("rover")
        # Both hives are on this host, so the true offset is zero.
        assert np.abs(offset.to_local(pose.range().time_ns) - times).max() <= offset.uncertainty_ns
    ahead = hivesync.ClockOffset(offset_ns=5, uncertainty_ns=0)
    assert (ahead.to_local(100), ahead.to_peer(100)) == (95, 105)
