"""The base's ROS node, which logs what arrives: `base_node.py RELIABILITY`."""

import sys
from functools import partial

import rclpy
from nav_msgs.msg import Odometry
from nodes import keep_last, log_message, start_node
from sensor_msgs.msg import JointState

# Messages that arrive together must not count as lost, whichever way they came.
DEPTH = 10


def main() -> None:
    node = start_node("base")
    qos = keep_last(DEPTH, reliability=sys.argv[1])
    node.create_subscription(JointState, "joint_states", partial(log_message, "joint_states"), qos)
    node.create_subscription(Odometry, "odom", partial(log_message, "odom"), qos)
    rclpy.spin(node)


if __name__ == "__main__":
    main()
