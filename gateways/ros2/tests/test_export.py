"""Which type a table gets, QoS, and what is never exported."""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest
from hosts import eventually
from peers.common import make_bytes, summary

STRING = "std_msgs/msg/String"
FLOAT = "std_msgs/msg/Float64"
TWIST = "geometry_msgs/msg/Twist"


def set_until(host, condition, *arguments):
    return eventually(lambda: host.run("set", *arguments) is not None and condition())


def test_a_table_takes_the_standard_type_that_fits_or_the_one_that_is_asked_for(host):
    host.run("set", "wheel/speed", "linear.x=0.5", "angular.z:f32=0.25")
    host.run("set", "target", "x=1", "y=2", "z=3")
    gateway = host.gateway("--export * --ros-node /rover/gateway")
    peer = host.peer("jazzy")
    peer.advertise("own", "geometry_msgs/msg/Vector3")
    [[_, _, *type_and_hash]] = eventually(lambda: peer.publishers_of("own"))
    eventually(lambda: peer.publishers_of("target") == [["/rover", "gateway", *type_and_hash]])
    peer.subscribe("wheel/speed", TWIST, strict=True)
    peer.subscribe("target", "geometry_msgs/msg/Point")
    twists = set_until(host, lambda: peer.messages("wheel/speed"), "wheel/speed", "linear.x=1.5")
    assert twists[0] == {
        "linear": {"x": 1.5, "y": 0, "z": 0},
        "angular": {"x": 0, "y": 0, "z": 0.25},
    }
    points = set_until(host, lambda: peer.messages("target"), "target", "x=4")
    assert points[0] == {"x": 4, "y": 2, "z": 3}
    assert [it[2] for it in peer.publishers_of("target")] == ["geometry_msgs/msg/Point"]

    gateway.process.terminate()
    assert gateway.process.wait() == 0
    eventually(lambda: peer.publishers_of("target") == [])


def test_the_settings_map_fields_to_a_type(host):
    (host.scratch / "ros2.toml").write_text("""
        [topics."arm/joints"]
        name = "/joint_states"
        type = "sensor_msgs/JointState"
        fields = { position = ["shoulder", "wrist[1]"], effort = "torques" }
        constants = { name = ["shoulder", "wrist"], header.frame_id = "base" }

        [topics.wrong]
        type = "std_msgs/msg/Bool"
        fields = { data = "x" }
    """)
    host.run("set", "wrong", "x=1")
    host.gateway("--config ros2.toml")
    peer = host.peer("kilted")
    peer.subscribe("joint_states", "sensor_msgs/msg/JointState")
    host.python("""
        arrays = [hivesync.FieldSpec(name, "f64", 2) for name in ("wrist", "torques")]
        table = node.table("arm/joints", ["shoulder", *arrays])
        table.update(shoulder=0.5, wrist=[1, 2], torques=[3, 4])
        while table.commit(1_800_000_000_000_000_007):
            time.sleep(0.02)
    """)
    message = eventually(lambda: peer.messages("joint_states"))[0]
    assert message == {
        "header": {"stamp": {"sec": 1_800_000_000, "nanosec": 7}, "frame_id": "base"},
        "name": ["shoulder", "wrist"],
        "position": [0.5, 2],
        "velocity": [],
        "effort": [3, 4],
    }
    assert host.route("/wrong", "export")["problem"] == (
        'it does not fit std_msgs/msg/Bool: cannot fill the member "data": '
        'it is bool, and the field "x" is f64'
    )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('import = "a"\nexprot = "b"', "line 2: unknown field `exprot`"),
        ('[topics.a]\nname = "/2d"', 'line 1: "2d" is not a ROS name'),
        ("[topics.a]\nfields = { x = 1 }", "a fixed value goes under `constants`"),
        ('[topics.a]\nfields = { x = "y" }', "needs a type too"),
        ('import = "rover:odom"', "names a peer"),
        ('export_service = "lamp"', "names no method"),
        ("resolution = 0.1", "choose them with --as-table"),
    ],
)
def test_a_wrong_setting_is_named(host, text, said):
    (host.scratch / "ros2.toml").write_text(text)
    done = host.attempt("ros2", "--config=ros2.toml")
    assert (done.returncode, said in done.stderr) == (2, True), done.stderr


