"""An end of a latency chain that is a ROS node: `ros_end.py send|receive TOPIC`."""

import sys

import rclpy
from geometry_msgs.msg import Vector3
from nodes import keep_last, start_node
from probes import log_arrival, send_on_request


def main() -> None:
    role, topic = sys.argv[1:]
    node = start_node(role)
    if role == "send":
        publisher = node.create_publisher(Vector3, topic, keep_last(10))
        send_on_request(lambda x, y, z: publisher.publish(Vector3(x=x, y=y, z=z)))
    else:
        node.create_subscription(Vector3, topic, log_arrival, keep_last(10))
        rclpy.spin(node)


if __name__ == "__main__":
    main()
