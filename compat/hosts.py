"""Runs one version of the `hivesync` command in a hive of its own."""

import json
import os
import queue
import shlex
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

# Seconds to wait for what must happen. It only turns a hang into a failure.
PATIENCE = 60


def eventually(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.02)


class Lines:
    """The lines of a pipe. A thread reads them, so that the writer never blocks."""

    def __init__(self, pipe: IO[str] | None) -> None:
        assert pipe
        self.seen: list[str] = []
        self._lines: queue.Queue[str | None] = queue.Queue()
        threading.Thread(target=self._read, args=(pipe,), daemon=True).start()

    def _read(self, pipe: IO[str]) -> None:
        for line in pipe:
            self.seen.append(line)
            self._lines.put(line.rstrip("\n"))
        self._lines.put(None)

    def next(self) -> str:
        line = self._lines.get(timeout=PATIENCE)
        assert line is not None, f"the output ended after {self.seen}"
        return line

    def after(self, text: str) -> str:
        """Skips to the next line that has `text`, and returns the rest of that line."""
        while text not in (line := self.next()):
            pass
        return line.split(text, 1)[1]


class Running:
    """A command that runs in the background."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self.process = process
        self.output = Lines(process.stdout)
        self.notices = Lines(process.stderr)

    def finish(self) -> None:
        assert self.process.wait(PATIENCE) == 0, self.notices.seen

    def stop(self) -> None:
        self.process.terminate()
        self.finish()


class Host:
    """A command with a hive and a working directory. `stack` ends the processes that it starts."""

    def __init__(self, stack: ExitStack, program: str, hive: Path, directory: Path) -> None:
        self.stack = stack
        self.program = program
        self.hive = hive
        self.directory = directory

    def _options(self) -> dict[str, Any]:
        environment = {**os.environ, "HIVESYNC_HIVE": str(self.hive)}
        return {"env": environment, "cwd": self.directory, "text": True}

    def attempt(self, arguments: str, stdin: str = "") -> subprocess.CompletedProcess[str]:
        command = [self.program, *shlex.split(arguments)]
        return subprocess.run(
            command, input=stdin, capture_output=True, timeout=2 * PATIENCE, **self._options()
        )

    def run(self, arguments: str, stdin: str = "") -> str:
        """The output of a command that must succeed."""
        outcome = self.attempt(arguments, stdin)
        assert outcome.returncode == 0, f"{self.program} {arguments}: {outcome.stderr}"
        return outcome.stdout.strip()

    def json(self, arguments: str) -> list[Any]:
        return [json.loads(line) for line in self.run(f"{arguments} --json").splitlines()]

    def start(self, arguments: str) -> Running:
        process = subprocess.Popen(
            [self.program, *shlex.split(arguments)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            **self._options(),
        )
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return Running(process)

    def serve(self, arguments: str) -> Running:
        server = self.start(f"serve {arguments}")
        server.notices.after("serving")
        return server
