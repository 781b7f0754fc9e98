"""The ways in which the robot's topics reach the base, and the programs that each needs."""

from dataclasses import dataclass

from hosts import HIVE, PRIVATE, Host
from settings import HERE, Settings

TOPICS = ("joint_states", "odom")
DEFAULT_LEASE_SECONDS = 20
PORT = 7420


@dataclass(frozen=True)
class Way:
    name: str
    uses_hivesync: bool
    reliability: str = "reliable"
    resolution: float | None = None
    latency_budget: float | None = None
    # Replaces DDS's lease or hivesync's link time-out.
    timeout_seconds: int | None = None


WAYS = [
    Way("Fast DDS, best effort", False, reliability="best-effort"),
    Way("Fast DDS, reliable", False),
    Way("hivesync, exact", True),
    Way("hivesync, exact, 20 ms budget", True, latency_budget=0.02),
    Way("hivesync, 0.001", True, resolution=0.001),
    Way("hivesync, 0.001, 20 ms budget", True, resolution=0.001, latency_budget=0.02),
]
# Either can be told to sit out a long outage. That changes nothing else, so these run only outages.
PATIENT_WAYS = [
    Way("Fast DDS, best effort, 120 s lease", False, "best-effort", timeout_seconds=120),
    Way("hivesync, exact, 120 s time-out", True, timeout_seconds=120),
]


@dataclass(frozen=True)
class Side:
    host: Host
    address: str
    # Used only with hivesync. The sides' domains differ, so no message can get around the link.
    domain: int


def ros_variables(way: Way, side: Side) -> dict[str, str]:
    if way.uses_hivesync:
        return {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": str(side.domain)}
    return {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
        "FASTDDS_DEFAULT_PROFILES_FILE": str(HERE / "fastdds-radio.xml"),
        "RADIO_ADDRESS": side.address,
        "RADIO_LEASE_SECONDS": str(way.timeout_seconds or DEFAULT_LEASE_SECONDS),
    }


def start_link(settings: Settings, way: Way, robot: Side, base: Side) -> None:
    key_file = f"{PRIVATE}/key"
    robot_key = robot.host.run(settings.hivesync, "keygen", key_file)
    base_key = base.host.run(settings.hivesync, "keygen", key_file)
    serve = [settings.hivesync, "serve", "--hive", HIVE, "--key", key_file]
    if way.latency_budget:
        serve += ["--latency-budget", str(way.latency_budget)]
    if way.timeout_seconds:
        serve += ["--link-timeout", str(way.timeout_seconds)]
    url = f"udp://{robot.address}:{PORT}"
    robot.host.start("serve", [*serve, "--listen", url, "--allow", f"base={base_key}"])
    base.host.start("serve", [*serve, "--connect", f"rover={robot_key}@{url}"])


def start_gateways(settings: Settings, way: Way, robot: Side, base: Side) -> None:
    importer = [settings.hivesync, "ros2", "--hive", HIVE]
    exporter = importer.copy()
    for topic in TOPICS:
        importer += ["--import", topic, "--as-table", topic]
        exporter += ["--export", f"rover:{topic}"]
    if way.resolution:
        importer += ["--resolution", str(way.resolution)]
    robot.host.start("the gateway", importer, ros_variables(way, robot))
    base.host.start("the gateway", exporter, ros_variables(way, base))
