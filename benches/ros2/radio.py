"""Trials in which a robot sends to a base over the emulated radio."""

import random
import time
from dataclasses import dataclass
from typing import Any

import figures
from figures import Record
from hosts import new_host, this_host
from programs import Program, wait_for, wait_until
from settings import HERE, Settings
from ways import TOPICS, Side, Way, ros_variables, start_gateways, start_link

ROUND_TRIP_MS = 50
# A short queue favours DDS, which keeps any queue full when the path is too narrow for it.
# The queue is counted in bytes, so while it is full it drops the longer /odom before /joint_states.
QUEUE_MS = 100
SEED = 1
WARM_UP_SECONDS = 4
# For the messages that are on their way when a measurement ends.
DRAIN_SECONDS = 1
SHORT_OUTAGE_SECONDS = 2
SHORT_OUTAGES_PER_LONG = 3
LONG_OUTAGE_SECONDS = 30
RECOVERY_LIMIT_SECONDS = 45


@dataclass(frozen=True)
class RadioPath:
    name: str
    bits_per_second: int
    loss: float


CLEAN = RadioPath("2 Mbit/s", 2_000_000, 0.0)
PATHS = [
    CLEAN,
    RadioPath("2 Mbit/s, 10% loss", 2_000_000, 0.1),
    RadioPath("256 kbit/s, 10% loss", 256_000, 0.1),
]


def records(node: Program, topic: str) -> list[Record]:
    return [Record(**line) for line in node.lines.copy() if line["topic"] == topic]


class Scene:
    """Both hosts with all their programs, once both topics arrive over the clean path."""

    def __init__(self, settings: Settings, way: Way) -> None:
        self.way = way
        robot_host = this_host("robot")
        base_host = new_host("base")
        emulator = [settings.path_emulator, str(base_host.process_id), str(SEED)]
        self.emulator = robot_host.start("the emulator", emulator)
        addresses = self.emulator.first_line()
        self.set_path(CLEAN)

        robot = Side(robot_host, addresses["robot"], domain=1)
        base = Side(base_host, addresses["base"], domain=2)
        if way.uses_hivesync:
            start_link(settings, way, robot, base)
            start_gateways(settings, way, robot, base)
        publish = [settings.ros_python, str(HERE / "robot_node.py"), way.reliability, settings.data]
        # Over the radio an old message is not worth sending again. A gateway is on the same host.
        publish.append("10" if way.uses_hivesync else "1")
        subscribe = [settings.ros_python, str(HERE / "base_node.py"), way.reliability]
        self.publisher = robot_host.start("the publisher", publish, ros_variables(way, robot))
        self.subscriber = base_host.start("the subscriber", subscribe, ros_variables(way, base))
        wait_for("both topics to reach the base", lambda: self.holds_newer_than(0))

    def set_path(self, path: RadioPath) -> None:
        self.emulator.ask(f"path {path.bits_per_second} {ROUND_TRIP_MS} {QUEUE_MS} {path.loss}")

    def holds_newer_than(self, time_ns: int) -> bool:
        recent = self.subscriber.lines[-200:]
        return {line["topic"] for line in recent if line["stamp_ns"] > time_ns} == set(TOPICS)

    def check_values(self) -> None:
        tolerance = (self.way.resolution or 0.0) / 2
        arrivals = {topic: records(self.subscriber, topic) for topic in TOPICS}
        # The publisher prints a message after it has published it.
        time.sleep(0.5)
        for topic in TOPICS:
            figures.check_values(records(self.publisher, topic), arrivals[topic], tolerance)


def measure_path(scene: Scene, path: RadioPath, seconds: float) -> dict[str, Any]:
    scene.set_path(path)
    # So that every way sends the same part of the recordings.
    scene.publisher.tell("rewind")
    time.sleep(WARM_UP_SECONDS)
    start_ns = time.time_ns()
    scene.emulator.ask("counts")
    time.sleep(seconds)
    end_ns = time.time_ns()
    counts = scene.emulator.ask("counts")
    time.sleep(DRAIN_SECONDS)

    topics = {}
    for topic in TOPICS:
        sent = records(scene.publisher, topic)
        arrived = records(scene.subscriber, topic)
        topics[topic] = {
            "published": len(figures.stamps_between(sent, start_ns, end_ns)),
            "delivered": len(figures.stamps_between(arrived, start_ns, end_ns)),
            "staleness_ms": figures.staleness_ms(arrived, start_ns, end_ns),
        }
    elapsed = (end_ns - start_ns) / 1e9
    return {
        "way": scene.way.name,
        "path": path.name,
        "bytes_per_second": (counts["from_robot"] + counts["from_base"]) / elapsed,
        "bytes_per_second_from_base": counts["from_base"] / elapsed,
        "emulator_stall_ms": counts["stall_ns"] / 1e6,
        "topics": topics,
    }


def measure_paths(settings: Settings, way: Way) -> list[dict[str, Any]]:
    scene = Scene(settings, way)
    rows = [measure_path(scene, path, settings.seconds) for path in PATHS]
    scene.check_values()
    return rows


def measure_outage(scene: Scene, seconds: int) -> dict[str, Any]:
    # At random, since recovery depends on where the outage ends among the peers' timers.
    time.sleep(random.uniform(2, 3))
    scene.emulator.ask("outage on")
    time.sleep(seconds)
    end_ns = time.time_ns()
    scene.emulator.ask("outage off")
    wait_until(lambda: scene.holds_newer_than(end_ns), RECOVERY_LIMIT_SECONDS)
    recovery = {
        topic: figures.recovery_seconds(records(scene.subscriber, topic), end_ns)
        for topic in TOPICS
    }
    return {"way": scene.way.name, "outage_seconds": seconds, "recovery_seconds": recovery}


def measure_outages(settings: Settings, way: Way) -> list[dict[str, Any]]:
    scene = Scene(settings, way)
    time.sleep(WARM_UP_SECONDS)
    lengths = [SHORT_OUTAGE_SECONDS] * SHORT_OUTAGES_PER_LONG + [LONG_OUTAGE_SECONDS]
    rows = [measure_outage(scene, seconds) for seconds in lengths * settings.outages]
    scene.check_values()
    return rows
