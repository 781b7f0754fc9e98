import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "hivesync";
import { collect, eventually, TestHive } from "./support.js";

const SECRET = "0123456789abcdef";
const credentials = { secret: SECRET };

function gatewayOf(hive) {
  const key = hive.write("web.key", SECRET);
  return hive.gateway(`serve --web 127.0.0.1:0 --web-write --web-key ${key}`);
}

test("streams and writers go on after the gateway is killed, and no command is repeated", async (t) => {
  const hive = new TestHive(t);
  hive.counter("arm");
  const first = await gatewayOf(hive);
  const path = await hive.proxy(first.port);
  const client = await hive.connect(path.url, { credentials, name: "console" });
  const watch = client.watch("arm", { every: true, historySeconds: 10 });
  const ticks = collect(watch);
  const command = await client.writeTable("command", { speed: "f64", turn: "f64" });
  await command.commit({ speed: 1, turn: 1 });
  await eventually(() => watch.writerAlive && ticks.length > 0);

  await first.kill();
  await eventually(() => client.state === "disconnected");
  assert.deepEqual([watch.state, watch.writerAlive], ["interrupted", false]);
  await assert.rejects(command.commit({ speed: 2 }), { code: "disconnected" });
  const before = ticks.length;

  path.port = (await gatewayOf(hive)).port;
  await eventually(() => watch.writerAlive && ticks.length > before);
  assert.ok(ticks.every((tick, index) => index === 0 || tick.tick > ticks[index - 1].tick));
  assert.ok(ticks[before].isHistory, "the history fills the time without a connection");
  await (await command.opened()).commit({ turn: 3 });
  assert.deepEqual((await client.get("command")).values, { speed: 0, turn: 3 });
});

test("it fails over from a gateway that hangs, and skips one that refuses", async (t) => {
  const hive = new TestHive(t);
  hive.counter("arm");
  const [refusing, first, second] = [
    await hive.gateway(),
    await gatewayOf(hive),
    await gatewayOf(hive),
  ];
  const client = await hive.connect([refusing.url, first.url, second.url], { credentials });
  assert.equal(new URL(client.gateway.url).port, String(first.port));
  const watch = client.watch("arm");
  await watch.next();

  first.child.kill("SIGSTOP");
  await eventually(() => new URL(client.gateway.url).port === String(second.port));
  await watch.next();
  await assert.rejects(connect(refusing.url, { credentials }), { code: "unauthorized" });
});

test("a client takes its name back from a connection that died unnoticed", async (t) => {
  const hive = new TestHive(t);
  const path = await hive.proxy((await gatewayOf(hive)).port);
  const client = await hive.connect(path.url, { credentials, name: "console" });
  const { session } = client.gateway;
  for (const socket of path.up) socket.removeAllListeners("close").destroy();
  await eventually(() => client.state === "connected" && client.gateway.session !== session);
  assert.equal(client.gateway.node, "console");
});

test("a command that is held up past its time-out is not carried out", async (t) => {
  const hive = new TestHive(t);
  const path = await hive.proxy((await gatewayOf(hive)).port);
  const client = await hive.connect(path.url, { credentials });
  const command = await client.writeTable("command", { speed: "f64" });
  path.hold("up");
  const late = assert.rejects(command.commit({ speed: 9 }, { timeoutMs: 50 }), {
    code: "timed-out",
  });
  // The client's own estimate of the gateway's clock can only be behind.
  await sleep(200);
  path.release("up");
  await late;
  assert.equal(await eventually(() => command.commit({})), 1);
  assert.deepEqual((await client.get("command")).values, { speed: 0 });
});

test("a client that stalls gets fresh state and no backlog, while another goes on", async (t) => {
  const hive = new TestHive(t);
  hive.counter("arm", 2000);
  const gateway = await gatewayOf(hive);
  const path = await hive.proxy(gateway.port);
  const slow = (await hive.connect(path.url, { credentials })).watch("arm", { every: true });
  const quick = (await hive.connect(gateway.url, { credentials })).watch("arm", { every: true });
  const start = (await slow.next()).tick;

  path.hold("down");
  const ticks = collect(slow);
  await eventually(() => quick.latest?.tick > start + 5000);
  const end = quick.latest.tick;
  path.release("down");
  await eventually(() => slow.latest.tick >= end);
  const backlog = ticks.filter((tick) => tick.tick < end).length;
  assert.ok(backlog < 0.75 * (end - start), `${backlog} of ${end - start} ticks came late`);
  assert.ok(ticks.some((tick) => tick.missed > 1000));
});

test("a hidden page gets only a few of the newest ticks, and all again once it shows", async (t) => {
  const hive = new TestHive(t);
  hive.counter("arm");
  globalThis.document = Object.assign(new EventTarget(), { hidden: true });
  hive.defer(() => delete globalThis.document);
  const watch = (await hive.client({ hiddenHz: 2 })).watch("arm", { every: true });
  const ticks = collect(watch);
  await eventually(() => ticks.length >= 4);
  assert.ok(ticks[3].tick - ticks[0].tick > 100);

  document.hidden = false;
  document.dispatchEvent(new Event("visibilitychange"));
  await eventually(
    () => ticks.length > 200 && ticks.slice(-100).every((tick) => tick.missed === 0),
  );
});

test("a long history is cut short for a client that is slow, and comes whole otherwise", async (t) => {
  const hive = new TestHive(t);
  const gateway = await gatewayOf(hive);
  const client = await hive.connect(gateway.url, { credentials });
  const writer = await client.writeTable("long", { count: "u32" }, { historySeconds: 60 });
  const total = 4000;
  const commit = (_, count) => writer.commit({ count }, { timeNs: BigInt(count) * 1_000_000n });
  await Promise.all(Array.from({ length: total }, commit));
  const watchAll = async (reader, onTick) => {
    const watch = reader.watch("long", { historySeconds: 60 });
    const ticks = collect(watch);
    watch.listen(onTick);
    await eventually(() => watch.latest.tick === total);
    return ticks;
  };
  await eventually(async () => (await watchAll(client, () => {})).length === total);

  const path = await hive.proxy(gateway.port);
  const ticks = await watchAll(await hive.connect(path.url, { credentials }), (tick) => {
    if (tick.tick !== 1) return;
    path.hold("up");
    setTimeout(() => path.release("up"), 3300);
  });
  assert.ok(ticks.length < total);
  assert.equal(
    ticks.reduce((sum, tick) => sum + 1 + tick.missed, 0),
    total,
  );
});

test("a change that still waits when its client leaves is not made", async (t) => {
  const hive = new TestHive(t);
  const robot = await hive.robot();
  const gateway = await gatewayOf(hive);
  const client = await hive.connect(gateway.url, { credentials, name: "leaver" });
  await eventually(() => client.setParams("demo-arm", { reach: 0.5 }));
  robot.child.kill("SIGSTOP");
  const changes = [{ reach: 0.25 }, { tempo: 2 }].map((values) =>
    client.setParams("demo-arm", values),
  );
  await client.list();
  client.close();
  await Promise.allSettled(changes);
  const nodes = async () => (await hive.json("ls")).map((it) => it.name).join();
  await eventually(async () => !(await nodes()).includes("leaver"));
  robot.child.kill("SIGCONT");
  await eventually(async () => !(await nodes()).includes("helper."));
  assert.equal(await hive.run("param get demo-arm/tempo"), "0.25");
});
