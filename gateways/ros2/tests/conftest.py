"""`.ci/ros2` runs these. HIVESYNC is the command, and HIVESYNC_ROS2_PEERS the peers' folder."""

from contextlib import ExitStack

import pytest
from hosts import Host


@pytest.fixture
def new_host(tmp_path):
    with ExitStack() as stack:
        yield lambda name: Host(stack, tmp_path / name)


@pytest.fixture
def host(new_host):
    return new_host("host")
