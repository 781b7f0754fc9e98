import json
from concurrent.futures import ThreadPoolExecutor

import hivesync
import numpy as np
import pytest
from conftest import PATIENCE, eventually, finish


def test_messages_cross_to_rust_and_back(hive, node):
    with pytest.raises(hivesync.Offline, match="rust"):
        node.send("rust", b"early")
    receiver = hive.start("recv --name rust --count 2")
    eventually(lambda: "rust" in [member.name for member in node.members()])
    assert not node.send("rust", bytearray(b"one")).pending
    node.send("rust", np.frombuffer(b"t-w-o", np.uint8)[::2])
    assert finish(receiver) == "one\ntwo\n"

    hive.run("send python hello")
    node.send(node.key, b"")
    inbox = node.inbox()
    got = {message.payload: message for message in (inbox.recv(PATIENCE), inbox.recv(PATIENCE))}
    assert set(got) == {b"hello", b""}
    assert (got[b""].sender, got[b""].sender_name, inbox.try_recv()) == (node.key, "python", None)


def test_topics_cross_to_rust_and_back(hive, node):
    subscriber = node.subscribe("in")
    hive.run("pub in hello")
    sample = subscriber.recv(PATIENCE)
    assert (sample.payload, sample.missed) == (b"hello", 0)
    listener, publisher = hive.start("sub out --count 1"), node.publisher("out")
    eventually(lambda: publisher.subscribers == 1)
    publisher.publish(b"back")
    assert finish(listener) == "back\n"


def fill(node, to):
    while True:
        try:
            node.send(to, bytes(10_000))
        except hivesync.Full:
            return


def test_a_send_waits_for_room_and_only_failures_count(hive, node):
    inbox = hive.join("slow").inbox()
    fill(node, "slow")
    with ThreadPoolExecutor() as pool:
        sent = pool.submit(node.send, "slow", b"last" * 2500, timeout=None)
        with pytest.raises(hivesync.Full):
            node.send("slow", bytes(10_000), timeout=0.1)
        while inbox.recv(PATIENCE).payload[:4] != b"last":
            pass
        assert sent.result().unread == 0
    listed = [json.loads(line) for line in hive.run("ls --json").splitlines()]
    assert [it["sends_full"] for it in listed if it.get("name") == "python"] == [2]


def test_requests_cross_to_rust_and_back(hive, node):
    exchange = node.exchange()
    exchange.offer("double", "Says it twice")
    caller = hive.start("call python double ab")
    request = exchange.next(PATIENCE)
    exchange.reply(request, request.arguments * 2)
    assert finish(caller).strip() == "abab"
    with pytest.raises(hivesync.Invalid, match="already"):
        exchange.reply(request)

    hive.start("answer grasp held --name arm --capability grip")
    eventually(lambda: node.members("grip"))
    assert exchange.call("arm", "grasp", b"cup", PATIENCE) == b"held"
    assert list(exchange.methods_of("arm", PATIENCE)) == ["grasp"]
    with pytest.raises(hivesync.Fault) as fault:
        exchange.call("arm", "fly")
    assert fault.value.code == hivesync.Fault.UNKNOWN_METHOD


def test_threads_share_an_exchange(hive, node):
    client, server = node.exchange(), hive.join("server", requests=True).exchange()
    server.offer("echo")
    with ThreadPoolExecutor(8) as pool:
        calls = [pool.submit(client.call, "server", "echo", bytes([n])) for n in range(8)]
        for request in reversed([server.next(PATIENCE) for _ in calls]):
            if request.arguments == b"\x07":
                server.fail(request, "no sevens", 107)
            else:
                server.reply(request, request.arguments)
    assert [call.result() for call in calls[:7]] == [bytes([n]) for n in range(7)]
    assert (calls[7].exception().code, calls[7].exception().message) == (107, "no sevens")
    with pytest.raises(hivesync.TimedOut):
        client.call("server", "echo", timeout=0.01)


def test_only_a_node_that_asks_for_capture_publishes_what_it_reads(hive, node):
    for name, capture in [("open", True), ("private", False)]:
        copies = node.subscribe(f"hivesync/captured/{name}")
        inbox = hive.join(name, capture=capture).inbox()
        node.send(name, b"stop")
        assert inbox.recv(PATIENCE).payload == b"stop"
        found = [(it.value["other"], it.value["payload"]) for it in iter(copies.try_recv, None)]
        assert found == ([("python", b"stop")] if capture else [])
