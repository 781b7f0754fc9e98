"""Types, tables, and subscribing only on demand."""

import os
import time
from pathlib import Path

import pytest
from hosts import eventually

STRING = "std_msgs/msg/String"
JOINTS = "sensor_msgs/msg/JointState"
ROW = "farm_msgs/msg/Row"


def table(host, name):
    return next((it["values"] for it in host.objects("get", name)), {})


def test_with_no_pattern_it_lists_what_it_could_carry(host):
    peer = host.peer("kilted")
    peer.advertise("chatter", STRING)
    peer.serve("enable", "std_srvs/srv/SetBool", {})
    host.run("set", "goal", "x=1", "y=2", "z=3")

    def listed():
        rows = [(it["flag"], it["name"], it["type"]) for it in host.objects("ros2", "--seconds=1")]
        return len(rows) == 4 and rows

    assert eventually(listed) == [
        ("--import", "chatter", STRING),
        ("--import", "parameter_events", "rcl_interfaces/msg/ParameterEvent"),
        ("--import-service", "enable", "std_srvs/srv/SetBool"),
        ("--export", "goal", "geometry_msgs/msg/Vector3"),
    ]
    assert [it["name"] for it in host.objects("ls")] == ["goal"]


@pytest.mark.parametrize("kind", ["kilted", "jazzy"])
def test_a_node_describes_a_type_that_the_gateway_lacks(host, kind):
    host.gateway("--import nested --as-table basic")
    peer = host.peer(kind)
    peer.advertise("nested", "test_msgs/msg/UnboundedSequences")
    peer.advertise("basic", "test_msgs/msg/Empty")
    values = {"string_values": ["a", ""], "basic_types_values": [{"int64_value": -(2**63)}]}
    nested = host.start("sub", "nested", "--json")
    received = peer.publish_until("nested", values, nested.taken)[0]["value"]
    assert received["string_values"] == ["a", ""]
    assert received["basic_types_values"][0]["int64_value"] == -(2**63)
    assert received["uint64_values_default"] == [0, 1, 2**64 - 1]
    peer.publish_until("basic", {}, lambda: table(host, "basic"))


def test_an_unknown_type_is_reported_once_and_found_when_its_file_is_there(host):
    package = host.scratch / "workspace/src/farm_msgs/msg"
    package.mkdir(parents=True)
    peer = host.peer("cyclone")
    peer.advertise("row", ROW)
    peer.advertise("chatter", STRING)
    gateway = host.gateway("--import * --types workspace")
    problem = eventually(lambda: host.route("/row").get("problem"))
    assert "farm_msgs/msg/Row.msg was not found" in problem
    assert "--types" in problem
    peer.publish_until("chatter", {"data": "ok"}, host.start("sub", "chatter", "--json").taken)

    (package / "Row.msg").write_text("string crop\ngeometry_msgs/Vector3[] plants\n")
    row = {"crop": "leek", "plants": [{"x": 1.0, "y": 2.0, "z": 0.0}]}
    samples = peer.publish_until("row", row, host.start("sub", "row", "--json").taken)
    assert samples[0]["value"] == row
    assert (gateway.log().count("was not found"), host.route("/row")["errors"]) == (1, 1)


def test_a_sourced_workspace_has_types(host):
    package = host.scratch / "install/share/farm_msgs/msg"
    package.mkdir(parents=True)
    (package / "Row.msg").write_text("string crop\nshape_msgs/Plane[] plants\n")
    kilted = Path(os.environ["HIVESYNC_ROS2_PEERS"]) / "kilted"
    host.gateway("--import row", AMENT_PREFIX_PATH=f"{host.scratch}/install:{kilted}")
    peer = host.peer("cyclone")
    peer.advertise("row", ROW)
    samples = peer.publish_until("row", {"crop": "leek"}, host.start("sub", "row", "--json").taken)
    assert samples[0]["value"] == {"crop": "leek", "plants": []}


