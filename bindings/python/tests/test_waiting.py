import asyncio
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import hivesync
import pytest
from conftest import PATIENCE, finish


@pytest.mark.parametrize(
    "wait",
    [
        "node.inbox().recv()",
        "node.watch('t').next()",
        "node.watch('t').wait()",
        "node.subscribe('t').recv()",
        "node.bulk_subscriber('t').recv()",
        "node.waiter().wait([node.inbox()])",
        "node.exchange().call('python', 'never')",
        "node.exchange().methods_of('python', None)",
        "list(node.events().subscribe())",
        "[node.send('python', bytes(60_000), None) for _ in range(1000)]",
        "asyncio.run(node.inbox().recv_async())",
        "node.sleep(3600)",
        "list(node.timer(3600))",
        "asyncio.run(node.sleep_async(3600))",
        "node.simulate_clock(lock_step=['absent']).advance_to(1)",
    ],
)
def test_a_wait_frees_the_gil_and_answers_ctrl_c(hive, node, wait):
    child = hive.python(f"""
        import asyncio, signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with hivesync.Node("child", requests=True) as node:
                threading.Timer(0.2, print, ["another thread runs"]).start()
                {wait}
        except KeyboardInterrupt:
            print("interrupted")
    """)
    assert child.stdout.readline() == "another thread runs\n"
    child.send_signal(signal.SIGINT)
    assert finish(child) == "interrupted\n"


def test_closing_a_node_ends_its_waits_and_frees_its_name(hive):
    node = hive.join("n")
    inbox, table, reader = node.inbox(), node.table("t", ["x"]), node.watch("t")
    with ThreadPoolExecutor() as pool:
        receiving, looping = pool.submit(inbox.recv), pool.submit(list, reader)
        node.close()
    assert isinstance(receiving.exception(), hivesync.Closed)
    assert (looping.result(), table.closed) == ([], True)
    assert hive.join("n").table("t", ["x"]).commit() == 1


def test_a_waiter_gives_the_source_that_is_ready(hive, node):
    sources = [node.inbox(), node.watch("t"), node.subscribe("s")]
    waiter = node.waiter()
    with pytest.raises(TimeoutError):
        waiter.wait(sources * 2, 0.01)
    hive.run("pub s hello")
    assert waiter.wait(sources, PATIENCE) is sources[2]
    sources[2].recv(0)
    hive.start("set t x=1")
    assert asyncio.run(waiter.wait_async(sources, PATIENCE)) is sources[1]


def test_a_forked_child_is_told_to_join_anew(hive):
    output = finish(
        hive.python("""
        import os, sys
        node = hivesync.Node("parent")
        table = node.table("t", ["x"])
        if os.fork() == 0:
            try:
                table.commit()
            except hivesync.HiveError as error:
                print(error)
            node.close()
            sys.exit()
        os.wait()
        print(table.commit(), node.watch("t").writer_alive)
    """)
    )
    assert output.endswith("join the hive anew\n1 True\n")


def test_tasks_await_rust_and_leave_no_descriptor(hive, node):
    reader, inbox = node.watch("t"), node.inbox()

    async def two_ticks():
        seen = []
        async for tick in reader:
            seen.append(tick["x"])
            if len(seen) == 2:
                return seen

    async def main():
        with pytest.raises(hivesync.TimedOut):
            await inbox.recv_async(0.01)
        tasks = [
            asyncio.create_task(it) for it in (two_ticks(), inbox.recv_async(), inbox.recv_async())
        ]
        for command in ("set t x=1", "send python a", "send python b", "set t x=2"):
            await asyncio.to_thread(hive.run, command)
        ticks, *messages = await asyncio.gather(*tasks)
        assert (ticks, {it.payload for it in messages}) == ([1, 2], {b"a", b"b"})

        before = set(os.listdir("/proc/self/fd"))
        cancelled = asyncio.create_task(inbox.recv_async())
        await asyncio.sleep(0.01)
        cancelled.cancel()
        await asyncio.wait([cancelled])
        assert set(os.listdir("/proc/self/fd")) <= before

        abandoned = asyncio.create_task(inbox.recv_async())
        await asyncio.sleep(0.01)
        node.close()
        with pytest.raises(hivesync.Closed):
            await abandoned

    asyncio.run(main())


def test_tasks_share_an_exchange(hive, node):
    client, server = node.exchange(), hive.join("server", requests=True).exchange()
    server.offer("echo")

    async def serve():
        async for request in server:
            server.reply(request, request.arguments)

    async def main():
        serving = asyncio.create_task(serve())
        texts = [str(number).encode() for number in range(200)]
        assert (
            await asyncio.gather(
                *(client.call_async("server", "echo", it, PATIENCE) for it in texts)
            )
            == texts
        )
        server.close()
        await serving

    asyncio.run(main())


def test_a_process_ends_cleanly_while_a_daemon_thread_waits(hive):
    child = hive.python("""
        import threading, time
        threading.Thread(target=hivesync.Node("n").inbox().recv, daemon=True).start()
        class Slow:
            def __del__(self, sleep=time.sleep):
                sleep(0.2)
        lingering = Slow()
    """)
    assert (child.communicate(timeout=PATIENCE), child.returncode) == (("", ""), 0)
