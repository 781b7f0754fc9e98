import logging
import threading

import hivesync
import pytest
from conftest import PATIENCE, finish
from hivesync import Entry
from test_types import Box, Mode


def test_parameters_of_every_type_are_checked_set_and_watched(hive, node):
    def check(box):
        if not box.label:
            raise ValueError("it needs a label")

    arm = hive.join("arm")
    kp = arm.param("kp", 40.0, min=0, max=200, unit="N/m")
    mode = arm.param("mode", Mode.IDLE)
    box = arm.param("box", Box("cup", (1, 2)), validate=check)
    arm.param("weights", [1, 0.5], validate=lambda weights: sum(weights) <= kp.value)
    params = node.params("arm")
    assert [params.next(PATIENCE).name for _ in range(4)] == ["box", "kp", "mode", "weights"]

    params.set_all({"kp": 2, "mode": Mode.HOMING_DONE, "box": {"label": "mug"}})
    assert kp.together(lambda: (kp.value, mode.value)) == (2.0, Mode.HOMING_DONE)
    assert box.value == Box("mug", (1, 2))
    for name, value, reason in [
        ("kp", 201, "201 is above its maximum of 200"),
        ("box", {"label": ""}, "it needs a label"),
        ("weights", [1, 2], "its owner's check has failed"),
    ]:
        with pytest.raises(hivesync.ParamRefused) as refusal:
            params.set(name, value)
        assert (refusal.value.name, refusal.value.reason) == (f"arm/{name}", reason)
    with pytest.raises(hivesync.ParamRefused):
        kp.value = -1
    kp.value = 3
    assert hive.run("param get arm/kp") == "3\n"
    params.reset("kp")
    assert (params.get("kp"), params.list()[1].spec.unit) == (40, "N/m")
    with pytest.raises(hivesync.NotFound):
        params.get("ki")


def test_a_value_outlives_its_hive_and_a_bad_entry_is_logged(hive, tmp_path, caplog):
    code = f"""
        with hivesync.Node("arm", state_directory={str(tmp_path)!r}) as node:
            node.param("kp", 1.0, persist=True).value = 7
    """
    finish(hive.python(code))
    hive.run("clean")
    with hive.join("arm", state_directory=tmp_path) as arm:
        assert arm.param("kp", 1.0, persist=True).value == 7
    with hive.join("arm", state_directory=tmp_path) as arm, caplog.at_level(logging.WARNING):
        assert arm.param("kp", 1.0, max=5, persist=True).value == 1
    assert "line 1: 7 is above its maximum of 5" in caplog.text


def test_forgetting_a_node_while_its_validator_runs_does_not_deadlock(hive, node):
    is_running = threading.Event()

    def slow(value):
        if value:
            is_running.set()
            threading.Event().wait(0.2)

    arm = hivesync.Node("arm", hive.path)
    arm.param("kp", 0, validate=slow)
    setter = threading.Thread(target=node.params("arm").set, args=("kp", 1))
    setter.start()
    assert is_running.wait(PATIENCE)
    del arm
    setter.join()
    assert node.params("arm").list() == []


def test_the_directory_tells_what_comes_and_goes(node):
    directory = node.directory()
    assert directory.entries() == [Entry("node", "python")]
    with node.param("kp", 1), node.publisher("log", hivesync.Log):
        added = {directory.next(PATIENCE).entry for _ in range(2)}
        assert added == {Entry("param", "python/kp"), Entry("topic", "log")}
        assert node.describe("log").schema.name == "rcl_interfaces/msg/Log"
        assert node.describe("python/kp").fields[0].field_type == "i64"
    assert not directory.next(PATIENCE).is_added
    with pytest.raises(hivesync.NotFound):
        node.describe("log")


def test_a_peer_is_listed_described_and_tuned_as_far_as_it_exports(hive):
    base_hive = hive.link_to_base("--export table:pose --export param:* --export param-set:arm/kp")
    arm = hive.join("arm")
    kp, kd = arm.param("kp", 40.0, unit="N/m"), arm.param("kd", 4.0)
    hive.run("set pose x=1")
    hive.run("set secret x=1")

    with hivesync.Node("operator", base_hive) as base:
        directory = base.directory("rover")
        names = {directory.next(PATIENCE).entry.name for _ in range(3)}
        assert names == {"rover:pose", "rover:arm/kp", "rover:arm/kd"}
        assert base.describe("rover:arm/kp", timeout=PATIENCE).fields[0].unit == "N/m"
        params = base.params("rover:arm")
        params.set("kp", 55, timeout=PATIENCE)
        with pytest.raises(hivesync.ParamRefused, match="does not let this hive set it"):
            params.set("kd", 5, timeout=PATIENCE)
    assert (kp.value, kd.value) == (55, 4)
