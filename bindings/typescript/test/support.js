// Each test has a hive of its own. The other end is the `hivesync` command.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createConnection, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "hivesync";

export const PATIENCE_MS = 60_000;
export const PROGRAMS = resolve(
  process.env.HIVESYNC_PROGRAMS ?? join(import.meta.dirname, "../../../target/debug"),
);

/** Waits until `attempt` gives something true without throwing, and returns that. */
export async function eventually(attempt) {
  const deadline = performance.now() + PATIENCE_MS;
  for (;;) {
    try {
      const outcome = await attempt();
      assert.ok(outcome !== false && outcome !== null, `still not so: ${attempt}`);
      return outcome;
    } catch (error) {
      if (performance.now() > deadline) throw error;
    }
    await sleep(20);
  }
}

/** All that a stream gives from now on. */
export function collect(stream) {
  const items = [];
  stream.listen((item) => items.push(item));
  return items;
}

class Process {
  stdout = [];
  stderr = "";

  constructor(program, args, options) {
    this.child = spawn(program, args, options);
    this.ended = once(this.child, "close");
    createInterface(this.child.stdout).on("line", (line) => this.stdout.push(line));
    this.child.stderr.on("data", (bytes) => {
      this.stderr += bytes;
    });
  }

  /** The next line of its output. */
  async line() {
    await eventually(() => this.stdout.length > 0 || this.child.exitCode !== null);
    assert.ok(this.stdout.length > 0, this.stderr);
    return this.stdout.shift();
  }

  async logged(pattern) {
    return eventually(() => this.stderr.match(pattern));
  }

  async output() {
    const [code] = await this.ended;
    assert.equal(code, 0, this.stderr);
    return this.stdout.join("\n");
  }

  async kill(signal = "SIGKILL") {
    this.child.kill(signal);
    await this.ended;
  }
}

export class TestHive {
  #cleanUps = [];

  /** `test` needs only an `after`. */
  constructor(test) {
    const memory = mkdtempSync("/dev/shm/hivesync-test-");
    this.path = join(memory, "robot");
    this.scratch = mkdtempSync(join(tmpdir(), "hivesync-test-"));
    this.env = { ...process.env, HIVESYNC_HIVE: this.path, HIVESYNC_STATE: this.scratch };
    test.after(async () => {
      for (const cleanUp of this.#cleanUps.reverse()) await cleanUp();
      for (const path of [memory, this.scratch]) rmSync(path, { recursive: true });
    });
  }

  defer(cleanUp) {
    this.#cleanUps.push(cleanUp);
  }

  spawn(program, args = []) {
    const started = new Process(resolve(PROGRAMS, program), args, {
      env: this.env,
      cwd: this.scratch,
    });
    this.defer(async () => {
      // Gently first, so that it removes what it has made outside the hive.
      const impatient = setTimeout(() => started.child.kill("SIGKILL"), 3000);
      started.child.kill("SIGCONT");
      await started.kill("SIGTERM");
      clearTimeout(impatient);
    });
    return started;
  }

  /** The first text is split at its spaces, and the rest are taken as they are. */
  start(words, ...more) {
    return this.spawn("hivesync", [...words.split(" "), ...more]);
  }

  run(words, ...more) {
    return this.start(words, ...more).output();
  }

  async json(words) {
    return (await this.run(`${words} --json`)).split("\n").map((line) => JSON.parse(line));
  }

  write(name, content) {
    writeFileSync(join(this.scratch, name), content);
    return name;
  }

  /** Starts a command that prints a gateway's URL. */
  async gateway(words = "serve --web 127.0.0.1:0 --web-write") {
    const started = this.start(words);
    started.url = await started.line();
    started.port = Number(new URL(started.url).port);
    return started;
  }

  async connect(urls, options = {}) {
    const client = await connect(urls, { timeoutMs: PATIENCE_MS, ...options });
    this.defer(() => client.close());
    return client;
  }

  /** A client that may do everything, with a gateway of its own. */
  async client(options) {
    return this.connect((await this.gateway()).url, options);
  }

  /** The demo's robot, whose own gateway is returned. */
  robot() {
    return this.gateway("demo --ui --no-open --listen 127.0.0.1:0");
  }

  /** Writes a table whose `count` rises from 0 to 999 and starts again, at this rate. */
  counter(table, hz = 1000) {
    const rows = Array.from({ length: 1000 }, (_, count) => `${count},${Math.sin(count / 50)}`);
    const file = this.write("counter.csv", `count,wave\n${rows.join("\n")}\n`);
    return this.start(`play ${file} --table ${table} --rate ${hz} --loop --history 20s`);
  }

  /** Makes `peer` this hive's peer `rover`, and returns the rover's bridge. */
  async link(peer, exports = "") {
    const [ownKey, peerKey] = await Promise.all(
      [this, peer].map((it) => it.run("keygen hive.key")),
    );
    const serve = `serve --key hive.key --listen tcp://127.0.0.1:0 --allow base=${ownKey} ${exports}`;
    const bridge = peer.start(serve.trim());
    const [address] = await bridge.logged(/tcp:\/\/[\d.:]+/);
    this.start(`serve --key hive.key --connect rover=${peerKey}@${address}`);
    return bridge;
  }

  /** A path to a port, which a test can hold up in either direction, or lead elsewhere. */
  async proxy(port) {
    const path = { port, sockets: new Set(), up: new Set(), down: new Set() };
    const server = createServer((client) => {
      const gateway = createConnection(path.port, "127.0.0.1");
      path.up.add(client);
      path.down.add(gateway);
      for (const [from, to] of [
        [client, gateway],
        [gateway, client],
      ]) {
        path.sockets.add(from.setNoDelay());
        from.on("data", (bytes) => to.write(bytes));
        from.on("error", () => {}).on("close", () => to.end());
      }
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    this.defer(() => {
      for (const socket of path.sockets) socket.destroy();
      server.close();
    });
    path.url = `http://127.0.0.1:${server.address().port}/`;
    path.hold = (direction) => path[direction].forEach((socket) => void socket.pause());
    path.release = (direction) => path[direction].forEach((socket) => void socket.resume());
    return path;
  }
}
