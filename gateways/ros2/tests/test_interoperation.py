"""Data and services, both ways, with each real peer."""

import json

import pytest
from hosts import eventually
from peers.common import make_bytes, summary

pytestmark = pytest.mark.parametrize("kind", ["kilted", "jazzy", "cyclone"])

STRING = "std_msgs/msg/String"
JOINTS = "sensor_msgs/msg/JointState"
IMAGE = "sensor_msgs/msg/Image"
SET_BOOL = "std_srvs/srv/SetBool"
IMAGE_BYTES = 1920 * 1080 * 3
TEXT = 'grüß "dich"\n\x1b[2J'
JOINT_STATE = {
    "header": {"stamp": {"sec": 1_800_000_000, "nanosec": 5}, "frame_id": "base"},
    "name": ["shoulder", "elbow"],
    "position": [0.1, -2.5],
    "velocity": [],
    "effort": [1e-300, 3.0],
}


def test_topics_are_imported(host, kind):
    peer = host.peer(kind)
    peer.advertise("chatter", STRING)
    peer.advertise("arm/joint_states", JOINTS, best_effort=True)
    peer.advertise("camera", IMAGE, depth=2)
    peer.advertise("robot_description", STRING, latched=True, depth=1)
    peer.publish("robot_description", {"data": "<robot/>"})
    host.gateway("--import *")

    chatter = host.start("sub", "chatter", "--json")
    samples = peer.publish_until("chatter", {"data": TEXT}, chatter.taken)
    assert samples[0]["value"] == {"data": TEXT}

    joints = host.start("sub", "arm/joint_states", "--json")
    sample = peer.publish_until("arm/joint_states", JOINT_STATE, joints.taken)[0]
    assert (sample["value"], sample["time_ns"]) == (JOINT_STATE, 1_800_000_000_000_000_005)

    camera = host.python("""
        import zlib
        for frame in node.bulk_subscriber("camera", hivesync.Image):
            data = bytes(frame.value.data)
            print(json.dumps([frame.value.width, {"length": len(data), "crc": zlib.crc32(data)}]))
    """)
    eventually(lambda: peer.subscribers("camera"))
    image = {"width": 1920, "height": 1080, "step": 5760, "encoding": "rgb8"}
    peer.publish("camera", image | {"data": {"length": IMAGE_BYTES}})
    assert camera.next() == [1920, summary(make_bytes(IMAGE_BYTES))]

    for _ in range(2):
        [late] = host.objects("sub", "robot_description", "--count=1", "--timeout=30")
        assert late["value"] == {"data": "<robot/>"}


def test_tables_and_topics_are_exported(host, kind):
    host.run("set", "robot_description", "data:text=<robot/>")
    host.python(f"""
        import random
        from hivesync import MaxLen

        @dataclass
        class Text:
            data: str

        @dataclass
        class Joints:
            position: Annotated[list[float], MaxLen(4)]
            name: Annotated[list[Annotated[str, MaxLen(16)]], MaxLen(4)]

        chatter, joints = node.publisher("chatter", Text), node.writer("arm/joints", Joints)
        camera = node.bulk_publisher("camera", {IMAGE_BYTES}, hivesync.Image)
        pixels = random.Random({IMAGE_BYTES}).randbytes({IMAGE_BYTES})
        while True:
            chatter.publish(Text({TEXT!r}))
            joints.write(Joints([0.1, -2.5], ["shoulder", "elbow"]))
            camera.publish(hivesync.Image(width=1920, height=1080, step=5760, data=pixels))
            time.sleep(0.5)
    """)
    host.gateway("--export *")
    peer = host.peer(kind)
    peer.subscribe("chatter", STRING)
    peer.subscribe("arm/joints", JOINTS, best_effort=True)
    peer.subscribe("camera", IMAGE, depth=2, best_effort=kind == "jazzy")
    peer.subscribe("robot_description", STRING, latched=True)

    assert eventually(lambda: peer.messages("chatter"))[0] == {"data": TEXT}
    joints = eventually(lambda: peer.messages("arm/joints"))[0]
    assert joints.pop("header")["stamp"]["sec"] > 1_700_000_000
    assert joints == {"name": ["shoulder", "elbow"], "position": [0.1, -2.5]} | {
        "velocity": [],
        "effort": [],
    }
    image = eventually(lambda: peer.messages("camera"))[0]
    assert (image["width"], image["data"]) == (1920, summary(make_bytes(IMAGE_BYTES)))
    assert eventually(lambda: peer.messages("robot_description")) == [{"data": "<robot/>"}]

    late = host.peer(kind)
    late.subscribe("robot_description", STRING, latched=True)
    assert eventually(lambda: late.messages("robot_description")) == [{"data": "<robot/>"}]


def test_services_go_both_ways(host, kind):
    peer = host.peer(kind)
    peer.serve("motors/enable", SET_BOOL, {"success": True, "message": TEXT})
    host.gateway("--import-service motors/* --export-service lamp/*")
    host.python(f"""
        exchange = hivesync.Node("lamp", requests=True).exchange()
        exchange.offer("switch", "{SET_BOOL} Turns the lamp on or off")
        for request in exchange:
            reply = {{"success": True, "message": f"on={{json.loads(request.arguments)['data']}}"}}
            exchange.reply(request, json.dumps(reply).encode())
    """)

    methods = eventually(lambda: host.objects("call", "ros2"))
    assert methods == [{"method": "motors/enable", "description": SET_BOOL}]
    reply = host.run("call", "ros2", "motors/enable", '{"data": true}')
    assert json.loads(reply) == {"success": True, "message": TEXT}
    assert peer.messages("motors/enable") == [{"data": True}]

    for is_on in (True, False):
        response = peer.call("lamp/switch", SET_BOOL, {"data": is_on})
        assert response == {"success": True, "message": f"on={is_on}"}
