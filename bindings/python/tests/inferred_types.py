"""What mypy must infer from the stubs. It is checked by mypy, and never run."""

from dataclasses import dataclass
from typing import assert_type

import hivesync


@dataclass
class Goal:
    speed: float


def check(node: hivesync.Node) -> None:
    reader = node.reader("goal", Goal)
    assert_type(reader.latest().value, Goal)
    assert_type(reader.next().value.speed, float)
    assert_type(node.subscribe("goals", Goal).recv().value, Goal)
    assert_type(node.bulk_subscriber("front", hivesync.Image).recv().value, hivesync.Image)
    assert_type(node.param("kp", 40.0).value, float)
    # In strict mode, an ignore that hides no error is itself one.
    node.writer("goal", Goal).write("fast")  # type: ignore[arg-type]
