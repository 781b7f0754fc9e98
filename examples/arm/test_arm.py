"""The example, with the programs that `ARM_CONTROLLER` and `ARM_PLANNER` name."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest
from mcap.reader import make_reader


def test_the_base_station_lists_tunes_and_records_a_robot_that_fetches_what_it_sees(tmp_path):
    recording = tmp_path / "arm.mcap"
    programs = [os.environ["ARM_CONTROLLER"], os.environ["ARM_PLANNER"]]
    command = [Path(__file__).with_name("run"), *programs, recording]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, timeout=200)
    for line in [
        r"bulk +rover:camera/front",
        r"arm.angles +f64\[2\] +rad +The shoulder and the elbow.",
        r'detections=\[{label:"cup",position:{x:0.8,',
        r'encoding:"rgb8".* with 230400 bytes of data',
        r"900 is above its maximum of 200",
        r"does not let this hive set it",
        r"rover:controller/kp +30 ",
        r"reached the book",
        r"stopped by planner",
    ]:
        assert re.search(line, output.stdout), output.stdout

    with recording.open("rb") as file:
        messages = make_reader(file, validate_crcs=True).iter_messages(topics=["rover:arm/state"])
        states = [json.loads(message.data)["values"] for _, _, message in messages]
    assert max(state["base.speed"] for state in states) == 2
    assert (states[-1]["mode"], states[-1]["status"]) == ("Arrived", "fetching the book")
    tool = [states[-1][f"arm.tool.position.{axis}"] for axis in "xyz"]
    assert tool == pytest.approx([1.5, 0.4, 0.6], abs=0.01)
