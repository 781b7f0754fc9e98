"""What mypy must infer from the stubs. It is checked by mypy, and never run."""

from dataclasses import dataclass
from typing import assert_type

import hivesync
import numpy as np
from numpy.typing import NDArray


@dataclass
class Goal:
    speed: float


def check(node: hivesync.Node) -> None:
    reader = node.reader("goal", Goal)
    assert_type(reader.latest().value, Goal)
    assert_type(reader.next().value.speed, float)
    assert_type(reader.at(0, interpolate=True).value, Goal)
    assert_type(reader.range()[-1].value, Goal)
    assert_type(hivesync.ClockOffset(0, 0).to_local(reader.range().time_ns), NDArray[np.int64])
    assert_type(node.subscribe("goals", Goal).recv().value, Goal)
    assert_type(node.bulk_subscriber("front", hivesync.Image).recv().value, hivesync.Image)
    assert_type(node.param("kp", 40.0).value, float)
    # In strict mode, an ignore that hides no error is itself one.
    node.writer("goal", Goal).write("fast")  # type: ignore[arg-type]
