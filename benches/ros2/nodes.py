"""What the benchmark's ROS nodes share. It runs in the Python of ROS."""

import json
import time
from typing import Any

import rclpy
from rclpy.qos import QoSProfile, ReliabilityPolicy

RELIABILITIES = {
    "reliable": ReliabilityPolicy.RELIABLE,
    "best-effort": ReliabilityPolicy.BEST_EFFORT,
}


def start_node(name: str) -> Any:
    """A node without the topics and services that would only add to discovery."""
    rclpy.init()
    return rclpy.create_node(name, enable_rosout=False, start_parameter_services=False)


def keep_last(depth: int, reliability: str = "reliable") -> Any:
    return QoSProfile(depth=depth, reliability=RELIABILITIES[reliability])


def xyz(vector: Any) -> list[float]:
    return [vector.x, vector.y, vector.z]


def log_message(topic: str, message: Any) -> None:
    """Prints every field of the message, as a `figures.Record`."""
    logged_ns = time.time_ns()
    texts = [message.header.frame_id]
    if topic == "joint_states":
        texts += message.name
        values = [*message.position, *message.velocity, *message.effort]
    else:
        texts.append(message.child_frame_id)
        pose = message.pose.pose
        twist = message.twist.twist
        values = [*xyz(pose.position), *xyz(pose.orientation), pose.orientation.w]
        values += [*xyz(twist.linear), *xyz(twist.angular)]
        values += message.pose.covariance.tolist() + message.twist.covariance.tolist()
    stamp = message.header.stamp
    record = {
        "topic": topic,
        "logged_ns": logged_ns,
        "stamp_ns": stamp.sec * 1_000_000_000 + stamp.nanosec,
        "texts": texts,
        "values": values,
    }
    print(json.dumps(record), flush=True)
