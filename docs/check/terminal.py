"""Types shell examples into one bash, as a reader would, in namespaces that nothing leaves."""

import os
import re
import shlex
import subprocess
import time

PATIENCE = 60
# Commands that go on until Ctrl-C. A reader leaves a server running in a terminal of its own.
SERVERS = r"hivesync (--hive \w+ )?(serve|hello|agent|ros2 -)"
VIEWS = r"hivesync (watch|sub|recv|ui|demo --ui|param watch|event subscribe)"
RECORDER = r"hivesync record(?!.*--(seconds|ticks))"
ISOLATION = """
ip link set lo up
mkdir -p /tmp/iceoryx2
for folder in /dev/shm /tmp/iceoryx2 /var/lib /run; do mount -t tmpfs none $folder; done
echo 127.0.0.1 localhost rover.local office.example.com >hosts
mount --bind hosts /etc/hosts
"""


def eventually(condition, describe):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, describe()
        time.sleep(0.05)


class Terminal:
    def __init__(self, folder):
        self.folder, self.count, self.jobs = folder, 0, []
        isolate = ["unshare", "--net", "--mount", "--pid", "--mount-proc", "--kill-child"]
        variables = {"HIVESYNC_STATE": str(folder), "ROS_LOCALHOST_ONLY": "1", "BROWSER": "true"}
        inherited = {name: os.environ[name] for name in ["PATH", "HOME"]}
        self.bash = subprocess.Popen(
            [*isolate, "bash"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=folder,
            env=inherited | variables,
            text=True,
        )
        assert self.ask(f"(set -e; {ISOLATION}); echo $?") == "0"

    def close(self):
        self.bash.kill()
        self.bash.communicate()

    def ask(self, script):
        print(script, file=self.bash.stdin, flush=True)
        return self.bash.stdout.readline().strip()

    def said(self, number, *streams):
        files = (self.folder / f"{number}.{stream}" for stream in streams or ["out", "err"])
        return "".join(file.read_text(errors="replace") for file in files if file.exists())

    def attempt(self, command, number):
        return self.ask(f"{{ {command}\n}} >{number}.out 2>{number}.err </dev/null; echo $?")

    def start(self, command, number):
        """With `exec`, the job's id is the program's."""
        return self.ask(f"exec {command} >{number}.out 2>{number}.err </dev/null & echo $!")

    def is_running(self, job):
        return self.ask(f"kill -0 {job} 2>/dev/null; echo $?") == "0"

    def assert_ended_well(self, job, number):
        assert self.ask(f"wait {job}; echo $?") == "0", self.said(number)

    def type(self, line):
        """`rover$` in front chooses that hive, and `ROVER_KEY` is the key in `rover.key`."""
        host, command, comment = re.fullmatch(r"(?:(\w+)\$ )?\s*(.*?)(?:\s+# (.*))?", line).groups()
        command = re.sub(
            r"([A-Z]+)_KEY", lambda it: f"$(hivesync key {it[1].lower()}.key)", command
        )
        self.ask(f"export HIVESYNC_HIVE={host or 'default'}; echo")
        self.count += 1
        number = self.count

        if command.endswith("&") or re.match(SERVERS, command):
            self.jobs.append((self.start(command.removesuffix("&"), number), number))
            if re.match(f"{SERVERS}|{RECORDER}", command):
                eventually(lambda: self.said(number), lambda: f"{line} says nothing")
        elif re.match(f"{VIEWS}|{RECORDER}", command):
            self.watch_and_end(command, number)
        else:
            self.run_to_its_end(command, number, comment)
        return self.said(number, "out")

    def watch_and_end(self, command, number):
        job = self.start(command, number)
        stream = "out" if re.match(VIEWS, command) else "err"
        eventually(lambda: self.said(number, stream) or not self.is_running(job), lambda: command)
        if stream == "err":
            eventually(lambda: self.has_recorded() or not self.is_running(job), lambda: command)
        self.ask(f"kill {job}; echo")
        assert self.ask(f"wait {job}; echo $?") in ("0", "143"), self.said(number)

    def has_recorded(self):
        status = self.ask("hivesync call recorder status --timeout 10 2>/dev/null || echo")
        return re.search(r'"messages":[1-9]\d', status)

    def run_to_its_end(self, command, number, comment):
        """A reader is slower than this, so what may work later is tried again."""
        expected = comment if re.fullmatch(r"\w+=\w+", comment or "") else ""

        def is_done():
            code = self.attempt(command, number)
            assert code in ("0", "3"), f"{command}: {self.said(number)}"
            return code == "0" and expected in self.said(number, "out")

        eventually(is_done, lambda: f"{command}: {self.said(number)}")

    def assert_no_job_has_failed(self):
        for job, number in self.jobs:
            if not self.is_running(job):
                self.assert_ended_well(job, number)

    def assert_flags_exist(self, line):
        """For a line that cannot run here. `--help` at its end makes the command only parse it."""
        found = re.search(r"\bhivesync [^#&|>]*", line)
        if found and not re.search(r"[-/]hivesync|…", line):
            words = shlex.split(
                re.sub(r"[A-Z0-9]+_KEY", self.ask("hivesync key any.key"), found[0])
            )
            self.type(shlex.join([*words, "--help"]))
