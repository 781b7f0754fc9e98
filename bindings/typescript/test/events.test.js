import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { GCounter, HiveEvent, LwwRegister, OrSet, PnCounter, SecretKey, toText } from "hivesync";
import { collect, eventually, TestHive } from "./support.js";

const WITH_STORE = "serve --web 127.0.0.1:0 --web-write --events store";
const data = process.env.HIVESYNC_TEST_DATA;

function verdict(draft, vector) {
  const signature = Buffer.from(vector.sig, "hex");
  const dated = { ...draft, kind: Number(vector.kind), createdAtNs: BigInt(vector.created_at) };
  return HiveEvent.signedAs(dated, vector.pubkey, vector.event_id, signature);
}

test("Aether's vectors give the stated verdicts", {
  skip: !data && "needs HIVESYNC_TEST_DATA",
}, () => {
  const read = (file) => readFileSync(join(data, "vectors/aether", file), "utf8");
  // The files are lists of flat maps, with no tags.
  const verdicts = (file) =>
    read(file)
      .split("\n- ")
      .slice(1)
      .map((entry) =>
        Object.fromEntries([...entry.matchAll(/(\w+): (.*)/g)].map((it) => it.slice(1))),
      )
      .map((vector) => () => verdict({ content: vector.content }, vector).kind);
  assert.deepEqual(
    verdicts("valid-events.yaml").map((check) => Math.floor(check() / 10_000)),
    [0, 1, 3],
  );
  const [signature, id, kind] = verdicts("invalid-events.yaml");
  assert.throws(signature, /signature/);
  assert.throws(id, /its id is/);
  assert.throws(kind, /no kind 40000/);

  const tagged = JSON.parse(read("derived-tagged-events.json"));
  assert.equal(tagged.length, 3);
  for (const vector of tagged) {
    const draft = { tags: vector.tags, content: Buffer.from(vector.content_hex, "hex") };
    const event = verdict(draft, vector);
    assert.equal(Buffer.from(event.bytes.subarray(65)).toString("hex"), vector.preimage_hex);
    assert.deepEqual(event.tags, vector.tags);
    assert.deepEqual(HiveEvent.sign(event, SecretKey.fromText(vector.seed)).bytes, event.bytes);
  }
});

test("no changed bit goes unnoticed, and a weak key verifies nothing", () => {
  const draft = { kind: 30_001, content: "on", tags: [["d", "arm", ""], ["t"]] };
  const { bytes } = HiveEvent.sign(draft, SecretKey.generate());
  assert.deepEqual(HiveEvent.fromBytes(bytes).tags, draft.tags);
  for (let index = 0; index < bytes.length; index++) {
    const changed = bytes.with(index, bytes[index] ^ (1 << (index % 8)));
    assert.throws(() => HiveEvent.fromBytes(changed), { code: "malformed" });
  }
  // With the neutral point as the key and as R, and 0 as S, a lax check accepts any message.
  const weak = Uint8Array.from(bytes).fill(0, 1, 97).with(1, 1).with(65, 1);
  assert.throws(() => HiveEvent.fromBytes(weak), /signature/);
});

test("events cross between the SDK and the command line, stored and ephemeral", async (t) => {
  const hive = new TestHive(t);
  const { url } = await hive.gateway(`${WITH_STORE} --events-work 4`);
  const events = (await hive.connect(url)).events();
  const receipt = await events.publish({ kind: 1, content: "landed", tags: [["m", "7"]], work: 4 });
  assert.deepEqual([receipt.outcome, receipt.stores], ["stored", ["events"]]);
  assert.equal((await events.publish(receipt.event)).outcome, "duplicate");
  const lazy = await eventually(() => {
    const event = events.sign({ kind: 1 });
    return !event.id.startsWith("0") && event;
  });
  await assert.rejects(events.publish(lazy), { code: "refused", message: /work/ });
  const [printed] = await hive.json("event query --kind 1");
  assert.deepEqual([printed.id, printed.author], [receipt.event.id, events.author]);

  const deliveries = collect(events.subscribe([{ tags: { m: ["7"] } }]));
  await eventually(() => deliveries.at(-1).type === "caught-up");
  await hive.run("event publish --kind 1 --tag m=8 --work 4 other");
  await hive.run("event publish --kind 2 --tag m=7 --work 4 parked");
  await eventually(() => deliveries.length === 3);
  await events.publish({ kind: 20_000, content: "stop", tags: [["m", "7"]], urgent: true });
  await eventually(() => deliveries.length === 4);
  const shown = deliveries.map(({ type, event }) => (event ? toText(event.content) : type));
  assert.deepEqual(shown, ["landed", "caught-up", "parked", "stop"]);
  assert.deepEqual(
    (await events.query([{ kinds: [1] }], 1)).map((it) => toText(it.content)),
    ["other"],
  );
});

