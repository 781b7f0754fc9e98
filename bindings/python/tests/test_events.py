import json

import hivesync
import pytest
from conftest import PATIENCE, eventually
from hivesync import Event, Filter, SecretKey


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
