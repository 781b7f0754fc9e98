import asyncio
import copy
import json
import pickle

import hivesync
import pytest
from conftest import PATIENCE, eventually
from hivesync import Event, Filter, GCounter, LwwRegister, OrSet, PnCounter, SecretKey, Token


def test_events_cross_a_rust_store(hive, node):
    hive.run("keygen robot.key")
    key = SecretKey.load(hive.scratch / "robot.key")
    hive.start("serve --events store")
    eventually(lambda: "events" in [member.name for member in node.members()])
    events = node.events(key=key)
    receipt = events.publish(1, b"landed", {"mission": "7", "crew": ["a", "b"]}, timeout=PATIENCE)
    assert (receipt.outcome, receipt.stores) == ("stored", ["events"])
    stored = json.loads(hive.run("event query --json"))
    assert (stored["id"], stored["author"], stored["text"]) == (receipt.id, key.public, "landed")

    log = events.subscribe(Filter(kinds=[1], tags={"mission": None}))
    first = next(item for item in log if isinstance(item, Event))
    assert first.tags == [("mission", ["7"]), ("crew", ["a", "b"])]
    assert log.next(PATIENCE).name == "caught_up"
    hive.run("event publish --kind 1 --tag mission=8 flying")
    assert log.next(PATIENCE).tag("mission") == "8"

    def contents(*filters, **options):
        return [event.content for event in events.query(*filters, timeout=PATIENCE, **options)]

    assert contents() == [b"landed", b"flying"]
    assert (
        contents(Filter(authors=[key.public]))
        == contents(Filter(until_ns=first.created_at_ns))
        == [b"landed"]
    )
    assert contents(newest_first=True, limit=1) == [b"flying"]
    assert events.publish_signed(Event(bytes(first)), timeout=PATIENCE).outcome == "duplicate"


def test_a_forged_event_is_rejected(node):
    signed = bytes(node.events().sign(1, b"stop"))
    with pytest.raises(hivesync.Rejected) as rejection:
        Event(signed.replace(b"stop", b"go!!"))
    assert rejection.value.reason == "invalid"


def test_ephemeral_events_need_no_store(hive, node):
    stops = node.events().subscribe(Filter(kinds=[20000]))
    assert hive.join("other").events().publish(20000, b"stop").outcome == "sent"
    assert next(item for item in stops if isinstance(item, Event)).content == b"stop"


def test_an_empty_choice_is_not_taken_for_any():
    for argument in ({"kinds": []}, {"authors": []}, {"tags": {"mission": []}}):
        with pytest.raises(hivesync.Invalid, match="None"):
            Filter(**argument)


def test_tokens_that_python_makes_hold_at_a_store_until_they_are_revoked(hive, node):
    root, lead, robot = (SecretKey.generate() for _ in range(3))
    wide = Token.issue(root, lead.public, ["events:*:*"], lasting=3600)
    narrow = wide.delegate(lead, robot.public, ["events:1:publish"], uses=5, networks=["127.0.0.1"])
    assert narrow == Token(str(narrow)) == pickle.loads(pickle.dumps(narrow))
    assert (narrow.root, narrow.holder) == (root.public, robot.public)
    assert narrow.allows("events:1:publish")
    assert not narrow.allows("events:1:read")
    (hive.scratch / "robot.token").write_text(str(narrow))
    shown = json.loads(hive.run("token show robot.token --json").splitlines()[1])
    terms = narrow.delegations[1]
    assert (shown["uses"], shown["networks"]) == (terms.uses, list(terms.networks))
    assert terms.networks == ("127.0.0.1/32",)
    with pytest.raises(hivesync.Rejected, match="only narrow"):
        narrow.delegate(robot, lead.public, ["events:*:*"])
    for never in [{"uses": 0}, {"lasting": -1}, {"networks": []}]:
        with pytest.raises(hivesync.Invalid):
            Token.issue(root, lead.public, ["events:*:*"], **never)

    hive.start(f"serve --events store --events-trust {root.public}")
    events = node.events(key=robot, token=narrow)
    assert events.publish(1, b"landed", timeout=PATIENCE).outcome == "stored"
    node.events(key=root).revoke(wide, timeout=PATIENCE)
    with pytest.raises(hivesync.Rejected, match="revoked"):
        events.publish(1, b"again", timeout=PATIENCE)


def test_crdts_merge_the_parts_of_two_processes(hive, node):
    hive.start("serve --events store")
    other = hive.python("""
        events = hivesync.Node("other").events()
        values = hivesync.GCounter(), hivesync.PnCounter(), hivesync.LwwRegister(), hivesync.OrSet()
        values[0].add(events.author, 2**64 - 1)
        values[1].add(events.author, -5)
        values[2].set(events.author, b"theirs")
        values[3].add(events.author, b"a")
        for value in values:
            events.save("shared", value, timeout=60)
        events.publish(39000, b"no part", {"d": "g-counter/other"})
    """)
    assert other.wait(PATIENCE) == 0, other.stderr.read()
    events = node.events()
    kinds = [GCounter, PnCounter, LwwRegister, OrSet]
    grown, count, register, things = values = [events.load("shared", of) for of in kinds]
    assert [it.value for it in values] == [2**64 - 1, -5, b"theirs", {b"a"}]
    assert events.load("other", GCounter) == GCounter()
    before = copy.copy(count)
    grown.add(events.author)
    count.add(events.author, 7)
    register.set(events.author, b"ours")
    things.add(events.author, b"b")
    assert things.remove(events.author, b"a")
    assert b"b" in things
    for value in values:
        events.save("shared", value)
    assert [events.load("shared", of).value for of in kinds] == [2**64, 2, b"ours", {b"b"}]
    before.merge(count)
    before.merge(before)
    assert (before, repr(before), register.writer) == (count, "<PnCounter 2>", events.author)
    with pytest.raises(TypeError):
        events.load("shared", dict)


def test_events_can_be_awaited_without_holding_up_the_loop(hive, node):
    events = node.events()

    async def main():
        log = events.subscribe(Filter(kinds=[1]))
        publishing = asyncio.create_task(events.publish_async(1, b"landed", timeout=PATIENCE))
        # It waits for a store, which only this loop can start.
        await asyncio.sleep(0.05)
        hive.start("serve --events store")
        receipt = await publishing
        event = await anext(item async for item in log if isinstance(item, Event))
        assert [event] == await events.query_async(Filter(kinds=[1]))
        assert event.id == receipt.id
        assert (await events.publish_signed_async(event)).outcome == "duplicate"
        count = await events.load_async("count", GCounter)
        count.add(events.author, 3)
        await events.save_async("count", count)
        return (await events.load_async("count", GCounter)).value

    assert asyncio.run(main()) == 3
