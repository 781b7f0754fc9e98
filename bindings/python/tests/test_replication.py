import asyncio

from conftest import PATIENCE, eventually


def test_a_python_replicator_copies_from_the_command_and_passes_the_copy_on(hive, node):
    hive.run("set map wall=1")
    hive.start("hello map --name origin")
    hive.start("hello map --name second --from python --into third")
    replicator = node.replicator()
    replicator.copy("map", ["origin"], into="copy")
    assert replicator.head("map") is None
    eventually(lambda: replicator.run(0.01) or replicator.head("map"))
    assert node.watch("copy").latest()["wall"] == 1

    async def main():
        running = asyncio.create_task(replicator.run_async())
        await asyncio.to_thread(hive.run, "set map wall=2")
        changed = anext(tick async for tick in node.watch("third") if tick["wall"] == 2)
        await asyncio.wait_for(changed, PATIENCE)
        running.cancel()

    asyncio.run(main())
    assert replicator.head("map").tick == 2


def test_the_command_copies_what_python_shares(hive, node):
    hive.run("set map wall=3")
    replicator = node.replicator()
    replicator.share("map")
    copier = hive.start(f"get copy --timeout {PATIENCE}")
    hive.start("hello map --name copier --from python --into copy")
    eventually(lambda: replicator.run(0.01) or copier.poll() is not None)
    assert copier.stdout.read() == "wall=3\n"