def test_malformed_messages_are_reported_once_and_counted(host):
    gateway = host.gateway("--import chatter")
    peer = host.peer("kilted")
    peer.advertise("chatter", STRING)
    chatter = host.start("sub", "chatter", "--json")
    peer.publish_until("chatter", {"data": "before"}, chatter.taken)
    for _ in range(3):
        peer.publish_raw("chatter", "00010000ffffff7f41424344")
    peer.publish("chatter", {"data": "after"})
    eventually(lambda: chatter.next()["value"]["data"] == "after")
    eventually(lambda: host.route("/chatter")["errors"] == 3)
    assert gateway.log().count("WARN") == 1
    assert "dropping a message that is no std_msgs/msg/String" in host.run("ls")


def test_a_tables_lists_grow(host):
    host.gateway("--as-table joint_states --resolution 0.001")
    peer = host.peer("kilted")
    peer.advertise("joint_states", JOINTS)
    for count in (2, 100, 3):
        names = [f"{'long_' * count}{index}" for index in range(count)]
        message = {
            "header": {"stamp": {"sec": count}},
            "name": names,
            "position": [0.12345] * count,
        }

        def has_arrived(names=names):
            return table(host, "joint_states").get("name") == names

        peer.publish_until("joint_states", message, has_arrived)
        assert table(host, "joint_states")["position"] == [0.12345] * count
        assert (
            host.python('print(node.watch("joint_states").latest().time_ns)').next()
            == count * 10**9
        )


def test_a_tables_lists_grow_as_far_as_its_limit(host):
    host.gateway("--as-table scan")
    peer = host.peer("kilted")
    peer.advertise("scan", "sensor_msgs/msg/LaserScan")
    peer.publish_until(
        "scan", {"ranges": [1.0] * 40_000}, lambda: len(table(host, "scan").get("ranges", [])) > 8
    )
    host.start("watch", "scan")
    problem = peer.publish_until(
        "scan", {"ranges": [1.0] * 70_000}, lambda: host.route("/scan")["problem"]
    )
    assert "--import in place of --as-table" in problem
    assert len(table(host, "scan")["ranges"]) == 40_000


def test_sub_mentions_a_topic_that_has_turned_into_a_bulk_one(host):
    host.gateway("--import map")
    peer = host.peer("kilted")
    peer.advertise("map", "std_msgs/msg/UInt8MultiArray", latched=True)
    peer.publish("map", {"data": {"length": 100_000}})
    plain = host.start("sub", "map")
    eventually(lambda: "give --bulk" in plain.log())


def test_a_latched_publishers_history_is_not_repeated_when_a_volatile_one_leaves(host):
    host.gateway("--import chatter")
    latched, volatile = host.peer("kilted"), host.peer("kilted")
    latched.advertise("chatter", STRING, latched=True)
    volatile.advertise("chatter", STRING)
    chatter = host.start("sub", "chatter", "--json")
    volatile.publish_until("chatter", {"data": "volatile"}, chatter.taken)
    latched.publish_until("chatter", {"data": "old"}, lambda: "'old'" in str(chatter.taken()))
    # Whatever else of that is on its way comes before this.
    latched.publish("chatter", {"data": "mark"})
    eventually(lambda: chatter.next()["value"]["data"] == "mark")
    volatile.publish("chatter", {"data": "last"})
    eventually(lambda: chatter.next()["value"]["data"] == "last")
    volatile.leave()
    eventually(lambda: len(latched.publishers_of("chatter")) == 1)
    time.sleep(0.5)
    latched.publish("chatter", {"data": "new"})
    assert chatter.next()["value"]["data"] == "new"


def test_it_subscribes_only_while_somebody_reads_and_repeats_nothing_old(host):
    host.gateway("--import chatter")
    peer = host.peer("kilted")
    peer.advertise("chatter", STRING)
    eventually(lambda: host.route("/chatter").get("state") == "no reader")
    assert peer.subscribers("chatter") == 0
    for word in ("first", "second"):
        chatter = host.start("sub", "chatter", "--json")
        samples = peer.publish_until("chatter", {"data": word}, chatter.taken)
        assert {it["value"]["data"] for it in samples} == {word}
        chatter.kill()
        eventually(lambda: peer.subscribers("chatter") == 0)


