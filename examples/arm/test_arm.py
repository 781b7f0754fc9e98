"""The example, with the programs that `ARM_CONTROLLER` and `ARM_PLANNER` name."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path

import hivesync
import pytest
from mcap.reader import make_reader

PATIENCE = 100
MILLISECOND = 1_000_000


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


@contextmanager
def new_hive():
    """Gives a hive's path, and a function that starts a program in it, until the hive ends."""
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm")))
        places = {"HIVESYNC_HIVE": directory / "hive", "HIVESYNC_STATE": directory / "state"}

        def start(*command, **options):
            child = subprocess.Popen(command, env=os.environ | places, text=True, **options)
            stack.enter_context(child)
            stack.callback(child.kill)
            return child

        yield places["HIVESYNC_HIVE"], start


def record_a_run(recording):
    with new_hive() as (_, start):
        recorder = start("hivesync", "record", "--all", "-o", recording, stderr=subprocess.PIPE)
        assert any("recording into" in line for line in recorder.stderr)
        controller = start(os.environ["ARM_CONTROLLER"])
        start(sys.executable, Path(__file__).with_name("camera.py"))
        assert start(os.environ["ARM_PLANNER"]).wait(PATIENCE) == 0
        assert controller.wait(PATIENCE) == 0
        recorder.send_signal(signal.SIGINT)
        _, errors = recorder.communicate(timeout=PATIENCE)
        assert recorder.returncode == 0, errors


def replay(recording, inputs, speed):
    """Every state that a new controller writes while these inputs are replayed."""
    with new_hive() as (hive, start), hivesync.Node("observer", hive) as node:
        states = node.watch("arm/state")
        # The observer takes turns too, so that it misses no state, however fast the replay is.
        player = start(
            *["hivesync", "play", recording, "--only", inputs, "--clock", "--speed", str(speed)],
            *["--lock-step", "controller", "--lock-step", "observer"],
        )
        while not node.clock().is_simulated:
            assert player.poll() is None
            time.sleep(0.01)
        start(os.environ["ARM_CONTROLLER"])
        outputs = []
        # The controller goes on in real time once the replay has ended.
        while (state := states.next(PATIENCE)) and node.clock().is_simulated:
            outputs.append(state)
        assert player.wait(PATIENCE) == 0
        return outputs


def test_replays_of_the_inputs_in_lock_step_give_the_same_outputs_at_any_speed(tmp_path):
    recording = tmp_path / "run.mcap"
    record_a_run(recording)
    slow, fast = (replay(recording, "arm/goal", speed) for speed in (1, 50))
    # Ticks are equal if their numbers, their times and every bit of their values are.
    for one, other in zip(slow, fast, strict=True):
        assert one == other

    assert len(slow) > 3000
    assert {later.time_ns - earlier.time_ns for earlier, later in pairwise(slow)} == {MILLISECOND}
    assert len({state["base.x"] for state in slow}) > 2000
    assert {state["status"] for state in slow} >= {"fetching the cup", "fetching the book"}
    tool = [slow[-1][f"arm.tool.position.{axis}"] for axis in "xyz"]
    assert tool == pytest.approx([1.5, 0.4, 0.6], abs=0.01)

    without_goals = replay(recording, "camera/seen", 50)
    assert {(state["mode"], state["base.x"]) for state in without_goals} == {("Holding", 0)}
