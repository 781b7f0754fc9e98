"""Requests that are cancelled, and clients that leave. These write the protocol's lines by hand."""

import json

from tests.conftest import eventually

GREETING = {
    "protocolVersion": "2024-11-05",
    "capabilities": {},
    "clientInfo": {"name": "test", "version": "1"},
}


def tell(server, method, params, **more):
    message = {"jsonrpc": "2.0", "method": method, "params": params, **more}
    print(json.dumps(message), file=server.stdin, flush=True)


def call(server, number, tool, **arguments):
    tell(server, "tools/call", {"name": tool, "arguments": arguments}, id=number)


def start_busy(hive, seconds):
    """A server that is waiting on a silent topic, and has a message to send after that."""
    server = hive.start("mcp --allow-send speaker")
    tell(server, "initialize", GREETING, id=0)
    assert json.loads(server.stdout.readline())["result"]["serverInfo"]["name"] == "hivesync"
    tell(server, "notifications/initialized", {})
    call(server, 1, "read_topic", topic="silent", timeout_seconds=seconds)
    eventually(lambda: "silent" in hive.run("ls"))
    call(server, 2, "send_message", node="speaker", text="late")
    return server


def test_a_cancelled_read_ends_and_a_cancelled_action_is_not_taken(hive):
    inbox = hive.join("speaker").inbox()
    server = start_busy(hive, 30)
    for number in (2, 1):
        tell(server, "notifications/cancelled", {"requestId": number})
    call(server, 3, "send_message", node="speaker", text="next")
    assert inbox.recv(25).payload == b"next"


def test_an_action_is_not_taken_after_its_client_has_left(hive):
    inbox = hive.join("speaker").inbox()
    server = start_busy(hive, 3)
    server.communicate(timeout=60)
    assert (server.returncode, inbox.try_recv()) == (0, None)