def test_each_latched_publisher_reaches_each_late_subscriber(host):
    host.gateway("--import tf_static")
    for frame in ("lidar", "camera"):
        peer = host.peer("cyclone")
        peer.advertise("tf_static", "tf2_msgs/msg/TFMessage", latched=True, depth=1)
        peer.publish("tf_static", {"transforms": [{"child_frame_id": frame}]})
    for _ in range(2):
        late, frames = host.start("sub", "tf_static", "--json"), set()
        while frames != {"lidar", "camera"}:
            frames.add(late.next()["value"]["transforms"][0]["child_frame_id"])


def test_a_publisher_may_be_killed_and_come_back_with_another_type(host):
    gateway = host.gateway("--import state")
    state = host.start("sub", "state", "--json")
    for type_name, value in [(STRING, "text"), ("std_msgs/msg/Int32", 7), (STRING, "again")]:
        peer = host.peer("kilted")
        peer.advertise("state", type_name)

        def has_arrived(value=value):
            return any(it["value"] == {"data": value} for it in state.taken())

        peer.publish_until("state", {"data": value}, has_arrived)
        peer.kill()

    peer = host.peer("jazzy")
    peer.advertise("state", STRING)
    gateway.kill()
    host.gateway("--import state")
    peer.publish_until("state", {"data": "new"}, lambda: has_arrived("new"))


def test_ros_can_drive_the_hives_clock(host):
    host.gateway("--import-clock")
    peer = host.peer("kilted")
    peer.advertise("clock", "rosgraph_msgs/msg/Clock", best_effort=True)

    def clock():
        return [it["time_ns"] for it in host.objects("ls") if it["kind"] == "clock"]

    for second in (100, 101, 5):
        wanted = [second * 10**9]
        peer.publish_until("clock", {"clock": {"sec": second}}, lambda it=wanted: clock() == it)
    peer.leave()
    eventually(lambda: not clock())


def test_discovery_keeps_to_its_domain_and_range(new_host):
    near, far = new_host("near"), new_host("far")
    near.connect(far)

    def packets_sent():
        return near.shell("grep cable: /proc/net/dev").split()[10]

    def finds(seconds=1, **variables):
        listed = near.run("ros2", "--json", f"--seconds={seconds}", **variables)
        return "chatter" in listed

    subnet = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_DOMAIN_ID": "42"}
    peer = far.peer("kilted", **subnet)
    peer.advertise("chatter", STRING)
    before = packets_sent()
    assert not finds(ROS_DOMAIN_ID="42")
    assert not finds(**subnet, ROS_LOCALHOST_ONLY="1")
    time.sleep(0.1)
    assert packets_sent() == before
    assert not finds(**subnet | {"ROS_DOMAIN_ID": "43"})
    # Its membership makes the host take in the far node's multicast.
    neighbour = near.peer("kilted", **subnet)
    eventually(lambda: neighbour.publishers_of("chatter"))
    assert not finds(ROS_DOMAIN_ID="42", seconds=4)
    assert not finds(ROS_DOMAIN_ID="42", ROS_STATIC_PEERS="10.9.0.99", seconds=4)
    eventually(lambda: finds(ROS_DOMAIN_ID="42", ROS_STATIC_PEERS="10.9.0.2"))

    near.gateway("--import chatter", **subnet)
    peer.publish_until("chatter", {"data": "far"}, near.start("sub", "chatter", "--json").taken)


def test_a_host_with_no_network_is_told_how_to_stay_on_loopback(host):
    subnet = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}
    refused = host.attempt("ros2", "--seconds=0.1", **subnet)
    assert refused.returncode != 0
    assert "bring the network up, or set ROS_LOCALHOST_ONLY=1" in refused.stderr
    host.run("ros2", "--seconds=0.1", **subnet, ROS_LOCALHOST_ONLY="1")