def test_a_type_of_its_own_is_written_described_and_published(host):
    host.run("set", "gripper", "force=2.5", "status:text=open")
    host.run("set", "left-arm/state", "tool.x=1", "Mode:u8=2")
    written = host.run("ros2", "--write-msgs=src", "--seconds=0").split()
    names = ["Gripper", "LeftArmState", "LeftArmStateTool"]
    assert written == [f"src/hivesync_msgs/msg/{name}.msg" for name in names]
    kilted = Path(os.environ["HIVESYNC_ROS2_PEERS"]) / "kilted/bin/python"
    script = host.scratch / "parse.py"
    script.write_text(
        "import sys\nfrom rosidl_adapter.parser import parse_message_file\n"
        "for path in sys.argv[1:]:\n"
        "    print(*(it.name for it in parse_message_file('hivesync_msgs', path).fields))\n"
    )
    parsed = subprocess.check_output([kilted, script, *written], cwd=host.scratch, text=True)
    assert parsed.splitlines() == ["force status", "tool mode", "x"]

    host.gateway("--export gripper")
    reader = host.peer("cyclone")
    reader.subscribe("gripper", "hivesync_msgs/msg/Gripper")
    messages = set_until(host, lambda: reader.messages("gripper"), "gripper", "force=3")
    assert messages[0] == {"force": 3, "status": "open"}
    answer = host.peer("kilted").call(
        "hivesync/get_type_description",
        "type_description_interfaces/srv/GetTypeDescription",
        {"type_name": "hivesync_msgs/msg/Gripper"},
    )
    fields = answer["type_description"]["type_description"]["fields"]
    assert [(it["name"], it["type"]["type_id"]) for it in fields] == [("force", 11), ("status", 21)]


def test_a_humble_node_is_told_the_gateways_name_in_its_own_form(host):
    host.gateway("--export nothing")
    peer = host.peer("cyclone")
    info = "rmw_dds_common/msg/ParticipantEntitiesInfo"
    peer.subscribe("ros_discovery_info", info, prefix="", latched=True)
    [node] = eventually(lambda: peer.messages("ros_discovery_info"))[0]["nodes"]
    assert (node["node_namespace"], node["node_name"]) == ("/", "hivesync")


def test_a_command_must_be_named_and_an_old_one_is_not_repeated(host):
    host.run("set", "cmd_vel", "linear.x=9")
    peer = host.peer("kilted")
    everything = host.gateway("--export *")
    assert "--export cmd_vel" in eventually(lambda: host.route("/cmd_vel", "export"))["problem"]
    assert peer.publishers_of("cmd_vel") == []
    everything.kill()

    peer.subscribe("cmd_vel", TWIST)
    host.gateway("--export cmd_vel")
    eventually(lambda: host.route("/cmd_vel", "export").get("state") == "active")
    twists = set_until(host, lambda: peer.messages("cmd_vel"), "cmd_vel", "linear.x=1")
    assert {it["linear"]["x"] for it in twists} == {1}


@pytest.mark.parametrize("flag", ["--import", "--as-table"])
def test_a_command_that_was_latched_in_ros_is_not_repeated(host, flag):
    old, teleop = (host.peer("kilted", ROS_DOMAIN_ID="1") for _ in range(2))
    old.advertise("cmd_vel", TWIST, latched=True)
    old.publish("cmd_vel", {"linear": {"x": 0.7}})
    host.gateway(f"{flag} cmd_vel --name in", ROS_DOMAIN_ID="1")
    host.gateway("--export cmd_vel --name out")
    robot = host.peer("jazzy")
    robot.subscribe("cmd_vel", TWIST)

    def speeds():
        return {it["linear"]["x"] for it in robot.messages("cmd_vel")}

    eventually(lambda: old.subscribers("cmd_vel"))
    teleop.advertise("cmd_vel", TWIST)
    teleop.publish_until("cmd_vel", {}, lambda: 0 in speeds())
    teleop.leave()
    eventually(lambda: len(old.publishers_of("cmd_vel")) == 1)
    time.sleep(0.5)
    old.publish_until("cmd_vel", {"linear": {"x": 0.1}}, lambda: 0.1 in speeds())
    assert speeds() == {0, 0.1}


def test_commands_that_have_waited_for_a_stalled_gateway_are_dropped(host):
    teleop, robot = host.peer("kilted", ROS_DOMAIN_ID="1"), host.peer("kilted")
    teleop.advertise("cmd_vel", TWIST)
    robot.subscribe("cmd_vel", TWIST)
    host.gateway("--import cmd_vel --name in", ROS_DOMAIN_ID="1")
    gateway = host.gateway("--export cmd_vel --name out")
    teleop.publish_until("cmd_vel", {}, lambda: robot.messages("cmd_vel"))
    in_hive = host.start("sub", "cmd_vel", "--json")
    teleop.publish_until("cmd_vel", {}, in_hive.taken)

    gateway.process.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, gateway.process.pid, os.WSTOPPED)
    teleop.publish("cmd_vel", {"linear": {"x": 9.0}})
    eventually(lambda: in_hive.next()["value"]["linear"]["x"] == 9)
    time.sleep(1.5)
    gateway.process.send_signal(signal.SIGCONT)

    def speeds():
        return {it["linear"]["x"] for it in robot.messages("cmd_vel")}

    teleop.publish_until("cmd_vel", {"linear": {"x": 1.0}}, lambda: 1 in speeds())
    assert speeds() == {0, 1}
    eventually(lambda: host.route("/cmd_vel", "export")["dropped"])


def test_a_table_that_an_earlier_gateway_has_imported_does_not_echo(host):
    source = host.peer("kilted")
    source.advertise("state", FLOAT, latched=True)
    source.publish("state", {"data": 1.0})
    first = host.gateway("--as-table state")
    eventually(lambda: host.objects("get", "state"))
    first.process.terminate()
    first.process.wait()
    source.leave()

    host.gateway("--export state")
    listener = host.peer("kilted")
    listener.subscribe("state", FLOAT, latched=True)
    eventually(lambda: host.route("/state", "export").get("state") == "active")
    set_until(host, lambda: listener.messages("state"), "state", "data=2")
    assert {it["data"] for it in listener.messages("state")} == {2}


