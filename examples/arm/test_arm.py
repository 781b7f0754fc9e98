"""The example, with the controller that `ARM_CONTROLLER` names."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
from mcap.reader import make_reader
from planner import POSES


def test_the_recording_has_the_arm_passing_every_pose(tmp_path):
    recording = tmp_path / "arm.mcap"
    command = [Path(__file__).with_name("run"), os.environ["ARM_CONTROLLER"], recording]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, timeout=200)
    assert "stopped by planner" in output.stdout

    with recording.open("rb") as file:
        messages = make_reader(file, validate_crcs=True).iter_messages(topics=["arm/joints"])
        ticks = [json.loads(message.data) for _, _, message in messages]
    angles = np.array([tick["values"]["angles"] for tick in ticks])
    assert [tick["tick"] for tick in ticks] == list(range(1, len(ticks) + 1))
    assert np.abs(np.diff(angles, axis=0)).max() < 0.00401
    assert all((angles == pose).all(axis=1).any() for pose in POSES)
