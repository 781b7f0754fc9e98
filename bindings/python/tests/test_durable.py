import asyncio
import json
import pickle

import hivesync
import pytest
from conftest import PATIENCE, eventually, finish


def outbox(hive):
    rows = map(json.loads, hive.run("ls --json").splitlines())
    return next((row for row in rows if row["kind"] == "outbox"), {})


def test_a_durable_message_waits_and_keeps_its_id(hive, node):
    with pytest.raises(hivesync.Offline, match="serve --outbox"):
        node.send_durable("log", b"x", timeout=0)
    hive.start("serve --outbox out --outbox-max-bytes 8KiB")
    first = node.send_durable("log", b"one", PATIENCE)
    second = asyncio.run(node.send_durable_async("log", b"two", time_to_live=3600))
    with pytest.raises(hivesync.Rejected, match="full"):
        node.send_durable("log", b"three")

    got = json.loads(hive.run("recv --name log --count 1 --json"))
    assert (got["id"], got["text"], got["sender"]) == (first, "one", node.key)
    with hive.join("log").inbox() as inbox:
        message = inbox.recv(PATIENCE)
        inbox.decline()
        assert inbox.recv(PATIENCE) == message == pickle.loads(pickle.dumps(message))
    assert (message.id, message.payload, message.sender_name) == (second, b"two", "python")
    eventually(lambda: outbox(hive)["messages"] == 0)


RECEIVE = "inbox = node.inbox(); print(inbox.recv(60).payload.decode())"


def test_a_receiver_that_an_exception_ends_gets_its_message_again(hive, node):
    hive.start("serve --outbox out")
    for payload in [b"one", b"two"]:
        node.send_durable("log", payload, PATIENCE)
    for program in [
        f'with hivesync.Node("log") as node: {RECEIVE}; 1 / 0',
        f'node = hivesync.Node("log"); {RECEIVE}; 1 / 0',
        'with hivesync.Node("log") as node: print(node.inbox().recv(60).payload.decode()); 1 / 0',
        'with hivesync.Node("log") as n:\n for it in n.inbox(): print(it.payload.decode()); 1 / 0',
        f'def main(): node = hivesync.Node("log"); {RECEIVE}; 1 / 0\nmain()',
    ]:
        child = hive.python(program)
        output, errors = child.communicate(timeout=PATIENCE)
        assert (output, child.returncode) == ("one\n", 1), errors
    assert finish(hive.python(f'with hivesync.Node("log") as node: {RECEIVE}')) == "one\n"
    program = f'node = hivesync.Node("log"); {RECEIVE}; inbox.acknowledge()'
    assert finish(hive.python(program)) == "two\n"
    eventually(lambda: outbox(hive)["messages"] == 0)


def test_an_inbox_that_is_opened_for_each_message_gives_each_once(hive, node):
    hive.start("serve --outbox out")
    for number in range(3):
        node.send_durable("log", bytes([number]), PATIENCE)
    with hive.join("log") as log:
        assert [log.inbox().recv(PATIENCE).payload[0] for _ in range(3)] == [0, 1, 2]
    eventually(lambda: outbox(hive)["messages"] == 0)
