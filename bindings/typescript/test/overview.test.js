import assert from "node:assert/strict";
import { test } from "node:test";
import { toText } from "hivesync";
import { eventually, TestHive } from "./support.js";

/** A function that finds an entry of the newest overview. */
function follow(client) {
  let entries = [];
  client.overview().listen((newest) => {
    entries = newest;
  });
  return (kind, name) => entries.find((it) => it.kind === kind && it.name === name);
}

for (const where of ["this hive", "a peer"]) {
  test(`what is live, stale, dead, waiting or losing data shows, in ${where}`, async (t) => {
    const [hive, peer] = [new TestHive(t), new TestHive(t)];
    const robot = where === "a peer" ? peer : hive;
    const prefix = where === "a peer" ? "rover:" : "";
    if (robot === peer) await hive.link(peer);
    const find = follow(await hive.client());
    const table = (name) => find("table", prefix + name);

    const writer = robot.counter("arm", 20_000);
    const reader = robot.start("record arm --ring 1s -o ring.mcap");
    robot.start("watch absent");
    await eventually(() => table("arm").hz > 100 && table("arm").readers.length === 1);
    assert.equal(table("arm").condition, "live");
    assert.ok(table("arm").writers[0].startsWith(`${prefix}play`));
    await eventually(() => table("absent").condition === "waiting");

    await eventually(async () => {
      reader.child.kill("SIGSTOP");
      const [{ tick: before }] = await robot.json("get arm");
      await eventually(async () => (await robot.json("get arm"))[0].tick > before + 70_000);
      reader.child.kill("SIGCONT");
      return eventually(() => table("arm").losing && table("arm").losses > 0);
    });
    await reader.kill();

    writer.child.kill("SIGSTOP");
    await eventually(() => table("arm").condition === "stale");
    await writer.kill();
    await eventually(() => table("arm").condition === "dead");
    assert.equal(table("arm").writers.length, 1, "it remembers who wrote it");
  });
}

test("a peer shows only what it exports, and turns unreachable with its link", async (t) => {
  const [hive, peer] = [new TestHive(t), new TestHive(t)];
  await peer.robot();
  const exports = "--export demo/arm/* --export node:demo-arm --export demo/base/odometry";
  const bridge = await hive.link(peer, `${exports} --export param:demo-arm/*`);
  const client = await hive.client();
  const find = follow(client);
  await eventually(() => find("table", "rover:demo/base/odometry").condition === "live");
  await eventually(() => assert.ok(find("param", "rover:demo-arm/reach")));
  assert.deepEqual(find("table", "rover:demo/arm/joints").writers, ["rover:demo-arm"]);
  assert.deepEqual(find("table", "rover:demo/base/odometry").writers, []);
  assert.equal(find("table", "rover:demo/base/battery"), undefined);
  assert.equal(find("link", "rover").state, "up");

  const found = await eventually(async () => {
    const { results, complete } = await client.search("RAD elb");
    return complete && results;
  });
  assert.deepEqual(
    found.map(({ name, field }) => `${name} ${field.name}`),
    ["rover:demo/arm/joints elbow"],
  );
  const joints = client.watch("rover:demo/arm/joints", { every: true });
  const hidden = client.watch("rover:demo/base/battery");
  await eventually(() => joints.writerAlive && typeof joints.latest.values.elbow === "number");
  await eventually(() => assert.match(hidden.problem, /does not export/));
  assert.equal(toText(await client.call("rover:demo-arm", "park")), "parking");
  assert.equal((await client.params("rover:demo-arm")).length, 2);
  await assert.rejects(client.setParams("rover:demo-arm", { reach: 1 }), { code: "refused" });

  await bridge.kill();
  await eventually(() => find("table", "rover:demo/arm/joints").condition === "unreachable");
  await eventually(() => find("link", "rover").state === "down" && !joints.writerAlive);
});

test("a recording is started and stopped, one at a time", async (t) => {
  const hive = new TestHive(t);
  hive.counter("arm");
  const gateway = await hive.gateway("serve --web 127.0.0.1:0 --web-write --web-recordings runs");
  const client = await hive.connect(gateway.url);
  const find = follow(client);
  await client.startRecording();
  await assert.rejects(client.startRecording(), { code: "busy" });
  await eventually(() => find("recording", "gateway").messages > 100);
  const { file, running } = await client.stopRecording();
  assert.equal(running, false);
  assert.match(await hive.run("info", file), /arm/);
  await assert.rejects((await hive.client()).startRecording(), /--web-recordings/);
});
