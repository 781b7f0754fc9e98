"""What an agent can change, and what it cannot."""

import json

import pytest
from mcp import MCPError
from tests.conftest import eventually


def test_by_default_nothing_can_be_changed(hive, start_agent):
    kp = hive.join("arm").param("kp", 40.0)
    agent = start_agent()
    assert all(tool.annotations.read_only_hint for tool in agent.tools().values())
    with pytest.raises(MCPError, match="need an --allow flag"):
        agent.attempt("set_param", param="arm/kp", value="1")
    assert kp.value == 40


def test_only_the_allowed_parameters_are_set_and_each_change_is_logged(hive, start_agent):
    arm = hive.join("arm")
    kp, limit = arm.param("kp", 40.0, max=200), arm.param("limit", 5)
    agent = start_agent("--allow-set arm/k?")
    assert "arm/k?" in agent.tools()["set_param"].description
    assert "send_message" not in agent.tools()
    for value in ("55", 56):
        agent.ask("set_param", param="arm/kp", value=value)
        assert kp.value == float(value)
    assert "200" in agent.error("set_param", param="arm/kp", value="999")
    assert "f64" in agent.error("set_param", param="arm/kp", value="high")
    assert "not allowed" in agent.error("set_param", param="arm/limit", value="9")
    assert (kp.value, limit.value) == (56, 5)
    assert 'setting "arm/kp" to "55"' in agent.log_path.read_text()


def test_only_the_allowed_nodes_get_messages_and_a_key_is_no_way_round(hive, start_agent):
    speaker, motors = hive.join("speaker"), hive.join("motors")
    agent = start_agent("--allow-send speaker")
    agent.ask("send_message", node="speaker", text="héllo")
    assert speaker.inbox().recv(60).payload == "héllo".encode()
    assert "not allowed" in agent.error("send_message", node="motors", text="go")
    assert "not its key" in agent.error("send_message", node=str(motors.key), text="go")
    assert motors.inbox().try_recv() is None


def test_only_the_allowed_methods_are_called(hive, start_agent):
    hive.start("answer switch --name lamp")
    hive.start("answer switch --name motors")
    _silent = hive.join("silent", requests=True)
    agent = start_agent("--allow-call lamp/* --allow-call silent/*")
    eventually(lambda: len(agent.ask("find_nodes")["nodes"]) == 3)
    eventually(lambda: agent.ask("list_methods", node="lamp")["methods"])
    reply = agent.ask("call_method", node="lamp", method="switch", arguments={"on": True})
    assert json.loads(reply["reply"]["text"]) == {"on": True}
    assert "not allowed" in agent.error("call_method", node="motors", method="switch")
    late = agent.error("call_method", node="silent", method="any", timeout_seconds=0.05)
    assert "may have been done" in late


def test_a_pattern_for_everything_stays_on_this_host(hive, start_agent):
    hive.start("answer switch --name lamp")
    base = hive.link_to_base("--export lamp")
    call = {"node": "rover:lamp", "method": "switch"}
    assert "not allowed" in start_agent("--allow-call *", base).error("call_method", **call)
    agent = start_agent("--allow-call rover:lamp/*", base)
    eventually(lambda: not agent.attempt("call_method", **call)[0])


def test_a_pattern_that_names_only_a_node_is_refused(hive):
    server = hive.start("mcp --allow-call lamp")
    assert ('write "lamp/*"' in server.communicate()[1], server.returncode) == (True, 2)
