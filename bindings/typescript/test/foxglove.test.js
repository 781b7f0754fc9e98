// `serve --foxglove`, against Foxglove's own client and its own CDR reader.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import rosmsg from "@foxglove/rosmsg";
import serialization from "@foxglove/rosmsg2-serialization";
import protocol from "@foxglove/ws-protocol";
import { WebSocket } from "ws";
import { eventually, TestHive } from "./support.js";

const SUBPROTOCOL = "foxglove.sdk.v1";

async function serve(hive, flags = "") {
  const server = hive.start(`serve --foxglove 127.0.0.1:0 ${flags}`.trim());
  return (await server.logged(/ws:\/\/[\d.:]+/))[0];
}

class Viewer {
  channels = new Map();
  services = new Map();
  #readers = new Map();

  constructor(hive, url) {
    this.socket = new WebSocket(url, SUBPROTOCOL, { origin: "https://app.foxglove.dev" });
    hive.defer(() => this.socket.terminate());
    // The client knows only the subprotocol's earlier name.
    const { FoxgloveClient } = protocol;
    Object.defineProperty(this.socket, "protocol", { value: FoxgloveClient.SUPPORTED_SUBPROTOCOL });
    this.client = new FoxgloveClient({ ws: this.socket });
    this.info = this.next("serverInfo");
    this.client.on("advertise", (channels) => {
      for (const channel of channels) this.channels.set(channel.topic, channel);
    });
    this.client.on("unadvertise", (ids) => {
      for (const [topic, { id }] of this.channels)
        if (ids.includes(id)) this.channels.delete(topic);
    });
    this.client.on("advertiseServices", (services) => {
      for (const service of services) this.services.set(service.name, service);
    });
    this.client.on("message", (message) => this.#readers.get(message.subscriptionId)?.(message));
  }

  next(event) {
    return new Promise((resolve) => this.client.on(event, resolve));
  }

  async subscribe(topic) {
    const channel = await eventually(() => this.channels.get(topic) ?? null);
    assert.deepEqual([channel.encoding, channel.schemaEncoding], ["cdr", "ros2msg"]);
    const reader = new serialization.MessageReader(rosmsg.parse(channel.schema, { ros2: true }));
    const messages = [];
    messages.id = this.client.subscribe(channel.id);
    this.#readers.set(messages.id, ({ data, timestamp }) => {
      messages.push({ ...reader.readMessage(data), loggedMs: Number(timestamp / 1_000_000n) });
    });
    return messages;
  }
}

test("a table has its values and schema, and is read only while it is subscribed", async (t) => {
  const hive = new TestHive(t);
  const viewer = new Viewer(hive, await serve(hive));
  assert.deepEqual((await viewer.info).capabilities, []);
  const before = Date.now();
  await hive.run(
    "set arm/state pose.x=1.5 id:u64=18446744073709551615 q:f32=[1,2] note:text=größer",
  );
  const readers = async () => (await hive.json("ls")).find((it) => it.name === "arm/state").readers;
  await eventually(() => viewer.channels.has("arm/state"));
  assert.deepEqual(await readers(), []);

  const messages = await viewer.subscribe("arm/state");
  await eventually(() => messages.length === 1);
  const { loggedMs, ...values } = messages[0];
  assert.deepEqual(values, {
    pose: { x: 1.5 },
    id: 2n ** 64n - 1n,
    q: Float32Array.of(1, 2),
    note: "größer",
  });
  assert.ok(loggedMs >= before - 1000 && loggedMs <= Date.now() + 1000);
  assert.equal((await readers()).length, 1);

  const { id } = viewer.channels.get("arm/state");
  await hive.run("set arm/state added=NaN");
  await eventually(() => viewer.channels.get("arm/state").id !== id);
  const reshaped = await viewer.subscribe("arm/state");
  await eventually(() =>
    assert.deepEqual([reshaped[0].added, reshaped[0].pose.x], [Number.NaN, 1.5]),
  );
  viewer.client.unsubscribe(reshaped.id);
  await eventually(async () => (await readers()).length === 0);
});

