"""Today's command opens what the released one has written."""

import json
import socket
from typing import Any

import pytest
from hosts import PATIENCE, Host


def test_keys(released: Host, today: Host) -> None:
    key = released.run("keygen robot.key")
    assert today.run("key robot.key") == key
    for form in ["hex", "base58", "bech32"]:
        assert today.run("key " + released.run(f"key robot.key --format {form}")) == key
        secret = released.run(f"key robot.key --format {form} --secret")
        assert today.run(f"keygen {form}.key --import", secret) == key


def assert_keeps(old: list[Any], new: list[Any]) -> None:
    """Each row has the members and values that it had. It may have more."""
    assert old
    assert len(new) == len(old)
    for old_row, new_row in zip(old, new, strict=True):
        assert {member: new_row[member] for member in old_row} == old_row


def test_an_event_store_with_its_settings_and_a_token(released: Host, today: Host) -> None:
    root = released.run("keygen root.key")
    robot = released.run("keygen robot.key")
    token = released.run(f"token grant events:*:* --key root.key --to {robot} --expires 1h")
    (released.directory / "robot.token").write_text(token)
    (released.directory / "serve.toml").write_text(
        f'[events]\ndirectory = "store"\nretention = "30d"\ntrust = ["{root}"]\n'
    )
    assert_keeps(released.json("token show robot.token"), today.json("token show robot.token"))

    robot_flags = "--key robot.key --token robot.token"
    server = released.serve("--config serve.toml")
    for event in ["1 --tag mission=7 landed", "10000 slow", "10000 fast"]:
        released.run(f"event publish {robot_flags} --kind {event}")
    events = released.json(f"event query {robot_flags}")
    # A kill leaves the last events in the database's log, which must be read too.
    server.process.kill()
    server.process.wait()

    assert_keeps(events, today.json("event query --dir store"))
    today.serve("--config serve.toml")
    assert_keeps(events, today.json(f"event query {robot_flags}"))
    today.run(f"event publish {robot_flags} --kind 10000 parked")
    assert today.run(f"event query {robot_flags} --content") == "landed\nparked"


@pytest.mark.parametrize("file", ["run.mcap", "run.csv"])
def test_recordings(released: Host, today: Host, file: str) -> None:
    rows = [
        "time,speed,armed,pose[0],pose[1]",
        "0.001,1.5,true,0,1",
        "0.002,-2.25,false,0.5,1",
    ]
    (released.directory / "source.csv").write_text("\n".join(rows))
    recorder = released.start(f"record arm -o {file} --ticks 2")
    released.run("play source.csv --table arm --wait-readers 1")
    recorder.finish()

    watcher = today.start("watch arm --csv --ticks 2")
    today.run(f"play {file} --table arm --wait-readers 1")
    played = [watcher.output.next() for _ in rows]
    assert played == [f"{tick},{row}" for tick, row in zip(["tick", 1, 2], rows, strict=True)]


def test_the_last_values_of_a_hive_that_no_process_is_in(released: Host, today: Host) -> None:
    released.run("set arm speed=1.5 pose=[0,0,1]")
    today.hive = released.hive
    assert today.json("get arm")[0]["values"] == {"speed": 1.5, "pose": [0, 0, 1]}


def test_live_processes_of_both_versions_refuse_each_other(released: Host, today: Host) -> None:
    today.hive = released.hive
    for first, second in [(released, today), (today, released)]:
        node = first.start("recv --name arm")
        node.notices.after("receiving as")
        refusal = second.attempt("set t x=1")
        assert refusal.returncode == 1
        assert "version 1" in refusal.stderr
        assert "version 2" in refusal.stderr
        node.process.kill()
        node.process.wait()


def ask_agent(host: Host, question: dict[str, str]) -> Any:
    """Starts a relay and an agent with the file of contacts, and asks the agent one thing."""
    relay = host.start("serve --arp-listen 127.0.0.1:0")
    address = relay.notices.after("ws://").split()[0]
    agent = host.start(
        f"agent --relay ws://{address} --listen tcp://127.0.0.1:0 --contacts contacts.toml"
    )
    port = int(agent.notices.after("listening on tcp://127.0.0.1:"))
    with socket.create_connection(("127.0.0.1", port), PATIENCE) as api:
        api.sendall(json.dumps(question).encode() + b"\n")
        answer = json.loads(api.makefile().readline())
    agent.stop()
    return answer


def test_contacts(released: Host, today: Host) -> None:
    contact = {"name": "base", "pubkey": released.run("keygen base.key"), "notes": "the operator"}
    ask_agent(released, {"cmd": "contact_add", **contact})
    assert_keeps([contact], ask_agent(today, {"cmd": "contact_list"})["contacts"])
