"""Each test has a hive of its own. The other end is the `hivesync` command, or a second Python."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
import time
from contextlib import ExitStack
from pathlib import Path

import hivesync
import pytest

PATIENCE = 60


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


class Hive:
    def __init__(self, stack, scratch):
        self.stack, self.scratch = stack, scratch
        self.path = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm"))) / "hive"
        self.options = {
            "env": {**os.environ, "HIVESYNC_HIVE": str(self.path)},
            "cwd": scratch,
            "text": True,
        }

    def join(self, name, **options):
        return self.stack.enter_context(hivesync.Node(name, self.path, **options))

    def spawn(self, *command):
        pipe = subprocess.PIPE
        child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, **self.options)
        self.stack.enter_context(child)
        self.stack.callback(child.kill)
        return child

    def start(self, arguments):
        program = shutil.which("hivesync")
        assert program, "put the hivesync command on the PATH"
        return self.spawn(program, *arguments.split())

    def run(self, arguments):
        return finish(self.start(arguments))

    def link_to_base(self, exports):
        """Makes this hive the peer `rover` of a second hive, and returns that one's path."""
        rover_key, base_key = (self.run(f"keygen {name}.key").strip() for name in ["rover", "base"])
        rover = self.start(
            f"serve --key rover.key --listen tcp://127.0.0.1:0 --allow base={base_key} {exports}"
        )
        address = next(it[0] for line in rover.stderr if (it := re.search(r"tcp://[\d.:]+", line)))
        base = self.path.with_name("base")
        self.start(f"--hive {base} serve --key base.key --connect rover={rover_key}@{address}")
        return base

    def python(self, code):
        return self.spawn(sys.executable, "-u", "-c", "import hivesync\n" + textwrap.dedent(code))


def finish(child):
    output, errors = child.communicate(timeout=PATIENCE)
    assert child.returncode == 0, errors
    return output


@pytest.fixture
def hive(tmp_path):
    with ExitStack() as stack:
        yield Hive(stack, tmp_path)


@pytest.fixture
def node(hive):
    return hive.join("python", requests=True)
