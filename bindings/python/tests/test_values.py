"""What the package gives out can be copied, pickled, compared, hashed and printed."""

import copy
import pickle

import hivesync
import numpy as np
import pytest
from conftest import PATIENCE


def pairs(node):
    """Two unequal values of each class."""
    table = node.table("t", ["x", hivesync.FieldSpec("v", "f32", 2)])
    reader, inbox, events = node.watch("t"), node.inbox(), node.events()
    subscriber, publisher = node.subscribe("s"), node.publisher("s")

    def one_of_each(number):
        table.update(x=float("nan"), v=[number, 2])
        table.commit()
        node.send("python", b"%d" % number)
        publisher.publish(b"%d" % number)
        return [
            reader.next(PATIENCE),
            inbox.recv(PATIENCE),
            subscriber.recv(PATIENCE),
            events.sign(1, b"%d" % number, {"a": "b"}),
            events.publish(20000, b"%d" % number),
            hivesync.Delivered(number, False),
            hivesync.Marker("missed", number),
            hivesync.Member("arm", node.key, ["grasp"] * number, True),
            hivesync.FieldSpec("q", "f32", number, resolution=0.5, trajectory=True),
            hivesync.Filter(kinds=[number], authors=[node.key], tags={"a": "b", "c": None}),
            hivesync.SecretKey.generate(),
        ]

    return zip(one_of_each(1), one_of_each(2), strict=True)


def test_each_value_equals_its_copies_and_no_other(node):
    for value, other in pairs(node):
        pickled = [pickle.loads(pickle.dumps(value, protocol)) for protocol in (0, 5)]
        for twin in [copy.copy(value), copy.deepcopy(value), *pickled]:
            assert twin == value
            assert hash(twin) == hash(value)
            assert repr(twin) == repr(value)
        assert value != other
        assert value != 7
        assert repr(value) != repr(other)


def test_a_pickled_tick_keeps_all_that_it_knows_and_equals_a_dict_of_its_values(node):
    table = node.table("t", ["x", hivesync.FieldSpec("v", "u64", 2)])
    reader = node.watch("t")
    for x in (1, 2):
        table.update(x=x, v=[3, 2**64 - 1])
        table.commit(time_ns=-5)
        tick = reader.next(PATIENCE)
    twin = pickle.loads(pickle.dumps(tick))
    assert (twin.tick, twin.time_ns, twin.changed, twin.writer_alive) == (2, -5, ["x"], True)
    assert twin.committed_ns == tick.committed_ns
    assert twin.age <= tick.age
    assert tick == {"x": 2, "v": [3, 2**64 - 1]} == tick == dict(tick)
    assert tick == reader.latest()
    assert tick != {"x": 2, "v": np.zeros(2)}
    assert tick != {"x": 2}


def test_a_repr_reads_as_python_and_is_short():
    assert repr(hivesync.Delivered(0, True)) == "Delivered(unread=0, pending=True)"
    assert repr(hivesync.Filter(kinds=[1])) == "Filter(kinds=[1])"
    assert len(repr(hivesync.Sample(bytes(60_000)))) < 120


def test_an_exception_keeps_its_details_through_a_pickle(node):
    with pytest.raises(hivesync.Offline) as caught:
        node.send("nobody", b"")
    twin = pickle.loads(pickle.dumps(caught.value))
    assert (type(twin), str(twin), twin.unread) == (hivesync.Offline, str(caught.value), 0)