def test_the_hive_is_read_only_while_ros_subscribes(host):
    host.run("set", "level", "data=1")
    host.gateway("--export level")

    def readers():
        return [it["readers"] for it in host.objects("ls") if it["kind"] == "table"][1]

    eventually(lambda: host.route("/level", "export").get("state") == "no subscriber")
    assert readers() == []
    peer = host.peer("kilted")
    peer.subscribe("level", FLOAT, latched=True)
    assert eventually(lambda: peer.messages("level")) == [{"data": 1}]
    assert len(readers()) == 1
    peer.leave()
    eventually(lambda: readers() == [])


def test_a_table_may_change_its_type(host):
    host.gateway("--export state")
    peer = host.peer("kilted")
    for kind, type_name in [("float", FLOAT), ("Annotated[str, hivesync.MaxLen(8)]", STRING)]:
        writer = host.python(f"""
            @dataclass
            class State:
                data: {kind}
            writer = node.writer("state", State)
            while True:
                writer.write(State({"1.5" if kind == "float" else "'text'"}))
                time.sleep(0.02)
        """)
        peer = host.peer("kilted")
        peer.subscribe("state", type_name)
        assert eventually(lambda it=peer: it.messages("state"))[0]["data"] in (1.5, "text")
        writer.kill()


def test_a_stopped_subscriber_holds_up_no_other(host):
    host.python("""
        camera = node.bulk_publisher("camera", 500_000, hivesync.Image)
        for number in range(10**6):
            camera.publish(hivesync.Image(width=number, data=bytes(500_000)))
            time.sleep(0.01)
    """)
    host.gateway("--export camera")
    stopped, running = host.peer("kilted"), host.peer("kilted")
    for peer in (stopped, running):
        peer.subscribe("camera", "sensor_msgs/msg/Image")
        eventually(lambda it=peer: it.messages("camera"))
    stopped.process.send_signal(signal.SIGSTOP)
    at_stop = len(running.messages("camera"))
    eventually(lambda: len(running.messages("camera")) > at_stop + 50)


def test_a_large_latched_message_reaches_a_late_subscriber(host):
    source = host.peer("kilted", ROS_DOMAIN_ID="1")
    source.advertise("map", "std_msgs/msg/UInt8MultiArray", latched=True, depth=1)
    source.publish("map", {"data": {"length": 4_000_000}})
    host.gateway("--import map --name in", ROS_DOMAIN_ID="1")
    host.gateway("--export map --name out")
    for _ in range(2):
        late = host.peer("jazzy")
        late.subscribe("map", "std_msgs/msg/UInt8MultiArray", latched=True)
        [message] = eventually(lambda it=late: it.messages("map"))
        assert message["data"] == summary(make_bytes(4_000_000))


@pytest.mark.parametrize("flags", ["", "--as-table *"])
def test_nothing_echoes_with_two_gateways(host, flags):
    peer = host.peer("kilted")
    peer.advertise("from_ros", STRING)
    peer.subscribe("from_ros", STRING)
    peer.subscribe("from_hive", FLOAT)
    host.gateway(f"--import from_* --export * {flags}")
    host.gateway("--import from_hive --export from_ros --name second")
    arrivals = host.start("watch" if flags else "sub", "from_ros", "--json")
    peer.publish_until("from_ros", {"data": "warm-up"}, arrivals.taken)
    set_until(host, lambda: peer.messages("from_hive"), "from_hive", "data=1")

    def exports():
        routes = [it for it in host.objects("ls") if it["kind"] == "ros2"]
        return [it["state"] for it in routes if (it["way"], it["name"]) == ("export", "from_ros")]

    eventually(lambda: exports() == ["came from this ROS system"] * 2)
    for word in ("one", "two"):
        peer.publish("from_ros", {"data": word})
        eventually(lambda it=word: it in json.dumps(arrivals.next()))
    eventually(lambda: peer.messages("from_ros")[-1] == {"data": "two"})
    assert peer.messages("from_ros").count({"data": "one"}) == 1
    assert len(peer.publishers_of("from_ros")) == 1
    assert host.route("/from_hive") == {}


def test_the_hives_simulated_clock_can_be_published(host):
    host.gateway("--export-clock")
    peer = host.peer("kilted")
    peer.subscribe("clock", "rosgraph_msgs/msg/Clock", best_effort=True)
    simulator = host.python("""
        clock = node.simulate_clock(7_000_000_001)
        input()
        clock.advance_to(9_000_000_000)
        input()
    """)
    assert eventually(lambda: peer.messages("clock"))[0] == {"clock": {"sec": 7, "nanosec": 1}}
    simulator.tell("")
    eventually(lambda: peer.messages("clock")[-1] == {"clock": {"sec": 9, "nanosec": 0}})
