"""The namespaces of a trial. None has a name, so each goes away with its last process."""

import os
import subprocess
import uuid
from dataclasses import dataclass

from programs import Failure, Program

NEEDS = (
    "This benchmark makes namespaces. It needs `unshare`, `nsenter`, `mount` and `ip`, "
    "the right to open /dev/net/tun, and either root or user namespaces."
)
# Each host has a directory of its own at this path, in memory.
PRIVATE = "/dev/shm"
HIVE = f"{PRIVATE}/hive"
ICEORYX = "/tmp/iceoryx2"
MACHINE_ID = "/etc/machine-id"

# The caller's own settings for ROS, DDS and hivesync must not reach the trials.
ENVIRONMENT = {
    "PATH": os.environ.get("PATH", "/usr/bin:/bin") + ":/usr/sbin:/sbin",
    "PYTHONDONTWRITEBYTECODE": "1",
    "ROS_HOME": f"{PRIVATE}/ros",
    "OPENBLAS_NUM_THREADS": "1",
}


def find_isolation() -> list[str]:
    """The command that runs a trial as the first process of new namespaces."""
    unshare = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    for command in (unshare, [*unshare, "--user", "--map-root-user"]):
        attempt = [*command, "ip", "link", "set", "lo", "up"]
        try:
            subprocess.run(attempt, env=ENVIRONMENT, capture_output=True, check=True)
        except (OSError, subprocess.CalledProcessError):
            continue
        return command
    raise Failure(NEEDS)


@dataclass(frozen=True)
class Host:
    """The network and mount namespaces of a process."""

    name: str
    process_id: int

    def _inside(self, command: list[str]) -> list[str]:
        return ["nsenter", "--net", "--mount", "--target", str(self.process_id), *command]

    def run(self, *command: str) -> str:
        inside = self._inside(list(command))
        done = subprocess.run(inside, env=ENVIRONMENT, capture_output=True, text=True)
        if done.returncode != 0:
            raise Failure(f"`{' '.join(command)}` has failed: {done.stderr.strip()}")
        return done.stdout.strip()

    def start(
        self, name: str, command: list[str], variables: dict[str, str] | None = None
    ) -> Program:
        environment = ENVIRONMENT | (variables or {})
        return Program(f"{name} on {self.name}", self._inside(command), environment)

    def prepare(self) -> None:
        # Shared memory must not join two hosts, or outlast the trial.
        os.makedirs(ICEORYX, exist_ok=True)
        for directory in (PRIVATE, ICEORYX):
            self.run("mount", "-t", "tmpfs", self.name, directory)
        self.run("ip", "link", "set", "lo", "up")
        # Fast DDS takes two hosts that have the same identity for one.
        if os.path.exists(MACHINE_ID):
            own_id = f"{PRIVATE}/machine-id"
            self.run("sh", "-c", f"echo {uuid.uuid4().hex} > {own_id}")
            self.run("mount", "--bind", own_id, MACHINE_ID)


def this_host(name: str) -> Host:
    if os.getpid() != 1:
        raise Failure("a trial changes mounts and routes, so only run.py may start one")
    host = Host(name, os.getpid())
    host.prepare()
    return host


def new_host(name: str) -> Host:
    command = ["unshare", "--net", "--mount", "sh", "-c", "echo {}; exec cat"]
    holder = Program(f"the namespaces of {name}", command, ENVIRONMENT)
    holder.first_line()
    host = Host(name, holder.process.pid)
    host.prepare()
    return host
