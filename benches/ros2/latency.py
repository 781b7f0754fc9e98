"""The trial that times small messages on one host, with and without gateways in their way."""

import statistics
import time
from dataclasses import dataclass
from typing import Any, Literal

import figures
from hosts import PRIVATE, Host, this_host
from programs import Failure, Program, wait_for, wait_until
from settings import HERE, Settings

TOPIC = "probe"
PROBES_PER_ROUND = 200
# These find cold caches, since other chains have just had their turn.
UNTIMED_PROBES = 10
SETTLING_SECONDS = 3
LEAST_SHARE_DELIVERED = 0.9

End = Literal["ros", "hive"]


@dataclass(frozen=True)
class Chain:
    name: str
    sender: End
    receiver: End
    imports: bool = False
    exports: bool = False
    as_table: bool = False
    udp_only: bool = False


DIRECT = Chain("rclpy > rclpy", "ros", "ros")
DIRECT_UDP = Chain("rclpy > rclpy, UDP only", "ros", "ros", udp_only=True)
TWO_GATEWAYS = [
    Chain("rclpy > gateway > topic > gateway > rclpy", "ros", "ros", imports=True, exports=True),
    Chain(
        "rclpy > gateway > table > gateway > rclpy",
        "ros",
        "ros",
        imports=True,
        exports=True,
        as_table=True,
    ),
]
CHAINS = [
    DIRECT,
    DIRECT_UDP,
    Chain("rclpy > gateway > hive", "ros", "hive", imports=True),
    Chain("hive > gateway > rclpy", "hive", "ros", exports=True),
    Chain("hive > hive", "hive", "hive"),
    *TWO_GATEWAYS,
]


def ros_variables(chain: Chain, domain: int) -> dict[str, str]:
    variables = {"ROS_DOMAIN_ID": str(domain)}
    if chain.udp_only:
        # The range LOCALHOST would bring the shared-memory transport back.
        return variables | {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
    return variables | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}


class RunningChain:
    """A chain's programs. `number` gives them a hive and ROS domains that no other chain has."""

    def __init__(self, settings: Settings, host: Host, chain: Chain, number: int) -> None:
        self.chain = chain
        self.timed = 0
        # In microseconds, a list for each round.
        self.rounds: list[list[float]] = []
        hive = f"{PRIVATE}/hive{number}"
        sending = ros_variables(chain, 2 * number)
        receiving = ros_variables(chain, 2 * number + 1) if chain.exports else sending

        gateway = [settings.hivesync, "ros2", "--hive", hive]
        if chain.imports:
            table = ["--as-table", TOPIC] if chain.as_table else []
            host.start(
                f"the importer of `{chain.name}`", [*gateway, "--import", TOPIC, *table], sending
            )
        if chain.exports:
            exporter = [*gateway, "--export", TOPIC, "--name", "exporter"]
            host.start(f"the exporter of `{chain.name}`", exporter, receiving)

        def start_end(end: End, role: str, variables: dict[str, str]) -> Program:
            if end == "ros":
                command = [settings.ros_python, str(HERE / "ros_end.py"), role, TOPIC]
            else:
                assert settings.hive_python
                command = [settings.hive_python, str(HERE / "hive_end.py"), role, TOPIC, hive]
            return host.start(f"the {role} end of `{chain.name}`", command, variables)

        self.sender = start_end(chain.sender, "send", sending)
        self.receiver = start_end(chain.receiver, "receive", receiving)
        self.sender.first_line()
        wait_for(f"a probe to pass `{chain.name}`", self._probes_arrive)

    def _probes_arrive(self) -> bool:
        self.sender.ask(str(UNTIMED_PROBES))
        return bool(self.receiver.lines)

    def play_round(self) -> None:
        earlier = len(self.receiver.lines)
        sent = self.sender.ask(str(UNTIMED_PROBES + PROBES_PER_ROUND))
        wait_until(lambda: self.receiver.lines[-1]["number"] == sent["end"] - 1, seconds=1)
        times: dict[float, float] = {}
        for probe in self.receiver.lines[earlier:]:
            if probe["negated"] != -probe["number"] or not 0 < probe["seconds"] < 60:
                raise Failure(f"`{self.chain.name}` has damaged a probe: {probe}")
            if sent["first"] + UNTIMED_PROBES <= probe["number"] < sent["end"]:
                times.setdefault(probe["number"], probe["seconds"] * 1e6)
        self.timed += PROBES_PER_ROUND
        self.rounds.append(list(times.values()))

    def row(self) -> dict[str, Any]:
        times = [micros for one_round in self.rounds for micros in one_round]
        if len(times) < self.timed * LEAST_SHARE_DELIVERED:
            raise Failure(f"`{self.chain.name}` has passed {len(times)} of {self.timed} probes")
        return {
            "chain": self.chain.name,
            "sent": self.timed,
            "delivered": len(times),
            "latency_us": figures.summary(times),
            "round_medians_us": [statistics.median(it) for it in self.rounds if it],
        }


def add_gateway_costs(rows: dict[Chain, dict[str, Any]]) -> None:
    """Two gateways lie between the same two programs that a direct chain has."""
    for chain in TWO_GATEWAYS:
        median = rows[chain]["latency_us"]["p50"]
        rows[chain]["one_gateway_adds_us"] = {
            direct.name: (median - rows[direct]["latency_us"]["p50"]) / 2
            for direct in (DIRECT, DIRECT_UDP)
        }


def measure(settings: Settings) -> list[dict[str, Any]]:
    host = this_host("host")
    # DDS's default discovery needs multicast.
    host.run("ip", "link", "set", "lo", "multicast", "on")
    host.run("ip", "route", "add", "224.0.0.0/4", "dev", "lo")
    chains = [it for it in CHAINS if settings.hive_python or "hive" not in (it.sender, it.receiver)]
    running = [RunningChain(settings, host, chain, number) for number, chain in enumerate(chains)]
    time.sleep(SETTLING_SECONDS)
    for _ in range(settings.rounds):
        for chain in running:
            chain.play_round()
    rows = {it.chain: it.row() for it in running}
    add_gateway_costs(rows)
    return list(rows.values())
