import assert from "node:assert/strict";
import { test } from "node:test";
import { HiveError, toText } from "hivesync";
import { collect, eventually, TestHive } from "./support.js";

test("topics carry bytes and typed values in both directions", async (t) => {
  const hive = new TestHive(t);
  const client = await hive.client();
  const lines = collect(await client.subscribe("log").opened());
  await hive.run("pub log größer");
  await eventually(() => lines.length === 1);
  assert.equal(toText(lines[0].payload), "größer");
  assert.throws(() => lines[0].value, /no type/);

  const fields = { flag: "bool", id: "u64", mode: "enum(A|B=300)", path: "{x: f32, tag: text}[]" };
  const value = { flag: true, id: 2n ** 63n + 1n, mode: "B", path: [{ x: 0.5, tag: "é" }] };
  const samples = collect(await client.subscribe("plan").opened());
  const outside = hive.start("sub plan --count 1 --json");
  const publisher = await client.typedPublisher("plan", fields, "my_msgs/msg/Plan");
  await eventually(async () => {
    await publisher.publish(value, { timeNs: 5n });
    return outside.stdout.length > 0;
  });
  assert.match(await outside.output(), /"id":9223372036854775809,"mode":"B"/);
  await eventually(() => samples.length > 0);
  assert.deepEqual([samples[0].value, samples[0].timeNs], [value, 5n]);
  assert.equal(samples[0].publisher.schema.name, "my_msgs/msg/Plan");
});

test("Rust's standard types decode", async (t) => {
  const hive = new TestHive(t);
  const client = await hive.client();
  const open = async (topic) => collect(await client.subscribe(topic).opened());
  const poses = await open("geometry_msgs/msg/PoseStamped");
  const clouds = await open("sensor_msgs/msg/PointCloud2");
  const pictures = collect(await client.images("sensor_msgs/msg/Image", { bulk: false }).opened());
  const unknown = await client.images("sensor_msgs/msg/CompressedImage", { bulk: false }).opened();
  await hive.spawn("standard-types").output();
  await eventually(() => poses.length + clouds.length + pictures.length === 3);

  assert.deepEqual(poses[0].value, {
    header: { stamp: { sec: -1, nanosec: 999_999_999 }, frame_id: "base" },
    pose: { position: { x: 1, y: 2, z: 3 }, orientation: { x: 0, y: 0, z: 0, w: 1 } },
  });
  assert.deepEqual(clouds[0].value.data, Uint8Array.of(9, 0, 8, 0));
  assert.deepEqual(pictures[0].source, { width: 3, height: 2, encoding: "mono16" });
  await eventually(() => assert.match(unknown.problem, /only JPEG and PNG/));
});

test("a camera comes as small JPEG files, or as it is", async (t) => {
  const hive = new TestHive(t);
  const client = await hive.connect((await hive.robot()).url);
  const picture = await client.images("demo/camera/front", { width: 120 }).next();
  assert.deepEqual([...picture.file.subarray(0, 2)], [0xff, 0xd8]);
  assert.ok(picture.file.length < 10_000);
  const frame = await client.subscribe("demo/camera/front", { bulk: true }).next();
  assert.equal(frame.value.data.length, 3 * picture.source.width * picture.source.height);
});

test("messages and calls go both ways, with faults", async (t) => {
  const hive = new TestHive(t);
  const client = await hive.client({ name: "console" });
  const inbox = collect(await client.inbox().opened());
  await hive.run("send console hello --name arm");
  await eventually(() => inbox.length === 1);
  assert.deepEqual([inbox[0].sender, toText(inbox[0].payload)], ["arm", "hello"]);

  await assert.rejects(client.send("base", "go"), { code: "absent" });
  const receiver = hive.start("recv --name base --count 1");
  await eventually(() => client.send("base", "go", { timeToLiveMs: 60_000 }));
  assert.equal(await receiver.output(), "go");

  hive.start("answer --name echo say");
  const bytes = Uint8Array.of(0, 255);
  assert.deepEqual(await eventually(() => client.call("echo", "say", bytes)), bytes);
  assert.deepEqual(Object.keys(await client.methods("echo")), ["say"]);
  await assert.rejects(client.call("echo", "shout"), { code: "fault", fault: 1 });

  await client.offer("confirm", "Asks the operator", async ({ payload }) => {
    if (toText(payload) === "launch") throw new HiveError("fault", "not today", 101);
    return `${toText(payload)}: yes`;
  });
  assert.equal(await hive.run("call console confirm dock"), "dock: yes");
  await assert.rejects(hive.run("call console confirm launch"), /not today \(fault 101\)/);
});

test("a durable message stays in its outbox until a listener has been given it", async (t) => {
  const hive = new TestHive(t);
  hive.start("serve --outbox out");
  const ids = [];
  for (const text of ["one", "two"]) ids.push(await hive.run(`send --durable console ${text}`));
  const waiting = async () => {
    const rows = (await hive.run("ls --json")).split("\n").map((line) => JSON.parse(line));
    return rows.find((row) => row.kind === "outbox").messages;
  };
  const client = await hive.client({ name: "console" });
  const unheard = await client.inbox().opened();
  const received = async () =>
    /"name":"console".*"received":[1-9]/.test(await hive.run("ls --json"));
  await eventually(received);
  unheard.close();
  assert.equal(await waiting(), 2);

  const inbox = collect(client.inbox());
  await eventually(async () => (await waiting()) === 0);
  assert.deepEqual(
    inbox.map(({ id, payload }) => [id, toText(payload)]),
    [
      [ids[0], "one"],
      [ids[1], "two"],
    ],
  );
});

test("parameters are watched, set as one change, refused and reset", async (t) => {
  const hive = new TestHive(t);
  const client = await hive.connect((await hive.robot()).url);
  const watch = client.watchParams("demo-planner");
  const param = (name) => watch.latest?.find((it) => it.name === name);
  await eventually(() => watch.latest?.length === 2);
  const { value, min, max, unit } = param("top_speed");
  assert.deepEqual({ value, min, max, unit }, { value: 1.2, min: 0, max: 3, unit: "m/s" });

  const refused = client.setParams("demo-planner", { clockwise: true, top_speed: 9 });
  await assert.rejects(refused, { code: "refused", message: /top_speed/ });
  assert.equal(await hive.run("param get demo-planner/clockwise"), "false");
  await client.setParams("demo-planner", { clockwise: true, top_speed: 0.5 });
  await eventually(() => param("clockwise").value && param("top_speed").value === 0.5);
  await client.resetParams("demo-planner", ["top_speed"]);
  await eventually(() => param("top_speed").value === 1.2);
});
