"""Two ROS 2 systems that only a hivesync link joins, with the commands of docs/ros2.md."""

import re
import shlex
import time
from pathlib import Path

import pytest
from hosts import eventually
from peers.common import make_bytes, summary

MANUAL = Path(__file__).parents[3] / "docs/ros2.md"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
TYPES = {
    "odom": "nav_msgs/msg/Odometry",
    "joint_states": "sensor_msgs/msg/JointState",
    "camera/image": "sensor_msgs/msg/Image",
}


def manuals_gateway(host_name):
    [command] = re.findall(
        rf"^{host_name}\$ +hivesync (ros2 (?:.*\\\n)*.*)", MANUAL.read_text(), re.M
    )
    return shlex.split(command.replace("\\\n", ""))


@pytest.fixture
def hosts(new_host):
    rover, base = new_host("rover"), new_host("base")
    rover.connect(base)
    rover_key, base_key = (host.run("keygen", "key").strip() for host in (rover, base))
    rover.start("serve", "--key=key", "--listen=udp://10.9.0.1:7420", f"--allow=base={base_key}")
    base.start("serve", "--key=key", f"--connect=rover={rover_key}@udp://10.9.0.1:7420")
    return rover, base


def test_unmodified_nodes_work_across_the_link(hosts):
    rover, base = hosts
    rover.start(*manuals_gateway("rover"))
    base.start(*manuals_gateway("base"))
    robot, operator = rover.peer("kilted"), base.peer("jazzy")
    # The wheels of rclpy have no tf2_msgs.
    broadcaster, listener = rover.peer("cyclone"), base.peer("cyclone")

    header = {"stamp": {"sec": 1_800_000_000, "nanosec": 123_456_789}, "frame_id": "odom"}
    pose = {"pose": {"position": {"x": 0.1 + 0.2}}, "covariance": [1e-9] * 36}
    messages = {
        "odom": {"header": header, "child_frame_id": "base_link", "pose": pose},
        "joint_states": {"header": header, "name": [*"abcdefghij"], "position": [1 / 3] * 10},
        "camera/image": {"header": header, "width": 640, "data": {"length": 640 * 480 * 3}},
    }
    for topic, values in messages.items():
        robot.advertise(topic, TYPES[topic])
        operator.subscribe(topic, TYPES[topic])
        received = robot.publish_until(topic, values, lambda it=topic: operator.messages(it))
        assert received[0] == robot.publish(topic, values)
    assert received[0]["data"] == summary(make_bytes(640 * 480 * 3))

    broadcaster.advertise("tf", TRANSFORMS)
    broadcaster.advertise("tf_static", TRANSFORMS, latched=True, depth=1)
    mounted = broadcaster.publish("tf_static", {"transforms": [{"child_frame_id": "lidar"}]})
    listener.subscribe("tf", TRANSFORMS)
    listener.subscribe("tf_static", TRANSFORMS, latched=True)
    assert eventually(lambda: listener.messages("tf_static")) == [mounted]
    seconds = iter(range(1, 10**6))

    def moved(frame):
        transform = {"header": {"stamp": {"sec": next(seconds)}}, "child_frame_id": frame}
        return broadcaster.publish("tf", {"transforms": [transform]})

    eventually(lambda: moved("base_link") and listener.messages("tf"))
    for frame in ("arm", "base_link", "arm"):
        sent = moved(frame)
        eventually(lambda it=sent: listener.messages("tf")[-1] == it)

    operator.advertise("cmd_vel", "geometry_msgs/msg/Twist")
    robot.subscribe("cmd_vel", "geometry_msgs/msg/Twist")
    command = {"linear": {"x": 0.5}}
    twists = operator.publish_until("cmd_vel", command, lambda: robot.messages("cmd_vel"))
    assert twists[0]["linear"]["x"] == 0.5

    robot.serve("enable_motors", "std_srvs/srv/SetBool", {"success": True, "message": "on"})
    response = operator.call("enable_motors", "std_srvs/srv/SetBool", {"data": True})
    assert response == {"success": True, "message": "on"}
    assert robot.messages("enable_motors") == [{"data": True}]

    rover.shell("ip link set cable down")
    eventually(lambda: not any(it["up"] for it in base.objects("ls") if it["kind"] == "link"))
    operator.publish("cmd_vel", {"linear": {"x": 9.0}})
    time.sleep(1.5)
    rover.shell("ip link set cable up")
    later = {"child_frame_id": "after the outage"}
    robot.publish_until(
        "odom", later, lambda: later.items() <= operator.messages("odom")[-1].items()
    )

    def speeds():
        return [it["linear"]["x"] for it in robot.messages("cmd_vel")]

    # A driver's watchdog needs each repeat of a command.
    operator.publish_until("cmd_vel", {}, lambda: speeds().count(0) >= 3)
    assert set(speeds()) == {0.5, 0}


def test_a_resolution_rounds_floats_but_no_covariance(hosts):
    rover, base = hosts
    rover.gateway("--as-table odom --as-table joint_states --as-table tf --resolution 0.001")
    base.gateway("--export rover:* --peer-namespaces")
    robot, operator = rover.peer("kilted"), base.peer("kilted")

    def cross(topic, type_name, values, publisher=robot, subscriber=operator):
        publisher.advertise(topic, type_name)
        subscriber.subscribe(f"rover/{topic}", type_name)
        return publisher.publish_until(topic, values, lambda: subscriber.messages(f"rover/{topic}"))

    third = {"x": 1 / 3}
    pose = {"pose": {"position": third}, "covariance": [1e-9] * 36}
    odom = cross("odom", TYPES["odom"], {"pose": pose})[0]["pose"]
    joints = cross("joint_states", TYPES["joint_states"], {"position": [1 / 3]})[0]
    transforms = {"transforms": [{"transform": {"translation": third}}]}
    [frame] = cross("tf", TRANSFORMS, transforms, rover.peer("cyclone"), base.peer("cyclone"))[0][
        "transforms"
    ]
    translation = frame["transform"]["translation"]
    for value in (odom["pose"]["position"]["x"], joints["position"][0], translation["x"]):
        assert 0 < abs(value - 1 / 3) <= 0.0005
    assert odom["covariance"] == [1e-9] * 36


def test_what_neither_host_has_a_file_for_crosses_too(hosts):
    rover, base = hosts
    rover.gateway("--import latched --as-table nested --import-service basic")
    robot, operator = rover.peer("kilted"), base.peer("kilted")
    robot.advertise("latched", "test_msgs/msg/Strings", latched=True)
    sent = robot.publish("latched", {"string_value": "kept"})
    # The link carries the topic already, so the rover sees no new subscriber.
    base.start("sub", "rover:latched", "--json").next()
    base.gateway("--export rover:* --export-service rover:ros2/*")
    operator.subscribe("latched", "test_msgs/msg/Strings", latched=True)
    assert eventually(lambda: operator.messages("latched")) == [sent]

    robot.advertise("nested", "test_msgs/msg/UnboundedSequences")
    operator.subscribe("nested", "test_msgs/msg/UnboundedSequences")
    values = {"constants_values": [{}, {}], "defaults_values": [{"int8_value": 1}]}
    received = robot.publish_until("nested", values, lambda: operator.messages("nested"))
    assert received[0] == robot.publish("nested", values)
    assert operator.publishers_of("nested")[0][2:] == robot.publishers_of("nested")[0][2:]

    robot.serve("basic", "test_msgs/srv/BasicTypes", {"string_value": "out"})
    assert operator.call("basic", "test_msgs/srv/BasicTypes", {})["string_value"] == "out"
