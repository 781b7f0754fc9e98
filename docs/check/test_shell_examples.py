"""Runs each shell example of the manual, after what its page takes for granted."""

import re
import shutil

import pytest
from pages import PAGES, ROOT, examples, lines_of
from terminal import Terminal

HERE = ROOT / "docs/check"


def keys(*names):
    return [f"hivesync keygen {name}.key" for name in names]


def robot(host="default"):
    return [f"{host}$ python {HERE}/stand_in.py &", f"{host}$ hivesync get map --timeout 60"]


def link(host, peers, more=""):
    """Links `host` to each of `peers`, which maps their hives to their ports."""
    lines, dials = keys(host), ""
    for peer, port in peers.items():
        url, allow = f"tcp://127.0.0.1:{port}", f"--allow {host}={host.upper()}_KEY"
        lines += keys(peer)
        lines += [f"{peer}$ hivesync serve --key {peer}.key --listen {url} {allow} {more}"]
        dials += f" --connect {peer}=$(hivesync key {peer}.key)@{url}"
    return [*lines, f"{host}$ hivesync serve --key {host}.key{dials} {more}"]


ROVER = [*robot("rover"), *link("default", {"rover": 7001})]
RUN = [*robot("desk"), "desk$ hivesync record arm/joints sensors/imu -o run.mcap --ticks 220"]
LOG = "printf 'the link to a is down\\nthe link to b is down\\n' | tee robot.log >today.log"
CERTIFICATE = (
    "openssl req -x509 -newkey ed25519 -nodes -subj /CN=robot -out robot.pem -keyout robot-key.pem"
)

# What comes first, for the examples that have these words. The first match counts.
PREPARATIONS = {
    "keygen rover.key": robot("rover"),
    "codebook learn": [
        LOG,
        *keys("lead"),
        *link("base", {"rover": 7001}, "--events $HIVESYNC_HIVE"),
    ],
    "--durable": [*link("probe", {"base": 7001}), "touch probe.toml"],
    "param dump": [
        *robot("rover1"),
        *robot("rover2"),
        *link("default", {"rover1": 7001, "rover2": 7002}),
    ],
    "rover:arm": ROVER,
    "hello map": [*robot("rover"), *link("drone", {"rover": 7001, "base": 7002})],
    "--key rover.key": keys("rover", "base", "office"),
    "robot$ hivesync record": robot("robot"),
    "hivesync record": robot(),
    "run.mcap": RUN,
    "flight.ulg": [f"python {HERE}/files.py"],
    "my_bag": [f"python {HERE}/files.py"],
    "--key root.key --to": keys("root", "lead", "robot"),
    "token revoke": [
        *keys("root", "robot"),
        "hivesync token grant events:1:publish --key root.key --to ROBOT_KEY >robot.token",
        "hivesync serve --events log",
    ],
    "--web-cert": [CERTIFICATE],
}

# Examples whose commands are only parsed, with what they need and which test has that.
NOT_RUN = {
    "cargo ": "a build, which .ci/run and .ci/release make",
    "cmake ": "a build, which .ci/bindings makes",
    "pip install": "the packages; packaging/try",
    "systemctl": "systemd; packaging/try",
    "docker ": "Docker, which no test has",
    "rosbags-convert": "another program",
    "--lock-step controller": "a controller; examples/arm/test_arm.py",
    "hivesync ros2": "ROS nodes; gateways/ros2/tests",
    "hivesync mcp": "a client; gateways/mcp/tests",
    "bench radio": "minutes; cli/tests/cli/radio.rs",
    "@mdns": "a network with multicast; cli/tests/cli/discovery.rs",
    "@srv:": "a DNS server; cli/tests/cli/discovery.rs",
    "--zenoh ": "a router; cli/tests/cli/zenoh.rs",
    "wss://relay.example": "a relay with TLS; cli/tests/cli/agent.rs",
    "lnbc2500u1…": "an invoice; cli/tests/cli/invoices.rs",
}

EXAMPLES = [
    pytest.param(page, example, id=f"{page.stem}-{number}")
    for page in PAGES
    if page.stem != "tutorial"
    for number, example in enumerate(examples(page, "sh"), 1)
]


@pytest.fixture
def terminal(tmp_path):
    assert shutil.which("hivesync"), "put the hivesync command on the PATH"
    terminal = Terminal(tmp_path)
    yield terminal
    terminal.close()


@pytest.mark.parametrize(("page", "example"), EXAMPLES)
def test_an_example_works(terminal, page, example):
    if any(words in example for words in NOT_RUN):
        terminal.type("hivesync keygen any.key")
        for line in lines_of(example):
            terminal.assert_flags_exist(line)
        return

    if "imu.csv" in example:
        (terminal.folder / "imu.csv").write_text(examples(page, "text")[0])
    for line in next((lines for words, lines in PREPARATIONS.items() if words in example), []):
        terminal.type(line)
    proposed = ""
    for line in lines_of(example):
        printed = terminal.type(line.replace(" ID ", f" {proposed} "))
        proposed = printed.strip() if "codebook propose" in line else proposed
    terminal.assert_no_job_has_failed()


def test_the_tutorial_works_from_start_to_end(terminal):
    page = ROOT / "docs/tutorial.md"
    for name, program in zip(["rover.py", "pilot.py"], examples(page, "python"), strict=True):
        (terminal.folder / name).write_text(program)
    printed = {}
    for line in lines_of("".join(examples(page, "sh"))):
        printed[line.split("  #")[0].strip()] = terminal.type(line)
    assert "m/s" in printed["hivesync describe rover/state"]
    assert re.search(r"pilot/command +table +[1-9]", printed["hivesync info run.mcap"])
    assert terminal.type("ls /dev/shm") == ""


def test_the_readme_reads_its_table_from_python(terminal):
    (terminal.folder / "planner.py").write_text(examples(ROOT / "README.md", "python")[0])
    terminal.type("hivesync set arm/state 'angles=[0.5,0,1]' status:text=homing")
    assert terminal.type("python planner.py").startswith("homing ")
