"""An end of a latency chain that is a hive's node: `hive_end.py send|receive TOPIC HIVE`."""

import sys

from hivesync import Node, Vector3
from probes import log_arrival, send_on_request


def main() -> None:
    role, topic, hive = sys.argv[1:]
    # It sleeps between messages, as a ROS node does.
    with Node(role, hive, wait_mode="sleep") as node:
        if role == "send":
            publisher = node.publisher(topic, Vector3)
            send_on_request(lambda x, y, z: publisher.publish(Vector3(x, y, z)))
        else:
            for sample in node.subscribe(topic, Vector3):
                log_arrival(sample.value)


if __name__ == "__main__":
    main()
