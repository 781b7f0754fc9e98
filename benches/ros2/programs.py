"""Child programs that take orders and give answers in lines."""

import json
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from typing import Any

PATIENCE_SECONDS = 60.0


class Failure(Exception):
    """A trial cannot give figures that could be trusted."""


class Program:
    """Nothing stops a program: the kernel ends it together with its trial's PID namespace."""

    def __init__(self, name: str, command: list[str], environment: dict[str, str]) -> None:
        self.name = name
        # Every line of JSON that the program has printed so far.
        self.lines: list[Any] = []
        self.log = tempfile.TemporaryFile("a+")  # noqa: SIM115
        self.process = subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.log,
            text=True,
        )
        threading.Thread(target=self._collect, daemon=True).start()
        STARTED.append(self)

    def _collect(self) -> None:
        assert self.process.stdout
        for line in self.process.stdout:
            # Fast DDS logs to standard output.
            if line.startswith("{"):
                self.lines.append(json.loads(line))
            else:
                self.log.write(line)

    def tell(self, order: str) -> None:
        assert self.process.stdin
        check_programs()
        print(order, file=self.process.stdin, flush=True)

    def ask(self, order: str) -> Any:
        count = len(self.lines)
        self.tell(order)
        wait_for(f"{self.name} to answer `{order}`", lambda: len(self.lines) > count)
        return self.lines[count]

    def first_line(self) -> Any:
        wait_for(f"{self.name} to start", lambda: bool(self.lines))
        return self.lines[0]

    def end_of_log(self) -> str:
        self.log.seek(0)
        return "".join(self.log.readlines()[-8:])


# The programs of this process's trial.
STARTED: list[Program] = []


def check_programs() -> None:
    for program in STARTED:
        if program.process.poll() is not None:
            raise Failure(f"{program.name} has exited with status {program.process.returncode}")


def wait_until(condition: Callable[[], bool], seconds: float) -> bool:
    """False if the condition has not come true in time."""
    deadline = time.monotonic() + seconds
    while not condition():
        check_programs()
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True


def wait_for(what: str, condition: Callable[[], bool]) -> None:
    if not wait_until(condition, PATIENCE_SECONDS):
        raise Failure(f"waited {PATIENCE_SECONDS:.0f} s for {what}")
