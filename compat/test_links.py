"""A released bridge and today's carry everything both ways, whichever of them dials."""

import json
import os
from dataclasses import dataclass

import pytest
from hosts import PATIENCE, Host, eventually


@dataclass
class Link:
    """Two hosts, each of which calls the other `far`."""

    sender: Host
    receiver: Host


def connect(listener: Host, dialler: Host, carrier: str) -> None:
    listener_key = listener.run("keygen listener.key")
    dialler_key = dialler.run("keygen dialler.key")
    # A long time-out, so that a busy machine ends no link.
    common = f"--link-timeout {PATIENCE}"
    server = listener.start(
        f"serve {common} --key listener.key --events listener-store"
        f" --listen {carrier}://127.0.0.1:0 --allow far={dialler_key}"
    )
    url = server.notices.after("listening on ")
    dialler.start(
        f"serve {common} --key dialler.key --events dialler-store"
        f" --connect far={listener_key}@{url}"
    )
    await_link(listener)
    await_link(dialler)


def await_link(host: Host) -> None:
    def is_up() -> bool:
        return any(row["kind"] == "link" and row["up"] for row in host.json("ls"))

    eventually("the link is up", is_up)


@pytest.fixture(params=["tcp", "udp"])
def carrier(request: pytest.FixtureRequest) -> str:
    return str(request.param)


@pytest.fixture(params=["released_dials", "today_dials"])
def links(request: pytest.FixtureRequest, carrier: str, released: Host, today: Host) -> list[Link]:
    """Both directions of one link."""
    if request.param == "released_dials":
        connect(today, released, carrier)
    else:
        connect(released, today, carrier)
    return [Link(released, today), Link(today, released)]


def test_tables(links: list[Link]) -> None:
    for link in links:
        link.sender.run("set arm speed=1.5 armed=true pose=[0,0,1] count:u64=18446744073709551615")
        values = {"speed": 1.5, "armed": True, "pose": [0, 0, 1], "count": 2**64 - 1}
        watcher = link.receiver.start("watch far:arm --json")
        assert json.loads(watcher.output.next())["values"] == values

        link.sender.run("set arm speed=-2.25")
        tick = json.loads(watcher.output.next())
        assert (tick["tick"], tick["values"]) == (2, values | {"speed": -2.25})

        link.sender.run("set arm added=7")
        assert json.loads(watcher.output.next())["values"]["added"] == 7


# The last needs many datagrams.
PAYLOADS = ["first", "second", "long" * 10_000]


def test_topics(links: list[Link]) -> None:
    for link in links:
        subscriber = link.receiver.start("sub far:log")
        link.sender.run("pub log --lines --wait-subscribers 1", "\n".join(PAYLOADS))
        assert [subscriber.output.next() for _ in PAYLOADS] == PAYLOADS


def test_messages(links: list[Link]) -> None:
    for link in links:
        receiver = link.receiver.start("recv --name arm")
        for payload in PAYLOADS:
            link.sender.run(f"send far:arm --timeout {PATIENCE}", payload)
            assert receiver.output.next() == payload
        link.sender.run("send far:arm stop --urgent")
        assert receiver.output.next() == "stop"
        receiver.stop()


def test_requests(links: list[Link]) -> None:
    for link in links:
        server = link.receiver.start("answer echo --name arm")
        call = f"call far:arm --timeout {PATIENCE}"
        for payload in PAYLOADS:
            assert link.sender.run(f"{call} echo -", payload) == payload
        assert link.sender.run(f"{call} echo stop --urgent") == "stop"
        assert [row["method"] for row in link.sender.json(call)] == ["echo"]
        assert link.sender.attempt(f"{call} absent").returncode == 1
        server.stop()


def test_stored_events(links: list[Link]) -> None:
    for kind, link in enumerate(links, 1):
        subscriber = link.receiver.start(f"event subscribe --kind {kind} --json")
        event_id = link.sender.run(f"event publish --kind {kind} --tag mission=7 landed")
        event = json.loads(subscriber.output.next())
        assert (event["id"], event["text"]) == (event_id, "landed")
        assert event["tags"] == [["mission", "7"]]

    def are_level() -> bool:
        stores = links[0].sender.json("event stores")
        heads = {(store["events"], store["digest"]) for store in stores}
        return len(stores) == 2 and len(heads) == 1 and stores[0]["events"] == 2

    eventually("both stores have both events", are_level)


def test_ephemeral_events(links: list[Link]) -> None:
    for kind, link in enumerate(links, 20_000):
        assert hear_ephemeral(link, kind) == "stop"


def hear_ephemeral(link: Link, kind: int) -> str:
    subscriber = link.receiver.start(f"event subscribe --kind {kind} --json")

    # One that is published before the subscription has crossed the link is lost.
    def is_heard() -> bool:
        link.sender.run(f"event publish --kind {kind} stop")
        return bool(subscriber.output.seen)

    eventually("an event is heard", is_heard)
    return str(json.loads(subscriber.output.next())["text"])


def test_a_time_to_live_is_refused_and_a_late_request_is_not_sent(links: list[Link]) -> None:
    [link] = [link for link in links if link.sender.program == os.environ["HIVESYNC_TODAY"]]
    server = link.receiver.start("answer echo --name arm")
    refusal = link.sender.attempt(f"send far:arm go --time-to-live {PATIENCE} --timeout {PATIENCE}")
    assert refusal.returncode == 1
    assert "older bridge" in refusal.stderr

    assert link.sender.attempt("call far:arm echo late --timeout 0").returncode == 3
    assert link.sender.run(f"call far:arm echo timely --timeout {PATIENCE}") == "timely"
    assert server.output.next() == "timely"


def test_a_table_with_new_types_is_refused_and_the_link_stays_up(
    links: list[Link], released: Host, today: Host
) -> None:
    today.run("set plain x=1")
    today.run("set grows x=1")
    today.run("set typed status:text=ok")
    refusal = released.attempt(f"get far:typed --timeout {PATIENCE}")
    assert "does not export" in refusal.stderr

    watcher = released.start("watch far:grows --json")
    assert json.loads(watcher.output.next())["values"] == {"x": 1}
    today.run("set grows n:u8=3")
    watcher.notices.after("does not export")

    assert released.run(f"get far:plain --timeout {PATIENCE}") == "x=1"
    assert "too old" in today.attempt("ls far").stderr
    assert [row["connections"] for row in today.json("ls") if row["kind"] == "link"] == [1]
