"""The LangChain example with a mock model, and the skill page with a real relay."""

import asyncio
import json
import re
from pathlib import Path

from langchain_agent import ask
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, ToolMessage
from langchain_core.outputs import ChatGeneration, ChatResult
from tests.conftest import eventually, finish

SKILL = Path(__file__).parents[3] / "examples/agents/hivesync-relay/SKILL.md"


class BatteryReader(BaseChatModel):
    """Calls `read_table`, and then says what that has answered."""

    @property
    def _llm_type(self):
        return "mock"

    def bind_tools(self, tools, **options):
        assert "read_table" in [tool.name for tool in tools]
        return self

    def _generate(self, messages, *arguments, **options):
        if isinstance(messages[-1], ToolMessage):
            values = json.loads(messages[-1].text)["untrusted"]["values"]
            message = AIMessage(f"{values['percent']:.0f}%")
        else:
            call = {"name": "read_table", "args": {"table": "battery"}, "id": "1"}
            message = AIMessage("", tool_calls=[call])
        return ChatResult(generations=[ChatGeneration(message=message)])


def test_the_langchain_example_gives_its_model_what_the_tool_has_read(hive):
    hive.run("set battery percent=73")
    assert asyncio.run(ask(BatteryReader(), "How full is the battery?", str(hive.path))) == "73%"


def test_the_skills_script_and_commands_work(hive):
    relay = hive.start("serve --arp-listen 127.0.0.1:0")
    url = next(it[0] for line in relay.stderr if (it := re.search(r"ws://[\d.:]+", line)))
    keys = {name: hive.run(f"keygen {name}.key").strip() for name in ("own", "planner")}
    for name in keys:
        hive.start(f"agent --key {name}.key --relay {url} --listen unix://{name}.sock")

    def run(name, line):
        script = (
            f"cd {SKILL.parent}; export HIVESYNC_AGENT_SOCKET={hive.scratch}/{name}.sock; {line}"
        )
        return json.loads(finish(hive.spawn("sh", "-c", script)))

    for name in keys:
        eventually((hive.scratch / f"{name}.sock").exists)
        eventually(lambda it=name: run(it, "python3 arp.py identity")["connected"])
    run("planner", f"python3 arp.py contact_add name=own pubkey={keys['own']}")
    lines = re.findall(r"^python3 arp.py .*", SKILL.read_text(), re.M)
    *before, receive = (line.replace("THEIR_KEY", keys["planner"]) for line in lines)
    for line in before:
        assert not run("own", line).get("error"), line
    assert run("planner", "python3 arp.py recv timeout_ms=60000")["text"] == "The hall is mapped."
    run("planner", "python3 arp.py send to=own text='Merci, à bientôt'")
    message = run("own", receive)
    assert (message["from"], message["text"]) == (keys["planner"], "Merci, à bientôt")
