"""A robot that has the names which the manual's examples use."""

import hivesync

node = hivesync.Node("arm")
gains = [node.param(name, 40.0) for name in ["kp", "kd"]]
tables = [node.table(name, ["x"]) for name in ["arm/joints", "arm/state", "sensors/imu", "map"]]
for cycle, _ in enumerate(node.timer(0.01)):
    for table in tables:
        table["x"] = cycle
        table.commit()
