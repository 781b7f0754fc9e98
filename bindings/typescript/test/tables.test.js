import assert from "node:assert/strict";
import { test } from "node:test";
import { typeText } from "hivesync";
import { collect, eventually, TestHive } from "./support.js";

const FIELDS = {
  big: "u64",
  least: "i64",
  small: "i8",
  speed: { type: "f32", unit: "m/s", description: "Over ground" },
  odd: "f64[4]",
  armed: "bool",
  mode: "enum(Idle|Moving=-3)",
  status: "text(16)",
  raw: "bytes(5)",
  boxes: "{x: i16, label: text(4)}[..3]",
};
const VALUES = {
  big: 2n ** 64n - 1n,
  least: -(2n ** 63n),
  small: -128,
  speed: Math.fround(0.1),
  odd: [Number.NaN, -Infinity, -0, 5e-324],
  armed: true,
  mode: "Moving",
  status: 'größer "<b>"',
  raw: Uint8Array.of(0, 255, 7),
  boxes: [{ x: -2, label: "a" }],
};

test("every type is written and read whole, as the command line sees it too", async (t) => {
  const hive = new TestHive(t);
  const client = await hive.client();
  const writer = await client.writeTable("all", FIELDS);
  assert.equal(await writer.commit(VALUES, { timeNs: -(2n ** 62n) - 1n }), 1);

  const tick = await client.get("all");
  assert.deepEqual(tick.values, VALUES);
  assert.deepEqual([tick.tick, tick.timeNs, tick.get("big")], [1, -(2n ** 62n) - 1n, VALUES.big]);
  await (await client.writeTable("zero", { n: "u64" })).commit({ n: -0 });
  const printed = await hive.run("get all --json");
  for (const part of ['"big":18446744073709551615', '"mode":"Moving"', '"x":-2', '"raw":"AP8H"']) {
    assert.ok(printed.includes(part), printed);
  }
  const { fields } = await client.describe("table", "all");
  assert.deepEqual(fields, tick.fields);
  assert.deepEqual(
    fields.map((field) => typeText(field.type)),
    Object.values(FIELDS).map((field) => field.type ?? field),
  );
});

test("a commit that is refused leaves nothing behind, and a second writer is refused", async (t) => {
  const client = await new TestHive(t).client();
  const writer = await client.writeTable("pair", { a: "u8", b: "u8", note: "text(2)" });
  for (const wrong of [{ b: 256 }, { b: 1.5 }, { c: 1 }, { note: "long" }, { note: 7 }]) {
    await assert.rejects(writer.commit({ a: 9, ...wrong }), { code: "bad-request" });
  }
  await writer.commit({ a: Math.round(-0.2), b: 1 });
  assert.deepEqual((await client.get("pair")).values, { a: 0, b: 1, note: "" });
  await assert.rejects(client.writeTable("pair", { a: "u8" }), { code: "busy" });
});

test("a watch starts with the history, and then gives every tick of only its fields", async (t) => {
  const hive = new TestHive(t);
  const client = await hive.client();
  const writer = await client.writeTable(
    "ramp",
    { up: "u32", other: "f64" },
    { historySeconds: 600 },
  );
  const commit = (from) => Array.from({ length: 300 }, (_, n) => writer.commit({ up: from + n }));
  await Promise.all(commit(0));

  const watch = client.watch("ramp", { every: true, hz: 5, fields: ["up"], historySeconds: 600 });
  const ticks = collect(watch);
  await eventually(() => ticks.length === 300);
  for (const from of [300, 600]) {
    await Promise.all(commit(from));
    await eventually(() => watch.latest.values.up === from + 299);
  }
  assert.deepEqual(watch.latest.values, { up: 899 });
  assert.deepEqual(
    ticks.slice(0, 300).map((tick) => [tick.values.up, tick.isHistory]),
    Array.from({ length: 300 }, (_, n) => [n, true]),
  );
  // Each tick has come or has been counted, however busy the machine is.
  assert.equal(
    ticks.reduce((sum, tick) => sum + 1 + tick.missed, 0),
    900,
  );
  assert.ok(ticks.every((tick) => tick.values.up === tick.tick - 1));
  assert.ok(ticks.length > 500, "these are batches, and not only the newest tick");
});

test("a low rate gives the newest tick, and counts those between", async (t) => {
  const hive = new TestHive(t);
  hive.counter("fast");
  const ticks = [];
  for await (const tick of (await hive.client()).watch("fast", { hz: 10 })) {
    if (ticks.push(tick) === 6) break;
  }
  assert.ok(ticks.every((tick) => tick.values.count === (tick.tick - 1) % 1000));
  const missed = ticks.reduce((sum, tick) => sum + tick.missed, 0);
  assert.equal(missed, ticks[5].tick - ticks[0].tick - 5);
  assert.ok(missed > 0);
});

test("a killed writer is noticed, and its successor may have other fields", async (t) => {
  const hive = new TestHive(t);
  const watch = (await hive.client()).watch("arm", { every: true });
  assert.throws(() => watch.latestWithin(1000), { code: "absent" });
  const writer = hive.counter("arm");
  await eventually(() => watch.writerAlive && watch.latest !== undefined);

  await writer.kill();
  await eventually(() => !watch.writerAlive && watch.latest.ageMs > 200);
  assert.throws(() => watch.latestWithin(100), { code: "stale" });
  await hive.run("set arm extra:u8=7");
  await eventually(() => watch.latest.get("extra") === 7);
});

test("a rounded field is never off by more than half its resolution", async (t) => {
  const hive = new TestHive(t);
  const waves = Array.from({ length: 500 }, (_, n) => Math.fround(Math.sin(n / 9)));
  const client = await hive.client();
  hive.write("waves.csv", `wave\n${waves.join("\n")}\n`);
  for (const [index, flags] of ["--trajectory", "--encoding classic"].entries()) {
    const watch = await client.watch(`t${index}`, { every: true }).opened();
    const ticks = collect(watch);
    await hive.run(`play waves.csv --table t${index} --rate 2000 --resolution 0.01 ${flags}`);
    await eventually(() => watch.latest?.tick === 500);
    const errors = ticks.map((tick) => Math.abs(tick.values.wave - waves[tick.tick - 1]));
    assert.ok(Math.max(...errors) <= 0.005 && Math.max(...errors) > 0, flags);
  }
});
