"""Deadlines, failures, and the types of services."""

import json
import os
import time
from pathlib import Path

import pytest
from hosts import eventually

SET_BOOL = "std_srvs/srv/SetBool"
TRIGGER = "std_srvs/srv/Trigger"


def test_a_call_into_ros_has_a_deadline_and_a_clear_error(host):
    peer = host.peer("kilted")
    peer.serve("slow", SET_BOOL, {"success": True}, delay=1)
    host.gateway("--import-service slow")
    eventually(lambda: host.objects("call", "ros2"))

    wrong = host.attempt("call", "ros2", "slow", '{"date": true}')
    assert "the arguments must be JSON of the type {data: bool}" in wrong.stderr
    assert host.attempt("call", "ros2", "slow", "--timeout=0.2").returncode != 0
    eventually(lambda: host.route("/slow")["dropped"] == 1)
    assert json.loads(host.run("call", "ros2", "slow"))["success"]

    peer.leave()
    eventually(lambda: not host.objects("call", "ros2"))


def test_a_request_that_was_lost_is_not_repeated_after_its_deadline(host):
    peer = host.peer("kilted")
    peer.serve("enable", SET_BOOL, {"success": True})
    host.gateway("--import-service enable")
    eventually(lambda: host.objects("call", "ros2"))
    host.run("call", "ros2", "enable")

    host.shell("ip link set lo down")
    assert host.attempt("call", "ros2", "enable", '{"data": true}', "--timeout=0.5").returncode
    eventually(lambda: host.route("/enable")["dropped"] == 1)
    time.sleep(1)
    host.shell("ip link set lo up")
    eventually(lambda: not host.attempt("call", "ros2", "enable", "--timeout=2").returncode)
    assert {it["data"] for it in peer.messages("enable")} == {False}


def test_a_method_with_no_type_is_a_trigger_that_can_fail(host):
    host.python("""
        exchange = hivesync.Node("arm", requests=True).exchange()
        for method in ("home", "break", "hang"):
            exchange.offer(method)
        unanswered = []
        for request in exchange:
            if request.method == "home":
                exchange.reply(request, b"at home")
            elif request.method == "break":
                exchange.fail(request, "the motor is off")
            else:
                unanswered.append(request)
    """)
    (host.scratch / "ros2.toml").write_text('[services."arm/hang"]\ncall_timeout = "200ms"\n')
    host.gateway("--export-service arm/* --config ros2.toml")
    peer = host.peer("jazzy")
    assert peer.call("arm/home", TRIGGER, {}) == {"success": True, "message": "at home"}
    for method, said in [("break", "the motor is off"), ("hang", "timed out")]:
        response = peer.call(f"arm/{method}", TRIGGER, {})
        assert (response["success"], said in response["message"]) == (False, True)


@pytest.mark.parametrize("kind", ["kilted", "jazzy"])
def test_json_needs_a_services_type(host, kind):
    peer = host.peer(kind)
    peer.serve("basic", "test_msgs/srv/BasicTypes", {"string_value": "out"})
    prefix = Path(os.environ["HIVESYNC_ROS2_PEERS"]) / kind
    host.gateway("--import-service basic --name bare")
    host.gateway("--import-service basic", AMENT_PREFIX_PATH=str(prefix))
    eventually(lambda: host.objects("call", "ros2") and host.objects("call", "bare"))
    assert (
        json.loads(host.run("call", "ros2", "basic", "{int8_value: -3}"))["string_value"] == "out"
    )
    assert peer.messages("basic")[0]["int8_value"] == -3
    assert "--types" in host.attempt("call", "bare", "basic").stderr
