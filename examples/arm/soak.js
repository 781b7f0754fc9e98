// Runs the robot for a long time, and fails if anything grows. `.ci/soak` starts it.
//
// A base station shows the robot in the dashboard, through a link, and gives it goals and gains.
// A recorder on the robot takes everything. A second page comes and goes, as an operator's would.

import assert from "node:assert/strict";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually, TestHive } from "../../bindings/typescript/test/support.js";
import { launch, layoutLink, openPage } from "../../gateways/web/dashboard/test/browser.js";

const SAMPLES = 60;
const RECORDING_BYTES = 50e6;
const GOAL_FIELDS = { label: "text(16)", x: "f64", angles: "f64[2]" };

function usageOf(name, { child, stderr }) {
  assert.equal(child.exitCode ?? child.signalCode, null, `${name} has ended: ${stderr}`);
  const read = (file) => readFileSync(`/proc/${child.pid}/${file}`, "utf8");
  return {
    [`${name}: KiB`]: Number(/RssAnon:\s+(\d+)/.exec(read("status"))[1]),
    [`${name}: descriptors`]: readdirSync(`/proc/${child.pid}/fd`).length,
    [`${name}: mappings`]: read("maps").split("\n").length,
  };
}

function fileSizes(folder) {
  const sizeOf = (name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0;
  return readdirSync(folder).map(sizeOf);
}

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

function filesOf(name, folder) {
  const sizes = fileSizes(folder);
  return { [`${name}: files`]: sizes.length, [`${name}: KiB`]: Math.round(sum(sizes) / 1024) };
}

/** Compares the last quarter of the run with the second. The first is for buffers to fill. */
function judge(samples) {
  const rows = Object.keys(samples[0]).map((what) => {
    const values = samples.map((sample) => sample[what]);
    const early = median(values.slice(SAMPLES / 4, SAMPLES / 2));
    const late = median(values.slice(-SAMPLES / 4));
    const allowed = what.endsWith("KiB") ? 512 + 0.1 * early : 2 + 0.05 * early;
    return { what, early, late, isFlat: late - early <= allowed };
  });
  console.table(rows);
  assert.deepEqual(
    rows.filter((row) => !row.isFlat),
    [],
  );
}

async function soak(rover, base, minutes) {
  const processes = {
    controller: rover.spawn("controller"),
    camera: rover.spawn("python3", [join(import.meta.dirname, "camera.py")]),
    recorder: rover.start(`record --all -o run.mcap --split 10MB --max-total ${RECORDING_BYTES}`),
    "robot's gateway": await rover.gateway(),
    dashboard: await base.gateway("ui --no-open --listen 127.0.0.1:0"),
  };
  const [roverKey, baseKey] = await Promise.all([rover, base].map((it) => it.run("keygen key")));
  const bridge = rover.start(`serve --key key --listen udp://127.0.0.1:0 --allow base=${baseKey}`);
  const [address] = await bridge.logged(/udp:\/\/[\d.:]+/);
  processes["robot's bridge"] = bridge;
  processes["base's bridge"] = base.start(`serve --key key --connect rover=${roverKey}@${address}`);

  const planner = await rover.connect(processes["robot's gateway"].url);
  const goals = await planner.writeTable("arm/goal", GOAL_FIELDS);
  const line = { kind: "table", name: "rover:arm/state", field: "base.x", path: [] };
  const url = layoutLink(processes.dashboard.url, [
    { type: "plot", lines: [line] },
    { type: "bulk", name: "rover:camera/front" },
  ]);
  const browser = await launch();
  base.defer(() => browser.close());
  const page = await openPage(browser, base, url, { viewport: { width: 1000, height: 600 } });

  const samples = [];
  const started = performance.now();
  for (let round = 1; round <= SAMPLES; round++) {
    const visitor = await page.context().newPage();
    await visitor.goto(url);
    await eventually(() => base.run(`param set rover:controller/kp ${10 + round}`));
    await visitor.locator(".line:not(.old)").waitFor();
    await visitor.close();
    while (performance.now() - started < (60_000 * minutes * round) / SAMPLES) {
      await goals.commit({ label: "cup", x: round % 2, angles: [0, round % 3] });
      await sleep(50);
    }
    await page.locator(".line:not(.old)").waitFor();
    await page.locator(".panel canvas[role=img]").waitFor();
    assert.ok(sum(fileSizes(rover.scratch)) <= 1.1 * RECORDING_BYTES, "the recording is too large");
    const usages = Object.entries(processes).map(([name, it]) => usageOf(name, it));
    const hives = [filesOf("robot's hive", rover.path), filesOf("base's hive", base.path)];
    samples.push(Object.assign({}, ...usages, ...hives));
  }
  console.log("the recorder:", await rover.run("call recorder status"));
  judge(samples);
}

const cleanUps = [];
const newHive = () => new TestHive({ after: (cleanUp) => cleanUps.push(cleanUp) });
try {
  await soak(newHive(), newHive(), Number(process.argv[2]));
} finally {
  for (const cleanUp of cleanUps.reverse()) await cleanUp();
}
