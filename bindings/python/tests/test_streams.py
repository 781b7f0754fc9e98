import asyncio
import hashlib
import io
import random
import shutil
from contextlib import suppress

import hivesync
import numpy as np
import pytest
from conftest import PATIENCE

DATA = random.Random(1).randbytes(3_000_000)
READER = """
    import hashlib
    exchange = hivesync.Node("logger", requests=True).exchange()
    exchange.offer("upload", streams=True)
    exchange.offer("plain")
    print("ready")
    for request in exchange:
        try:
            print(request.arguments.decode(), hashlib.sha256(request.stream.read()).hexdigest())
        except hivesync.Error as error:
            print(type(error).__name__)
"""


def test_a_stream_reaches_another_process_whole_or_says_that_it_has_not(hive, node):
    reader = hive.python(READER)
    assert reader.stdout.readline() == "ready\n"
    exchange = node.exchange()
    with exchange.open_stream("logger", "upload", b"flight") as stream:
        shutil.copyfileobj(io.BytesIO(DATA), stream)
    assert reader.stdout.readline() == f"flight {hashlib.sha256(DATA).hexdigest()}\n"
    with pytest.raises(hivesync.Closed):
        stream.write(b"late")

    columns = np.arange(6.0).reshape(2, 3).T
    with exchange.open_stream("logger", "upload", b"array") as stream:
        assert stream.write(columns) + stream.write(b"") == 48
    assert reader.stdout.readline().split()[1] == hashlib.sha256(columns.tobytes()).hexdigest()

    with suppress(KeyError), exchange.open_stream("logger", "upload") as stream:
        stream.write(b"half")
        raise KeyError
    assert reader.stdout.readline() == "Fault\n"
    exchange.open_stream("logger", "upload").write(b"forgotten")
    assert reader.stdout.readline() == "Fault\n"
    with pytest.raises(hivesync.Fault, match="takes no streams"):
        exchange.open_stream("logger", "plain").finish(PATIENCE)


def test_a_time_out_loses_nothing_and_a_writers_death_is_no_end(hive, node):
    exchange = node.exchange()
    exchange.offer("upload", streams=True)
    writer = hive.python("""
        stream = hivesync.Node("camera", requests=True).exchange().open_stream("python", "upload")
        stream.write(b"abc")
        print("written")
        input()
    """)
    stream = exchange.next(PATIENCE).stream
    assert writer.stdout.readline() == "written\n"
    with pytest.raises(hivesync.TimedOut):
        stream.read(4, timeout=0.05)
    assert stream.read(3, PATIENCE) == b"abc"
    writer.kill()
    with pytest.raises(hivesync.Offline):
        stream.read(timeout=PATIENCE)


def test_streams_and_calls_share_an_exchange_under_asyncio(hive, node):
    server, client = node.exchange(), hive.join("client", requests=True).exchange()
    server.offer("upload", streams=True)
    server.offer("ping")

    async def serve():
        reads = []
        for _ in range(4):
            request = await server.next_async(PATIENCE)
            if request.stream:
                reads.append(asyncio.create_task(request.stream.read_async(timeout=PATIENCE)))
            else:
                server.reply(request, b"pong")
        return await asyncio.gather(*reads)

    async def upload():
        async with client.open_stream("python", "upload") as stream:
            await stream.write_async(DATA, PATIENCE)

    async def main():
        ping = client.call_async("python", "ping", timeout=PATIENCE)
        return await asyncio.gather(serve(), ping, upload(), upload(), upload())

    assert asyncio.run(main())[:2] == [[DATA] * 3, b"pong"]


def test_beliefs_and_goals_cross_processes(hive, node):
    agent = hive.python("""
        node = hivesync.Node("agent", requests=True, capabilities=["survey"])
        exchange = node.exchange()
        exchange.accept_beliefs()
        exchange.accept_goals()
        print("ready")
        for _, request in zip(range(3), exchange):
            print(request.belief or request.goal)
            if request.goal:
                exchange.reply(request, b"surveyed")
    """)
    assert agent.stdout.readline() == "ready\n"
    exchange = node.exchange()
    belief = hivesync.Belief({"door": "open", "at": [1, 2.5]}, 0.9, -0.01, sources=("camera",))
    goal = hivesync.Goal("survey é", priority=3.0, deadline_ns=2**62 + 1)
    assert exchange.broadcast_belief(belief) == hivesync.Broadcast(delivered=1, missed=0)
    assert exchange.delegate("survey", goal, PATIENCE) == b"surveyed"
    assert asyncio.run(exchange.delegate_async("survey", goal, PATIENCE)) == b"surveyed"
    assert [agent.stdout.readline() for _ in range(3)] == [f"{it}\n" for it in [belief, goal, goal]]

    with pytest.raises(hivesync.NobodyCan):
        exchange.delegate("fly", goal)
    with pytest.raises(hivesync.Invalid, match="JSON"):
        exchange.broadcast_belief(hivesync.Belief({1, 2}))
    with pytest.raises(hivesync.Invalid, match="give a Goal"):
        exchange.delegate("survey", belief)
