import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import { join } from "node:path";
import { test } from "node:test";
import { connect, SecretKey } from "hivesync";
import { SignJWT, UnsecuredJWT } from "jose";
import { WebSocket } from "ws";
import { eventually, TestHive } from "./support.js";

const WEB = "serve --web 127.0.0.1:0";

function refuses(url, credentials, message) {
  return assert.rejects(connect(url, { credentials, timeoutMs: 60_000 }), {
    code: "unauthorized",
    message,
  });
}

test("the random token only reads, and nothing else gets in", async (t) => {
  const hive = new TestHive(t);
  await hive.robot();
  const gateway = await hive.gateway("ui --no-open --listen 127.0.0.1:0");
  assert.match(gateway.url, /^http:\/\/127\.0\.0\.1:\d+\/#token=[0-9a-f]{32}$/);
  await refuses(gateway.url.split("#")[0], undefined, /each start of the gateway makes a new one/);
  await refuses(gateway.url, { secret: "" }, /missing or wrong/);
  await assert.rejects(connect(gateway.url, { name: "demo-arm2" }), { code: "denied" });

  const client = await hive.connect(gateway.url);
  assert.ok((await client.get("demo/arm/joints")).tick > 0);
  assert.ok(client.allows("table", "rover:arm", "read") && !client.allows("table", "a", "write"));
  for (const attempt of [
    () => client.writeTable("mine", { x: "f64" }),
    () => client.publisher("log"),
    () => client.send("demo-arm", "x"),
    () => client.call("demo-arm", "park"),
    () => client.setParams("demo-arm", { reach: 0 }),
    () => client.resetParams("demo-arm", ["reach"]),
    () => client.events().publish({ kind: 20_000 }),
    () => client.offer("method", "", () => ""),
    () => client.inbox().opened(),
    () => client.startRecording(),
    () => client.stopRecording(),
  ]) {
    await assert.rejects(attempt, { code: "denied", message: /lacks the grant/ }, String(attempt));
  }
});

test("other origins and unknown host names are refused, and pages have a strict policy", async (t) => {
  const hive = new TestHive(t);
  const { port } = await hive.gateway(
    `${WEB} --web-origin https://console.example:443/ --web-host robot`,
  );
  const page = async (host) => {
    const [response] = await once(get({ port, host: "127.0.0.1", headers: { host } }), "response");
    return response.resume();
  };
  assert.match(
    (await page(`localhost:${port}`)).headers["content-security-policy"],
    /default-src 'none'/,
  );
  assert.equal((await page("robot")).statusCode, 200);
  assert.equal((await page(`rebound.example:${port}`)).statusCode, 403);

  const opens = (options, protocol = "hivesync.v1") => {
    const socket = new WebSocket(`ws://127.0.0.1:${port}/`, protocol, options);
    return once(socket, "open").then(() => socket.terminate());
  };
  await opens({ origin: "https://console.example" });
  await opens({ origin: `http://127.0.0.1:${port}` });
  await assert.rejects(opens({ origin: "http://127.0.0.1:1" }), /403/);
  await assert.rejects(opens({ origin: "null" }), /403/);
  const rebound = { origin: "http://rebound.example", headers: { host: "rebound.example" } };
  await assert.rejects(opens(rebound), /403/);
  await assert.rejects(opens({}, "hivesync.v2"), /400/);
});

test("a JWT gives its scope until it expires, if it is sound and meant for this gateway", async (t) => {
  const hive = new TestHive(t);
  await hive.run("set arm/joints x=1");
  await hive.run("set secret x=1");
  const kinds = {
    ES256: ["ec", { namedCurve: "P-256" }],
    RS256: ["rsa", { modulusLength: 2048 }],
    EdDSA: ["ed25519", {}],
  };
  for (const alg of ["HS256", ...Object.keys(kinds)]) {
    const pair = alg === "HS256" ? undefined : generateKeyPairSync(...kinds[alg]);
    const checker = pair?.publicKey.export({ type: "spki", format: "pem" }) ?? "s".repeat(32);
    const signer = pair?.privateKey ?? Buffer.from(checker);
    const { url } = await hive.gateway(`${WEB} --web-jwt-key ${hive.write(alg, checker)}`);
    const now = Math.floor(Date.now() / 1000);
    const claims = { aud: "hivesync", exp: now + 3600, scope: "openid table:arm/*:read" };
    const jwt = async (changes, key = signer, algorithm = alg) => ({
      secret: await new SignJWT({ ...claims, ...changes })
        .setProtectedHeader({ alg: algorithm })
        .sign(key),
    });

    const client = await hive.connect(url, { credentials: await jwt({}) });
    assert.deepEqual(
      (await client.list()).map((entry) => entry.name),
      ["arm/joints"],
    );
    assert.equal((await client.search("x")).total, 1);
    await assert.rejects(client.get("secret"), { code: "denied" });
    await assert.rejects(client.describe("table", "secret"), { code: "denied" });
    await Promise.all([
      refuses(url, await jwt({ exp: now - 1 }), /expired/),
      refuses(url, await jwt({ exp: undefined }), /exp/),
      refuses(url, await jwt({ aud: "mail" }), /aud/),
      refuses(url, await jwt({ scope: "openid" }), /scope/),
      refuses(
        url,
        await jwt({}, Buffer.from(pair ? checker.trim() : "t".repeat(32)), "HS256"),
        /JWT/,
      ),
      refuses(url, { secret: new UnsecuredJWT(claims).encode() }, /JWT/),
    ]);
    if (alg !== "HS256") continue;

    const brief = async () => jwt({ exp: Math.floor(Date.now() / 1000) + 3 });
    const renewing = await eventually(() => hive.connect(url, { credentials: brief }));
    const { session } = renewing.gateway;
    await eventually(() => renewing.state === "connected" && renewing.gateway.session !== session);
  }
});

test("a hivesync token works only with its key, and within its caveats", async (t) => {
  const hive = new TestHive(t);
  const root = await hive.run("keygen root.key");
  await hive.run("keygen other.key");
  await hive.run("keygen user.key");
  const key = SecretKey.fromText(await hive.run("key user.key --secret --format bech32"));
  assert.deepEqual(key.toBytes(), Uint8Array.from(readFileSync(join(hive.scratch, "user.key"))));
  const grant = async (words, issuer = "root.key") => ({
    token: await hive.run(`token grant ${words} --key ${issuer} --to ${key.publicKey}`),
    key,
  });
  const { url } = await hive.gateway(`${WEB} --web-trust ${root}`);

  const credentials = await grant("web:gateway:connect table:mine:* --uses 1");
  await refuses(url, { ...credentials, key: SecretKey.generate() }, /not proved/);
  const client = await hive.connect(url, { credentials });
  await (await client.writeTable("mine", { x: "f64" })).commit({ x: 1 });
  await assert.rejects(client.writeTable("theirs", { x: "f64" }), { code: "denied" });
  await Promise.all([
    refuses(url, credentials, /use/),
    refuses(url, await grant("table:*:read"), /web:gateway:connect/),
    refuses(url, await grant("web:*:* --network 10.0.0.0/8"), /127\.0\.0\.1/),
    refuses(url, await grant("web:*:*", "other.key"), /root/),
  ]);
});

test("a revoked token loses its connection, and cannot log in again", async (t) => {
  const hive = new TestHive(t);
  const root = await hive.run("keygen root.key");
  const key = SecretKey.generate();
  const token = await hive.run(`token grant web:*:* --key root.key --to ${key.publicKey}`);
  writeFileSync(join(hive.scratch, "user.token"), token);
  const { url } = await hive.gateway(`${WEB} --web-trust ${root} --events log`);
  const client = await hive.connect(url, { credentials: { token, key } });
  await hive.run("token revoke user.token --key root.key");
  await eventually(() => client.state !== "connected");
  await refuses(url, { token, key }, /revoked/);
});

test("it serves TLS from certificate files", async (t) => {
  const hive = new TestHive(t);
  const request = "req -x509 -newkey rsa:2048 -nodes -keyout tls.key -out tls.pem -subj /CN=robot";
  const names = ["-addext", "subjectAltName=IP:127.0.0.1"];
  execFileSync("openssl", [...request.split(" "), ...names], {
    cwd: hive.scratch,
    stdio: "ignore",
  });
  const { url } = await hive.gateway(`${WEB} --web-cert tls.pem --web-cert-key tls.key`);
  assert.match(url, /^https:/);
  const ca = readFileSync(join(hive.scratch, "tls.pem"));
  const openSocket = (address, protocol) => new WebSocket(address, protocol, { ca });
  await hive.run("set arm x=2");
  assert.equal((await (await hive.connect(url, { openSocket })).get("arm")).values.x, 2);
});

test("bad requests get errors, and one that is past the limit ends only its own connection", async (t) => {
  const hive = new TestHive(t);
  const gateway = await hive.gateway();
  const client = await hive.connect(gateway.url);
  for (const attempt of [
    () => client.watch("a b").opened(),
    () => client.watch("../x").opened(),
    () => client.watch("x", { hz: 0 }).opened(),
    () => client.watch("x", { hz: 1e9 }).opened(),
    () => client.writeTable("x", { a: "f65" }),
    () => client.writeTable("x", { a: "text" }),
    () => client.writeTable("x", { a: `f64${"[1]".repeat(10_000)}` }),
    () => client.writeTable("x", { a: "f64" }, { historySeconds: -1 }),
    () => client.search("x".repeat(1000)),
    () =>
      client
        .events()
        .subscribe([{ kinds: [5000] }])
        .opened(),
    () =>
      client
        .events()
        .subscribe([{ kind: 1 }])
        .opened(),
    async () => (await client.publisher("x")).publish(new Uint8Array(70_000)),
  ]) {
    await assert.rejects(attempt, { code: "bad-request" }, String(attempt));
  }
  const watches = Array.from({ length: 1030 }, () => client.watch("x", { hz: 1 }).opened());
  await assert.rejects(Promise.all(watches), { code: "busy", message: /limit of 1024/ });

  const other = await hive.connect(gateway.url);
  await assert.rejects(other.send("x", new Uint8Array(4 << 20)), { code: "disconnected" });
  assert.equal(client.state, "connected");
  assert.equal((await client.search("x")).complete, true);
});
