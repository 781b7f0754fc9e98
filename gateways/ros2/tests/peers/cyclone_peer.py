"""A Cyclone DDS program that talks as a ROS 2 Humble node on `rmw_cyclonedds` does.

Like such a node it announces no type hashes and describes no types, and each request and response
starts with the client's id and a number.
"""

import dataclasses
import os
import random
import threading
import time

from common import make_bytes, obey, summary
from cyclonedds.core import Policy, Qos
from cyclonedds.domain import DomainParticipant
from cyclonedds.idl import make_idl_struct
from cyclonedds.idl.types import array, float64, int32, int64, sequence, uint8, uint32, uint64
from cyclonedds.pub import DataWriter
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic

TYPES = {}
MEMBERS = {}
ELEMENTS = {}


def struct(ros_name, /, **members):
    package, kind, name = ros_name.split("/")
    TYPES[ros_name] = make_idl_struct(name, f"{package}::{kind}::dds_::{name}_", members)
    MEMBERS[TYPES[ros_name]] = members
    return TYPES[ros_name]


def list_of(element):
    ELEMENTS[sequence[element]] = element
    return sequence[element]


Time = struct("builtin_interfaces/msg/Time", sec=int32, nanosec=uint32)
Header = struct("std_msgs/msg/Header", stamp=Time, frame_id=str)
Vector3 = struct("geometry_msgs/msg/Vector3", x=float64, y=float64, z=float64)
Quaternion = struct("geometry_msgs/msg/Quaternion", x=float64, y=float64, z=float64, w=float64)
Transform = struct("geometry_msgs/msg/Transform", translation=Vector3, rotation=Quaternion)
Stamped = struct(
    "geometry_msgs/msg/TransformStamped", header=Header, child_frame_id=str, transform=Transform
)
struct("tf2_msgs/msg/TFMessage", transforms=list_of(Stamped))
struct("std_msgs/msg/String", data=str)
FLOATS = list_of(float64)
BYTES = sequence[uint8]
struct(
    "sensor_msgs/msg/JointState",
    header=Header,
    name=list_of(str),
    position=FLOATS,
    velocity=FLOATS,
    effort=FLOATS,
)
struct(
    "sensor_msgs/msg/Image",
    header=Header,
    height=uint32,
    width=uint32,
    encoding=str,
    is_bigendian=uint8,
    step=uint32,
    data=BYTES,
)
struct("farm_msgs/msg/Row", crop=str, plants=list_of(Vector3))
struct("hivesync_msgs/msg/Gripper", force=float64, status=str)
struct("std_srvs/srv/SetBool_Request", client=uint64, number=int64, data=bool)
struct("std_srvs/srv/SetBool_Response", client=uint64, number=int64, success=bool, message=str)
Id = struct("rmw_dds_common/msg/Gid", data=array[uint8, 24])
NodeInfo = struct(
    "rmw_dds_common/msg/NodeEntitiesInfo",
    node_namespace=str,
    node_name=str,
    readers=list_of(Id),
    writers=list_of(Id),
)
struct("rmw_dds_common/msg/ParticipantEntitiesInfo", gid=Id, nodes=list_of(NodeInfo))


def build(of, value):
    if of in MEMBERS:
        members = MEMBERS[of]
        return of(**{name: build(it, (value or {}).get(name)) for name, it in members.items()})
    if of in ELEMENTS:
        return [build(ELEMENTS[of], item) for item in value or []]
    if of == BYTES:
        return make_bytes(value["length"]) if value else b""
    return value if value is not None else "" if of is str else 0


def plain(value):
    if dataclasses.is_dataclass(value):
        return {it.name: plain(getattr(value, it.name)) for it in dataclasses.fields(value)}
    if isinstance(value, bytes | list) and len(value) > 1000:
        return summary(bytes(value))
    return [plain(item) for item in value] if isinstance(value, bytes | list) else value


def qos(latched=False, best_effort=False, depth=100):
    return Qos(
        Policy.Reliability.BestEffort if best_effort else Policy.Reliability.Reliable(10**10),
        Policy.Durability.TransientLocal if latched else Policy.Durability.Volatile,
        Policy.History.KeepLast(depth),
        Policy.DataRepresentation(use_cdrv0_representation=True),
    )


class Peer:
    def __init__(self):
        self.participant = DomainParticipant(int(os.environ.get("ROS_DOMAIN_ID", "0")))
        self.writers, self.readers, self.received = {}, {}, {}

    def endpoint(self, kind, topic, type_name, **options):
        topic = Topic(self.participant, topic, TYPES[type_name])
        return kind(self.participant, topic, qos(**options))

    def advertise(self, topic, type_name, **options):
        self.writers[topic] = self.endpoint(DataWriter, f"rt/{topic}", type_name, **options)

    def publish(self, topic, values):
        message = build(self.writers[topic].data_type, values)
        self.writers[topic].write(message)
        return plain(message)

    def subscribers(self, topic):
        return len(self.writers[topic].get_matched_subscriptions())

    def subscribe(self, topic, type_name, prefix="rt/", **options):
        self.readers[topic] = self.endpoint(DataReader, prefix + topic, type_name, **options)
        self.received[topic] = []

    def take(self, reader):
        return [it for it in reader.take(100) if it.sample_info.valid_data]

    def messages(self, topic):
        if topic in self.readers:
            self.received[topic] += map(plain, self.take(self.readers[topic]))
        return list(self.received[topic])

    def serve(self, name, type_name, response):
        received = self.received[name] = []
        replies = self.endpoint(DataWriter, f"rr/{name}Reply", f"{type_name}_Response")
        requests = self.endpoint(DataReader, f"rq/{name}Request", f"{type_name}_Request")

        def answer():
            while True:
                for request in map(plain, self.take(requests)):
                    header = {key: request.pop(key) for key in ("client", "number")}
                    received.append(request)
                    replies.write(build(replies.data_type, header | response))
                time.sleep(0.005)

        threading.Thread(target=answer, daemon=True).start()

    def call(self, name, type_name, values, timeout=30):
        requests = self.endpoint(DataWriter, f"rq/{name}Request", f"{type_name}_Request")
        replies = self.endpoint(DataReader, f"rr/{name}Reply", f"{type_name}_Response")
        deadline = time.monotonic() + timeout
        while not (requests.get_matched_subscriptions() and replies.get_matched_publications()):
            if time.monotonic() > deadline:
                return "no service"
            time.sleep(0.005)
        header = {"client": random.getrandbits(64), "number": 7}
        requests.write(build(requests.data_type, header | values))
        while time.monotonic() < deadline:
            for response in map(plain, self.take(replies)):
                if all(response.pop(key) == value for key, value in header.items()):
                    return response
            time.sleep(0.005)
        return "no response"


obey(Peer())
os._exit(0)
