"""Late commands are refused, and stops are heard or reported."""

import json
import time

import hivesync
import pytest
from conftest import PATIENCE, finish

# An ephemeral event whose time is one second after the start of 1970. Python can sign no such one.
EVENT_OF_1970 = (
    "010fc3d57c20aa17cdeee3524da49046239d846c92db4d137d2c8caa69b2c7500cbbc4dff577af84900cdd68f5"
    "9b31e02e8000f4e93b7491ae40eeafb0a8d7ed038a88e3dd7409f195fd52db2d3cba5d72ca6709bf1d94121bf3"
    "748801b40f6f5c000000003b9aca004e200000"
)


def counts(hive, name):
    rows = map(json.loads, hive.run("ls --json").splitlines())
    return next(row for row in rows if row["kind"] == "node" and row["name"] == name)


def test_a_stale_command_is_refused_and_a_new_writer_can_start_from_zero(node):
    reader = node.watch("cmd")
    with node.table("cmd", ["speed"]) as first:
        first["speed"] = 2
        first.commit()
    time.sleep(0.02)
    with pytest.raises(hivesync.Stale) as stale:
        reader.latest(max_age=0.01)
    assert stale.value.age >= 0.02
    assert reader.latest(max_age=PATIENCE)["speed"] == 2
    node.table("cmd", ["speed"], start_from_zero=True).commit()
    assert reader.latest()["speed"] == 0


def test_a_message_past_its_time_to_live_is_dropped_and_counted(hive, node):
    inbox = node.inbox()
    node.send("python", b"go", time_to_live=0.001)
    node.send("python", b"stop", PATIENCE, urgent=True, time_to_live=PATIENCE)
    time.sleep(0.01)
    assert [message.payload for message in iter(inbox.try_recv, None)] == [b"stop"]
    assert counts(hive, "python")["expired"] == 1


def test_a_server_gets_no_late_request_and_outlives_a_caller_that_has_left(hive, node):
    server = node.exchange()
    server.offer("move")
    caller = hive.join("caller", requests=True)
    calls = caller.exchange()
    # The server keeps this one aside while it makes a call of its own.
    calls._start("python", "move", b"late", 0.05, False)
    with pytest.raises(hivesync.TimedOut):
        server.call("caller", "x", timeout=0.06)
    calls._start("python", "move", b"timely", PATIENCE, True)
    request = server.next(PATIENCE)
    assert request.arguments == b"timely"
    assert 0 < request.time_left < PATIENCE
    caller.close()
    server.reply(request, b"done")
    shown = counts(hive, "python")
    assert (shown["expired"], shown["replies_lost"]) == (1, 1)


def test_an_event_is_urgent_only_if_it_was_made_so(node):
    events = node.events()
    assert events.sign(20000, b"", urgent=True).urgent
    assert not events.sign(20000, b"").urgent


def test_an_event_from_a_wrong_clock_is_logged_and_counted(hive, node, caplog):
    events = node.events()
    subscription = events.subscribe(hivesync.Filter(kinds=[20000]))
    assert subscription.next(PATIENCE).name == "caught_up"
    events.publish_signed(hivesync.Event(bytes.fromhex(EVENT_OF_1970)))
    assert subscription.next(PATIENCE).name == "dropped"
    [record] = caplog.records
    assert (record.name, record.levelname) == ("hivesync", "WARNING")
    assert "set both clocks" in record.getMessage()
    assert counts(hive, "python")["events_untimely"] == 1


def test_a_daemon_thread_that_reads_does_not_abort_the_exit(hive):
    program = """
        import sys, threading
        node = hivesync.Node("a")
        table = node.table("t", [hivesync.FieldSpec("v", "f64", 2)])
        reader = node.watch("t")
        table.commit()
        imported = set(sys.modules)
        tick = next(iter(reader))
        dict(tick.items()), table.keys(), tick.to_numpy()
        assert set(sys.modules) == imported, "a late import can end in an abort"
        def follow():
            while True:
                iter(reader), tick.items()
        threading.Thread(target=follow, daemon=True).start()
    """
    for _ in range(10):
        finish(hive.python(program))