test("a peer's topics, images, parameters and methods come and go", async (t) => {
  const [hive, peer] = [new TestHive(t), new TestHive(t)];
  await hive.link(peer, "--export * --export node:* --export param-set:*");
  const viewer = new Viewer(hive, await serve(hive, "--foxglove-write"));
  const robot = await peer.robot();
  const images = await viewer.subscribe("rover:demo/camera/front");
  const logs = await viewer.subscribe("rover:demo/log");
  await eventually(() => images.length > 0 && logs.length > 0);
  assert.equal(viewer.channels.get("rover:demo/camera/front").schemaName, "sensor_msgs/msg/Image");
  assert.deepEqual([images[0].encoding, images[0].data.length], ["rgb8", 480 * 270 * 3]);
  assert.equal(logs[0].name, "planner");

  const name = "rover:demo-arm/reach";
  const ask = (request) => {
    const id = String(Math.random());
    request(id);
    return new Promise((resolve) => {
      viewer.client.on("parameterValues", (reply) => reply.id === id && resolve(reply.parameters));
    });
  };
  const set = (value) => ask((id) => viewer.client.setParameters([{ name, value }], id));
  assert.deepEqual(await ask((id) => viewer.client.getParameters([name], id)), [
    { name, type: "float64", value: 0.9 },
  ]);
  await set(1);
  assert.equal(Number(await peer.run("param get demo-arm/reach")), 1);
  const complaint = viewer.next("status");
  await set(7);
  assert.match((await complaint).message, /reach.*refused/);

  const { id: serviceId } = await eventually(
    () => viewer.services.get("rover:demo-arm/park") ?? null,
  );
  const response = viewer.next("serviceCallResponse");
  const data = new DataView(new TextEncoder().encode("{}").buffer);
  viewer.client.sendServiceCallRequest({ serviceId, callId: 1, encoding: "json", data });
  assert.equal(new TextDecoder().decode((await response).data), '{"text":"parking"}');

  await robot.kill("SIGTERM");
  await eventually(
    () => !viewer.channels.has("rover:demo/log") && !viewer.channels.has("rover:demo/camera/front"),
  );
});

test("a viewer that stalls gets fresh images and no backlog", async (t) => {
  const hive = new TestHive(t);
  await hive.robot();
  const url = await serve(hive);
  const [slow, quick] = [new Viewer(hive, url), new Viewer(hive, url)];
  const [late, timely] = await Promise.all(
    [slow, quick].map((it) => it.subscribe("demo/camera/front")),
  );
  await eventually(() => late.length > 0 && timely.length > 0);
  slow.socket.pause();
  const [lateBefore, timelyBefore] = [late.length, timely.length];
  await eventually(() => timely.length > timelyBefore + 80);
  const resumed = Date.now();
  slow.socket.resume();
  await eventually(() => late.at(-1).loggedMs > resumed);
  // The sockets between them hold a few megabytes, which is some of these frames.
  assert.ok(late.slice(lateBefore).filter((it) => it.loggedMs < resumed).length < 30);
});

test("only the allowed origins get in, and only with the key", async (t) => {
  const hive = new TestHive(t);
  const opens = (url, origin) => {
    const socket = new WebSocket(url, SUBPROTOCOL, { origin });
    return once(socket, "open").then(() => socket.terminate());
  };
  const open = await serve(hive);
  for (const origin of [undefined, "file://", "https://lichtblick-suite.github.io"])
    await opens(open, origin);
  for (const origin of ["null", "https://app.foxglove.dev.example", "http://localhost"]) {
    await assert.rejects(opens(open, origin), /403/);
  }

  const key = hive.write("viewer.key", "0123456789abcdef\n");
  const guarded = await serve(
    hive,
    `--foxglove-key ${key} --foxglove-origin http://localhost:8080`,
  );
  await opens(`${guarded}/?key=0123456789abcdef`, "http://localhost:8080");
  await assert.rejects(opens(`${guarded}/?key=0123456789abcdeF`), /403/);
  await assert.rejects(
    opens(`${guarded}/?key=0123456789abcdef`, "https://app.foxglove.dev"),
    /403/,
  );
});

test("closing a camera again and again stops no other channel", async (t) => {
  const hive = new TestHive(t);
  await hive.robot();
  const viewer = new Viewer(hive, await serve(hive));
  const joints = await viewer.subscribe("demo/arm/joints");
  for (let round = 0; round < 25; round++) {
    const images = await viewer.subscribe("demo/camera/front");
    await eventually(() => images.length > 0);
    await sleep(2 * round);
    viewer.client.unsubscribe(images.id);
  }
  const before = joints.length;
  await eventually(() => joints.length > before + 500);
});

test("going round the key to a viewer's own server only ends that server", async (t) => {
  const hive = new TestHive(t);
  await hive.run("set secret x=1");
  const key = hive.write("viewer.key", "0123456789abcdef");
  const server = hive.start(`serve --foxglove 127.0.0.1:0 --foxglove-key ${key}`);
  const [url] = await server.logged(/ws:\/\/[\d.:]+/);
  const viewer = new Viewer(hive, `${url}/?key=0123456789abcdef`);
  await eventually(() => viewer.channels.has("secret"));
  const listeners = execFileSync("ss", ["-ltnpH"]).toString().split("\n");
  const own = listeners.filter((line) => line.includes(`pid=${server.child.pid},`));
  const inner = own.map((line) => line.match(/127[\d.]+:\d+/)[0]).find((it) => !url.endsWith(it));
  const stranger = new Viewer(hive, `ws://${inner}`);
  await once(stranger.socket, "close");
  assert.equal(stranger.channels.size, 0);
});
