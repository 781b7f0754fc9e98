"""A host: network and mount namespaces of its own, with a hive, ROS nodes and gateways in them."""

import json
import os
import queue
import subprocess
import sys
import textwrap
import threading
import time
import uuid
from pathlib import Path

PATIENCE = 60
PEER_SCRIPTS = Path(__file__).parent / "peers"
CYCLONE_SETTINGS = """<General><Interfaces><NetworkInterface name="lo"/></Interfaces>
  <AllowMulticast>false</AllowMulticast></General>
  <Discovery><ParticipantIndex>auto</ParticipantIndex>
  <Peers><Peer address="127.0.0.1"/></Peers></Discovery>"""


def eventually(condition):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "it has not happened in time"
        time.sleep(0.05)
    return value


class Program:
    def __init__(self, host, command, variables):
        self.log_path = host.scratch / f"{Path(command[0]).name}-{uuid.uuid4().hex[:6]}.log"
        with self.log_path.open("w") as log:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
            environment = host.environment | variables
            self.process = subprocess.Popen(
                host.inside(command), env=environment, text=True, **pipes
            )
        host.stack.callback(self.finish)
        self.lines = queue.Queue()
        self.reader = threading.Thread(target=lambda: [*map(self.lines.put, self.process.stdout)])
        self.reader.start()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def finish(self):
        self.kill()
        self.reader.join()
        self.process.__exit__(None, None, None)
        # pytest shows this if the test has failed.
        print(f"--- {self.process.args[5:]}\n{self.log()}")

    def log(self):
        return self.log_path.read_text()

    def tell(self, line):
        print(line, file=self.process.stdin, flush=True)

    def next(self):
        return json.loads(self.lines.get(timeout=PATIENCE))

    def taken(self):
        return [self.next() for _ in range(self.lines.qsize())]


class Peer(Program):
    """Each method that it lacks is a command for the peer's script."""

    def __getattr__(self, name):
        def command(*arguments, **options):
            self.tell(json.dumps([name, arguments, options]))
            return self.next()

        return command

    def publish_until(self, topic, values, condition):
        """Discovery takes a while, and what is published before it has ended is lost."""
        return eventually(lambda: self.publish(topic, values) is not None and condition())


class Host:
    def __init__(self, stack, scratch):
        self.stack, self.scratch = stack, scratch
        scratch.mkdir()
        self.environment = {
            "PATH": os.environ["PATH"],
            "PYTHONDONTWRITEBYTECODE": "1",
            "ROS_HOME": str(scratch),
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "HIVESYNC_STATE": str(scratch),
        }
        (scratch / "machine-id").write_text(uuid.uuid4().hex + "\n")
        Path("/tmp/iceoryx2").mkdir(exist_ok=True)
        # Fast DDS takes two hosts with one machine id for the same host.
        script = f"""set -e; ip link set lo up
            mount -t tmpfs test /dev/shm; mount -t tmpfs test /tmp/iceoryx2
            [ ! -e /etc/machine-id ] || mount --bind {scratch}/machine-id /etc/machine-id
            echo ready; exec cat"""
        command = ["unshare", "--net", "--mount", "sh", "-c", script]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.holder = stack.enter_context(subprocess.Popen(command, **pipes))
        assert self.holder.stdout.readline() == b"ready\n", "these tests need root"

    def inside(self, command):
        target = f"--target={self.holder.pid}"
        return ["nsenter", "--net", "--mount", target, f"--wd={self.scratch}", *command]

    def execute(self, *command, **variables):
        environment = self.environment | variables
        options = {"capture_output": True, "text": True, "timeout": PATIENCE}
        return subprocess.run(self.inside(command), env=environment, **options)

    def shell(self, script):
        done = self.execute("sh", "-ec", script)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def attempt(self, *arguments, **variables):
        return self.execute(os.environ["HIVESYNC"], *arguments, **variables)

    def run(self, *arguments, **variables):
        done = self.attempt(*arguments, **variables)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def objects(self, *arguments):
        """What a command prints as JSON. It is empty if the command fails."""
        return [*map(json.loads, self.attempt(*arguments, "--json").stdout.splitlines())]

    def start(self, *arguments, **variables):
        return Program(self, [os.environ["HIVESYNC"], *arguments], variables)

    def gateway(self, flags, **variables):
        return self.start("ros2", *flags.split(), **variables)

    def route(self, ros_name, way="import"):
        """What `ls` says of a route."""
        routes = [it for it in self.objects("ls") if it["kind"] == "ros2"]
        return next((it for it in routes if (it["ros_name"], it["way"]) == (ros_name, way)), {})

    def python(self, code):
        """Starts a program of the hive, in which `node` has joined."""
        head = "import sys, time, json, hivesync\nfrom dataclasses import dataclass\n"
        head += f"from typing import Annotated\nnode = hivesync.Node('n{uuid.uuid4().hex[:8]}')\n"
        return Program(self, [sys.executable, "-uc", head + textwrap.dedent(code)], {})

    def peer(self, kind, **variables):
        python = Path(os.environ["HIVESYNC_ROS2_PEERS"]) / kind / "bin/python"
        script = PEER_SCRIPTS / ("cyclone_peer.py" if kind == "cyclone" else "rclpy_peer.py")
        command = [str(python), str(script), f"peer_{uuid.uuid4().hex[:8]}"]
        peer = Peer(self, command, {"CYCLONEDDS_URI": CYCLONE_SETTINGS} | variables)
        assert peer.next() == "ready"
        return peer

    def connect(self, other):
        """Lays a cable between two hosts, which get the addresses 10.9.0.1 and 10.9.0.2."""
        self.shell(f"ip link add cable type veth peer name cable netns {other.holder.pid}")
        for number, host in enumerate([self, other], 1):
            host.shell(f"""echo 1 > /proc/sys/net/ipv6/conf/cable/disable_ipv6 || true
                ip address add 10.9.0.{number}/24 dev cable; ip link set cable up""")
        for host in (self, other):
            eventually(lambda it=host: "state UP" in it.shell("ip link show cable"))
