"""The robot's ROS node, which publishes recordings: `robot_node.py RELIABILITY DATA DEPTH`.

A line on standard input rewinds the recordings.
"""

import csv
import select
import sys
import time
from pathlib import Path
from typing import Any

from geometry_msgs.msg import Point, Quaternion, Vector3
from nav_msgs.msg import Odometry
from nodes import keep_last, log_message, start_node
from sensor_msgs.msg import JointState

JOINTS = ["torso_lift_joint", *(f"arm_{number}_joint" for number in range(1, 8))]
JOINT_PERIOD_SECONDS = 0.01
JOINT_STATES_PER_ODOMETRY = 5
POSE_VARIANCES = [0.25, 0.25, 1.0, 0.01, 0.01, 0.03]
TWIST_VARIANCES = [0.04, 0.04, 0.09, 0.002, 0.002, 0.002]

Row = dict[str, float]


def read_trace(file: Path) -> list[Row]:
    with file.open(newline="") as lines:
        return [{name: float(cell) for name, cell in row.items()} for row in csv.DictReader(lines)]


def joint_state(row: Row) -> Any:
    return JointState(
        name=JOINTS,
        position=[row[f"{joint}_position"] for joint in JOINTS],
        velocity=[row[f"{joint}_velocity"] for joint in JOINTS],
        effort=[row[f"{joint}_effort"] for joint in JOINTS],
    )


def odometry(row: Row, origin: Row) -> Any:
    message = Odometry(child_frame_id="base_link")
    message.header.frame_id = "odom"
    position = {axis: row[f"ecef_{axis}"] - origin[f"ecef_{axis}"] for axis in "xyz"}
    message.pose.pose.position = Point(**position)
    message.pose.pose.orientation = Quaternion(x=row["qx"], y=row["qy"], z=row["qz"], w=row["qw"])
    message.twist.twist.linear = Vector3(x=row["ecef_vx"], y=row["ecef_vy"], z=row["ecef_vz"])
    message.twist.twist.angular = Vector3(x=row["gyro_f"], y=row["gyro_r"], z=row["gyro_d"])
    # The diagonal of a 6 by 6 matrix.
    message.pose.covariance[::7] = POSE_VARIANCES
    message.twist.covariance[::7] = TWIST_VARIANCES
    return message


def publish(publisher: Any, message: Any) -> None:
    stamp = message.header.stamp
    stamp.sec, stamp.nanosec = divmod(time.time_ns(), 1_000_000_000)
    publisher.publish(message)
    log_message(publisher.topic_name.removeprefix("/"), message)


def main() -> None:
    reliability, data, depth = sys.argv[1:]
    arm = read_trace(Path(data, "traces/tiago_arm_joints.csv"))
    car = read_trace(Path(data, "traces/car_gps_odometry.csv"))
    node = start_node("robot")
    qos = keep_last(int(depth), reliability)
    joint_publisher = node.create_publisher(JointState, "joint_states", qos)
    odometry_publisher = node.create_publisher(Odometry, "odom", qos)

    step = 0
    due = time.monotonic()
    while True:
        publish(joint_publisher, joint_state(arm[step % len(arm)]))
        if step % JOINT_STATES_PER_ODOMETRY == 0:
            row = car[step // JOINT_STATES_PER_ODOMETRY % len(car)]
            publish(odometry_publisher, odometry(row, origin=car[0]))
        step += 1
        if select.select([sys.stdin], [], [], 0)[0]:
            sys.stdin.readline()
            step = 0
        # After a stall it goes on from now, since a burst would overflow a history of one.
        due = max(due + JOINT_PERIOD_SECONDS, time.monotonic())
        time.sleep(max(0.0, due - time.monotonic()))


if __name__ == "__main__":
    main()
