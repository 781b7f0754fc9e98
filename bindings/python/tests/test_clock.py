"""The hive's clock, real and simulated."""

import asyncio
import math
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import hivesync
import pytest
from conftest import PATIENCE, eventually, finish

MILLISECOND = 1_000_000
HOUR = 3_600_000 * MILLISECOND


def test_on_real_time_a_sleep_and_a_timer_are_never_early(node):
    start = hivesync.now_ns()
    assert start <= node.now() <= hivesync.now_ns()
    assert not node.clock().is_simulated
    timer = node.timer(0.002)
    cycles = sum(1 + timer.wait() for _ in range(5))
    assert node.now() - start >= cycles * 2 * MILLISECOND

    start = node.now()
    node.sleep(0.01)
    asyncio.run(node.sleep_async(0.01))
    assert node.now() - start >= 20 * MILLISECOND


def test_times_that_make_no_sense_are_refused_but_a_deadline_may_have_passed(node):
    for call, seconds in [(node.timer, 0), (node.timer, -1), (node.sleep, math.nan)]:
        with pytest.raises(hivesync.Invalid):
            call(seconds)
    with node.simulate_clock() as clock:
        node.sleep(-1)
        asyncio.run(node.sleep_async(0))
        with pytest.raises(hivesync.Invalid, match="speed"):
            clock.run(0)
        with pytest.raises(hivesync.Invalid, match="drives it"):
            clock.lock_step(node.name)


def test_times_and_ages_follow_a_simulated_clock_until_it_is_closed(hive, node):
    table, reader = node.table("t", ["x"], history=1), node.watch("t")
    with hive.join("simulator").simulate_clock(-5) as clock:
        with pytest.raises(hivesync.Taken, match="simulator"):
            node.simulate_clock()
        table.commit()
        ticks = [reader.latest(max_age=0), reader.next(0), reader.at(-5), reader.range()[0]]
        assert {(tick.time_ns, tick.age) for tick in ticks} == {(-5, 0)}
        before = node.clock()
        clock.advance_to(HOUR - 5)
        clock.jump_to(7)
        assert node.clock() == hivesync.ClockState(7, before.steady_ns + HOUR, is_simulated=True)
        assert (node.now(), clock.now(), {tick.age for tick in ticks}) == (7, 7, {3600})
        assert 3600 <= pickle.loads(pickle.dumps(ticks[0])).age < 3600 + PATIENCE
        with pytest.raises(hivesync.Stale) as stale:
            reader.latest(max_age=3599)
        assert stale.value.age == 3600
    assert not node.clock().is_simulated


def test_a_timer_follows_a_simulated_clock_and_counts_what_it_skips(node):
    clock, timer = node.simulate_clock(), node.timer(0.001)
    with pytest.raises(hivesync.TimedOut):
        timer.wait(0.01)
    clock.advance_to(3 * MILLISECOND)
    assert timer.wait(0) == 2
    clock.run(1e6, until_ns=HOUR)
    eventually(lambda: node.now() == HOUR)
    clock.run(1e6, from_ns=2 * HOUR)
    node.sleep(3600)
    clock.stop()
    assert node.now() == node.now() >= 3 * HOUR


def test_closing_a_node_ends_its_sleeps_and_its_loops_over_timers(node):
    timer = node.timer(3600)
    with ThreadPoolExecutor() as pool:
        sleeps = [pool.submit(node.sleep, 3600), pool.submit(asyncio.run, node.sleep_async(3600))]
        loop = pool.submit(list, timer)
        node.close()
    assert [type(sleep.exception()) for sleep in sleeps] == [hivesync.Closed] * 2
    assert loop.result() == []


def test_an_awaited_timer_loses_no_cycle_to_a_cancellation_and_leaves_no_descriptor(node):
    clock, timer = node.simulate_clock(), node.timer(1)

    async def main():
        descriptors = set(os.listdir("/proc/self/fd"))
        with pytest.raises(hivesync.TimedOut):
            await timer.wait_async(0.01)
        clock.advance_to(3000 * MILLISECOND)
        assert await timer.wait_async(PATIENCE) == 2

        sleep = asyncio.create_task(node.sleep_async(3600))
        await asyncio.sleep(0.01)
        assert not sleep.done()
        clock.advance_to(clock.now() + HOUR)
        await sleep
        async for skipped in timer:
            assert skipped == 3599
            timer.close()
        eventually(lambda: set(os.listdir("/proc/self/fd")) <= descriptors)

    asyncio.run(main())


@pytest.mark.parametrize(
    "loop",
    [
        "for _ in node.timer(0.003): cycle()",
        "while True: node.sleep(0.003); cycle()",
        "async for _ in node.timer(0.003): cycle()",
    ],
)
def test_in_lock_step_a_slow_consumer_sees_exactly_the_expected_inputs(hive, node, loop):
    sensor = node.table("sensor", ["x"])
    clock = node.simulate_clock(lock_step=["controller"])
    with pytest.raises(hivesync.TimedOut, match='"controller"'):
        clock.settle(0.01)
    assert clock.awaited == "controller"
    controller = hive.python(f"""
        import asyncio, random, time
        node = hivesync.Node("controller")
        sensor = node.watch("sensor")
        def cycle():
            time.sleep(random.random() / 200)
            tick = sensor.latest()
            print(node.now(), tick["x"], round(tick.age * 1000))
        async def main():
            {loop}
        asyncio.run(main())
    """)
    clock.settle(PATIENCE)
    for step in range(9):
        sensor["x"] = step
        sensor.commit()
        clock.advance_to((step + 1) * 10 * MILLISECOND, PATIENCE)
    controller.kill()
    # A timer that is due at the time of an input comes before that input.
    steps = {ms: (ms - 1) // 10 for ms in range(3, 91, 3)}
    expected = [f"{ms * MILLISECOND} {step}.0 {ms - 10 * step}" for ms, step in steps.items()]
    assert controller.communicate(timeout=PATIENCE)[0].splitlines() == expected
    with pytest.raises(hivesync.Offline, match="controller"):
        clock.settle(PATIENCE)


def test_a_process_ends_cleanly_while_a_timer_is_awaited(hive):
    child = hive.python("""
        import asyncio
        async def main():
            sleep = asyncio.create_task(hivesync.Node("n").sleep_async(3600))
            await asyncio.sleep(0.01)
            print(sleep.done())
        asyncio.run(main())
    """)
    assert finish(child) == "False\n"
