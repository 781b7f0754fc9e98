"""A ROS 2 node that does what a test tells it."""

import array
import importlib
import os
import sys
import threading
import time

import numpy
import rclpy
from common import make_bytes, obey, summary
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, LivelinessPolicy, QoSProfile, ReliabilityPolicy


def interface(name):
    package, kind, name = name.split("/")
    return getattr(importlib.import_module(f"{package}.{kind}"), name)


def fill(message, values):
    for name, value in values.items():
        member, slot = getattr(message, name), message.get_fields_and_field_types()[name]
        if isinstance(value, dict) and "length" in value:
            value = array.array("B", make_bytes(value["length"]))
        elif isinstance(value, dict):
            value = fill(member, value)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            element = interface(slot.split("<")[1].split(",")[0].rstrip(">").replace("/", "/msg/"))
            value = [fill(element(), item) for item in value]
        setattr(message, name, value)
    return message


def plain(value):
    if hasattr(value, "get_fields_and_field_types"):
        return {name: plain(getattr(value, name)) for name in value.get_fields_and_field_types()}
    if isinstance(value, array.array | numpy.ndarray):
        return summary(value.tobytes()) if len(value) > 1000 else value.tolist()
    if isinstance(value, list):
        return [plain(item) for item in value]
    return value[0] if isinstance(value, bytes) else value


def qos(latched=False, best_effort=False, strict=False, depth=100):
    profile = QoSProfile(depth=depth)
    if latched:
        profile.durability = DurabilityPolicy.TRANSIENT_LOCAL
    if best_effort:
        profile.reliability = ReliabilityPolicy.BEST_EFFORT
    if strict:
        profile.deadline = Duration(seconds=1)
        profile.liveliness = LivelinessPolicy.MANUAL_BY_TOPIC
        profile.liveliness_lease_duration = Duration(seconds=2)
    return profile


class Peer:
    def __init__(self, name):
        rclpy.init()
        self.node = rclpy.create_node(name, enable_rosout=False)
        self.publishers, self.received, self.clients = {}, {}, {}
        executor = SingleThreadedExecutor()
        executor.add_node(self.node)
        threading.Thread(target=executor.spin, daemon=True).start()

    def advertise(self, topic, type_name, **options):
        if topic in self.publishers:
            self.node.destroy_publisher(self.publishers[topic])
        profile = qos(**options)
        self.publishers[topic] = self.node.create_publisher(interface(type_name), topic, profile)

    def publish(self, topic, values):
        publisher = self.publishers[topic]
        message = fill(publisher.msg_type(), values)
        publisher.publish(message)
        return plain(message)

    def publish_raw(self, topic, text):
        self.publishers[topic].publish(bytes.fromhex(text))

    def subscribers(self, topic):
        return self.publishers[topic].get_subscription_count()

    def subscribe(self, topic, type_name, **options):
        received = self.received[topic] = []

        def keep(message):
            received.append(plain(message))

        self.node.create_subscription(interface(type_name), topic, keep, qos(**options))

    def messages(self, topic):
        return list(self.received[topic])

    def publishers_of(self, topic):
        infos = self.node.get_publishers_info_by_topic(topic)
        return [
            [it.node_namespace, it.node_name, it.topic_type, bytes(it.topic_type_hash.value).hex()]
            for it in infos
        ]

    def serve(self, name, type_name, response, delay=0):
        received = self.received[name] = []

        def answer(request, empty):
            received.append(plain(request))
            time.sleep(delay)
            return fill(empty, response)

        self.node.create_service(interface(type_name), name, answer)

    def call(self, name, type_name, values, timeout=30):
        if name not in self.clients:
            self.clients[name] = self.node.create_client(interface(type_name), name)
        client = self.clients[name]
        if not client.wait_for_service(timeout):
            return "no service"
        done = threading.Event()
        future = client.call_async(fill(client.srv_type.Request(), values))
        future.add_done_callback(lambda _: done.set())
        return plain(future.result()) if done.wait(timeout) else "no response"

    def leave(self):
        self.node.destroy_node()


obey(Peer(sys.argv[1]))
os._exit(0)
