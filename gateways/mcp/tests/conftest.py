"""`.ci/agents` runs these, with a `hivesync` on the PATH that has the feature `mcp`."""

import json
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from anyio.from_thread import start_blocking_portal
from mcp import Client, StdioServerParameters, stdio_client

ROOT = Path(__file__).parents[3]
sys.path += [str(ROOT / "bindings/python"), str(ROOT / "examples/agents")]

from tests.conftest import hive as hive  # noqa: E402


class Agent:
    """The official client, without `await`."""

    def __init__(self, portal, client, log_path):
        self.portal, self.client, self.log_path = portal, client, log_path

    def tools(self):
        return {it.name: it for it in self.portal.call(self.client.list_tools).tools}

    def attempt(self, tool, **arguments):
        """Returns whether the tool has failed, and its whole answer."""
        result = self.portal.call(self.client.call_tool, tool, arguments)
        [content] = result.content
        assert len(content.text.encode()) <= 32768
        return bool(result.is_error), json.loads(content.text)

    def ask(self, tool, **arguments):
        has_failed, answer = self.attempt(tool, **arguments)
        assert not has_failed, answer
        return answer["untrusted"]

    def error(self, tool, **arguments):
        has_failed, answer = self.attempt(tool, **arguments)
        assert has_failed, answer
        return answer["untrusted"]["error"]


@pytest.fixture
def start_agent(hive):
    @contextmanager
    def connect(flags, path):
        log_path = hive.scratch / "mcp.log"
        arguments = ["mcp", f"--hive={path}", *flags.split()]
        server = StdioServerParameters(command="hivesync", args=arguments)
        with log_path.open("w") as log, start_blocking_portal() as portal:
            connection = Client(stdio_client(server, errlog=log))
            with portal.wrap_async_context_manager(connection) as client:
                yield Agent(portal, client, log_path)

    return lambda flags="", path=hive.path: hive.stack.enter_context(connect(flags, path))
