"""Writes the recordings that the manual's examples play into the current folder."""

import struct
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "bindings/python/tests"))
from rosbags.rosbag2 import StoragePlugin
from test_flight_logs import START_US, flight_log, record
from test_ros_bags import write_bag

log = flight_log() + record("F", b"sensor_accel:uint64_t timestamp;float x;")
log += record("A", struct.pack("<BH", 1, 9) + b"sensor_accel")
log += record("D", struct.pack("<HQf", 9, START_US + 500_000, 9.8))
Path("flight.ulg").write_bytes(log)

write_bag(Path("my_bag"), StoragePlugin.SQLITE3, range(20))
write_bag(Path("other_bag"), StoragePlugin.MCAP, range(20))
next(Path("other_bag").glob("*.mcap")).rename("robot.mcap")