test("a store that asks for tokens gets the author's", async (t) => {
  const hive = new TestHive(t);
  const root = await hive.run("keygen root.key");
  const key = SecretKey.generate();
  const token = await hive.run(`token grant events:1:publish --key root.key --to ${key.publicKey}`);
  const client = await hive.connect(
    (await hive.gateway(`${WITH_STORE} --events-trust ${root}`)).url,
  );
  await assert.rejects(client.events(key).publish({ kind: 1 }), { code: "refused" });
  assert.equal((await client.events(key, token).publish({ kind: 1 })).outcome, "stored");
});

class Replica {
  crdts = [new GCounter(), new PnCounter(), new LwwRegister(), new OrSet()];

  constructor(events) {
    this.events = events;
  }

  /** The same commands as `crdt-replica` takes. */
  async do(command) {
    const [grown, balance, register, set] = this.crdts;
    const [verb, word] = command.split(" ");
    const { author } = this.events;
    if (verb === "add") grown.add(author, BigInt(word.replace("-", "")));
    if (verb === "add") balance.add(author, BigInt(word));
    if (verb === "set") register.set(author, word, 0n);
    if (verb === "insert") set.add(author, word);
    if (verb === "remove") set.delete(author, word);
    for (const crdt of this.crdts) {
      if (verb === "save") await this.events.save("shared", crdt);
      if (verb === "load") await this.events.load("shared", crdt);
    }
    const written = register.get();
    return {
      grown: String(grown.value),
      balance: String(balance.value),
      register: written ? `${toText(written.value)} by ${written.author}` : null,
      set: set.elements.map(toText),
    };
  }
}

test("the four CRDTs converge with Rust's, whatever was done apart", async (t) => {
  const hive = new TestHive(t);
  const client = await hive.connect((await hive.gateway(WITH_STORE)).url);
  const process = hive.spawn("crdt-replica");
  const rust = {
    async do(command) {
      process.child.stdin.write(`${command}\n`);
      return JSON.parse(await process.line());
    },
  };
  const replicas = [rust, new Replica(client.events()), new Replica(client.events())];
  const converge = async () => {
    for (const replica of replicas) await replica.do("save");
    const values = [];
    for (const replica of replicas) values.push(await replica.do("load"));
    assert.deepEqual(values.slice(1), [values[0], values[0]]);
    return values[0];
  };

  await converge();
  // Each total passes what an i64 holds.
  for (const replica of [...replicas, ...replicas]) await replica.do(`add ${2n ** 63n - 1n}`);
  await rust.do("insert kept");
  await replicas[1].do("insert gone");
  assert.equal((await converge()).grown, String(6n * (2n ** 63n - 1n)));
  await replicas[1].do("remove kept");
  await rust.do("insert kept");
  await rust.do("remove gone");
  assert.deepEqual((await converge()).set, ["kept"], "an addition that was not seen survives");

  let seed = 1;
  const pick = (choices) => {
    seed = (seed * 48_271) % 2_147_483_647;
    return choices[seed % choices.length];
  };
  for (let round = 0; round < 6; round++) {
    for (let step = 0; step < 15; step++) {
      const word = pick(["a", "ab", "b", "ü"]);
      const commands = ["add 300", "add -70000", `set ${word}`, `insert ${word}`, `remove ${word}`];
      await pick(replicas).do(pick([...commands, "save", "load"]));
    }
    await converge();
  }
});
