// A conversation in version 1 of the web protocol must still work, for a released client and for a
// released gateway. `HIVESYNC_BLESS=1` records it if its file is missing, and never changes one.

import assert from "node:assert/strict";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { connect, toText } from "hivesync";
import { WebSocket } from "ws";
import { eventually, PATIENCE_MS, TestHive } from "./support.js";

const FILE = join(import.meta.dirname, "golden/conversation-1.jsonl");
const SECRET = "this key guards nothing but a test";

async function startGateway(test) {
  const hive = new TestHive(test);
  hive.write("web.key", SECRET);
  await hive.run("set arm/state angles=[0.5,1] status:text=homing count:u8=3");
  hive.start("answer grasp held --name arm");
  await hive.run("call arm --timeout 60");
  const gateway = await hive.gateway("serve --web 127.0.0.1:0 --web-write --web-key web.key");
  return { hive, url: `ws://127.0.0.1:${gateway.port}/` };
}

async function converse(client) {
  const { fields } = await client.describe("table", "arm/state");
  assert.deepEqual(
    fields.map((field) => field.name),
    ["angles", "status", "count"],
  );
  const tick = await client.watch("arm/state").next();
  assert.deepEqual(tick.values, { angles: [0.5, 1], status: "homing", count: 3 });
  const stick = await client.writeTable("teleop", { speed: { type: "f32", unit: "m/s" } });
  assert.equal(await stick.commit({ speed: 0.5 }), 1);
  assert.equal(toText(await client.call("arm", "grasp", "cup")), "held");

  const goals = client.subscribe("goal");
  const publisher = await client.typedPublisher("goal", { x: "f64" });
  const sample = goals.next();
  await publisher.publish({ x: 1.5 });
  assert.deepEqual((await sample).value, { x: 1.5 });
  await assert.rejects(client.send("nobody", "hello"), { code: "absent" });
}

const connectWith = (url, openSocket) =>
  connect(url, { credentials: { secret: SECRET }, timeoutMs: PATIENCE_MS, openSocket });

/** Each line has what the client has `sent`, or a `text` or a `batch` of the gateway. */
async function record(test) {
  const lines = [];
  const client = await connectWith((await startGateway(test)).url, (url, subprotocol) => {
    const socket = new WebSocket(url, subprotocol);
    const send = socket.send.bind(socket);
    socket.send = (text) => {
      lines.push({ sent: JSON.parse(text) });
      send(text);
    };
    socket.on("message", (data, isBinary) => {
      const bytes = Buffer.from(data);
      lines.push(isBinary ? { batch: bytes.toString("hex") } : { text: JSON.parse(bytes) });
    });
    return socket;
  });
  await converse(client);
  mkdirSync(dirname(FILE), { recursive: true });
  writeFileSync(FILE, lines.map((line) => `${JSON.stringify(line)}\n`).join(""));
  client.close();
}

/** Acknowledgements depend on timing, and are left out. */
async function golden(test) {
  if (process.env.HIVESYNC_BLESS && !existsSync(FILE)) await record(test);
  const lines = readFileSync(FILE, "utf8").trim().split("\n");
  return lines.map((line) => JSON.parse(line)).filter((line) => line.sent?.op !== "ack");
}

test("today's client understands what a released gateway has said", async (t) => {
  const lines = await golden(t);
  const socket = Object.assign(new EventTarget(), { close() {} });
  const answer = () => {
    while (lines.length > 0 && !lines[0].sent) {
      const { text, batch } = lines.shift();
      const data = text ? JSON.stringify(text) : Uint8Array.from(Buffer.from(batch, "hex")).buffer;
      socket.dispatchEvent(new MessageEvent("message", { data }));
    }
  };
  socket.send = (text) => {
    const { op } = JSON.parse(text);
    if (op === "ack" || lines.length === 0) return;
    assert.equal(op, lines.shift().sent.op);
    setImmediate(answer);
  };
  const client = await connectWith("ws://127.0.0.1:1/", () => {
    setImmediate(answer);
    return socket;
  });
  t.after(() => client.close());
  await converse(client);
});

test("today's gateway gives a released client's requests the same replies", async (t) => {
  const lines = await golden(t);
  const { hive, url } = await startGateway(t);
  const socket = new WebSocket(url, "hivesync.v1");
  hive.defer(() => socket.terminate());
  const texts = [];
  socket.on("message", (data, isBinary) => isBinary || texts.push(JSON.parse(data)));

  for (const { sent, text } of lines) {
    if (sent) {
      // The recorded deadline is on another gateway's clock.
      const welcome = texts.find(({ op }) => op === "welcome");
      socket.send(JSON.stringify({ ...sent, deadline: welcome && welcome.now + PATIENCE_MS }));
    } else if (text) {
      const isAnswer = ({ op, id }) => op === text.op && id === text.id;
      await eventually(() => texts.some(isAnswer));
      const { value, error } = texts.find(isAnswer);
      assert.deepEqual([value, error?.code], [text.value, text.error?.code]);
    }
  }
  assert.equal(await hive.run("get teleop"), "speed=0.5");
});
