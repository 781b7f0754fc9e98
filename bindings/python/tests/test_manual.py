import re
import signal
import sys
from pathlib import Path

from conftest import PATIENCE, eventually, finish


def examples(page):
    manual = (Path(__file__).parents[3] / "docs" / page).read_text()
    return re.findall(r"```python\n(.*?)```", manual, re.DOTALL)


def test_the_examples_of_the_manual_run(hive):
    output = finish(hive.python("".join(examples("python.md"))))
    first, *others = output.splitlines()
    assert re.fullmatch(r"1.5 2.5 \S+", first)
    of_time = ["1.0 2.0", "[2000 3000] [3. 4.]", "True", "[1, 2, 3]"]
    of_streams = ["b'take-off'", "b'did compress'"]
    assert others == ["b'stop'", *of_time, "(1080, 1920, 3)", "b'stop'", *of_streams]


def test_the_examples_of_types_and_parameters_run(hive):
    output = finish(hive.python("".join(examples("types.md"))))
    assert output == "Mode.MOVING\narm/state ['angles', 'mode', 'status']\n"
    output = finish(hive.python("".join(examples("parameters.md"))))
    assert output == "900 is above its maximum of 200\n55.0\n"


def test_the_controller_obeys_the_first_fresh_commander_and_else_goes_safe(hive, node):
    commander, controller = examples("commands.md")
    controller = hive.python(controller)
    motor = node.watch("motor")

    def await_obedience(source, speed):
        while (line := controller.stdout.readline()) != f"obeying {source}\n":
            assert line, controller.stderr.read()
        eventually(lambda: motor.latest()["speed"] == speed)

    await_obedience("nobody", 0)
    planner = hive.spawn(sys.executable, "-c", commander, "planner", "0.5")
    await_obedience("cmd/planner", 0.5)
    operator = hive.spawn(sys.executable, "-c", commander, "operator", "1.5")
    await_obedience("cmd/operator", 1.5)
    operator.kill()
    await_obedience("cmd/planner", 0.5)
    planner.send_signal(signal.SIGSTOP)
    await_obedience("nobody", 0)
    planner.send_signal(signal.SIGCONT)
    await_obedience("cmd/planner", 0.5)

    hive.run("event publish --kind 20000 --urgent stop")
    await_obedience("a stop", 0)
    stopped = node.watch("motor")
    assert [stopped.next(PATIENCE)["speed"] for _ in range(30)] == [0] * 30
