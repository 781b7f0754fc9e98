// What a client costs the network, and what many cost a writer.

import { setTimeout as sleep } from "node:timers/promises";
import { collect, TestHive } from "../../bindings/typescript/test/support.js";
import { median, residentMiB, rounded, startLoad, watchCpu } from "./measure.js";

const TRACE_SECONDS = 30;
const CLIENTS = 50;
const ROUNDS = 31;
const ROUND_MS = 1000;

/** With as few digits as give the same `f32`, so that JSON is at its best. */
function shortest(number) {
  const texts = [1, 2, 3, 4, 5, 6, 7, 8, 9].map((digits) =>
    Number(Number(number).toPrecision(digits)),
  );
  return texts.find((candidate) => Math.fround(candidate) === number) ?? Number(number);
}

function jsonBytes(ticks, convert) {
  const sums = { named: 0, changedOnly: 0, bareArray: 0 };
  let before = [];
  for (const tick of ticks) {
    const entries = Object.entries(tick.values).map(([name, value]) => [name, convert(value)]);
    const changed = entries.filter(([, value], index) => !Object.is(value, before[index]?.[1]));
    const size = (values) =>
      JSON.stringify({ tick: tick.tick, time_ns: Number(tick.timeNs), values }).length;
    sums.named += size(Object.fromEntries(entries));
    sums.changedOnly += size(Object.fromEntries(changed));
    sums.bareArray += size(entries.map(([, value]) => value));
    before = entries;
  }
  return Object.fromEntries(
    Object.entries(sums).map(([way, sum]) => [way, Math.round(sum / ticks.length)]),
  );
}

export async function bytes(hive, trace) {
  const gateway = await hive.gateway();
  const rows = [];
  for (const resolution of [0, 0.001]) {
    const path = await hive.proxy(gateway.port);
    const client = await hive.connect(path.url + new URL(gateway.url).hash);
    const table = `px4-${resolution}`;
    const ticks = collect(await client.watch(table, { hz: 60, every: true }).opened());
    const player = hive.start(
      `play --table ${table} --rate 60 --loop --resolution ${resolution}`,
      trace,
    );
    await sleep(1000 * TRACE_SECONDS);
    await player.kill();
    client.close();
    const total = [...path.sockets].reduce((sum, socket) => sum + socket.bytesRead, 0);
    const convert = resolution ? (value) => Number(Number(value).toFixed(3)) : shortest;
    const json = jsonBytes(ticks, convert);
    rows.push({
      resolution,
      ticks: ticks.length,
      hivesync: Math.round(total / ticks.length),
      json,
    });
  }
  return rows;
}

export async function commits(hive) {
  const load = await startLoad(hive, 1, 1000);
  const gateway = await hive.gateway();
  // Its clients load the machine just as much, but read nothing of the timed writer.
  const otherHive = new TestHive({ after: (cleanUp) => hive.defer(cleanUp) });
  await startLoad(otherHive, 1, 1000);
  const otherGateway = await otherHive.gateway();

  const times = async () => {
    load.child.stdin.write("\n");
    return (await load.line()).split(" ").map(Number);
  };
  const round = async ({ clients, every, through = gateway }) => {
    const connected = await Promise.all(
      Array.from({ length: clients }, () => hive.connect(through.url)),
    );
    await Promise.all(connected.map((client) => client.watch("load/0", { hz: 60, every }).next()));
    await sleep(300);
    await times();
    const cpu = watchCpu(through.child.pid);
    await sleep(ROUND_MS);
    const [medianNs, p99Ns] = await times();
    const gatewayMiB = residentMiB(through.child.pid);
    const figures = { medianNs, p99Ns, gatewayCores: cpu(), gatewayMiB };
    for (const client of connected) client.close();
    return figures;
  };

  const ways = {
    alone: { clients: 0 },
    newest: { clients: CLIENTS, every: false },
    everyTick: { clients: CLIENTS, every: true },
    everyTickOfAnotherHive: { clients: CLIENTS, every: true, through: otherGateway },
    everyTickToOne: { clients: 1, every: true },
  };
  const rounds = [];
  for (let count = 0; count < ROUNDS; count++) {
    const figures = {};
    for (const [way, how] of Object.entries(ways)) figures[way] = await round(how);
    rounds.push(figures);
  }
  return Object.keys(ways).map((way) => {
    const figures = Object.keys(rounds[0][way]).map((name) => [
      name,
      median(rounds.map((it) => it[way][name])),
    ]);
    const ratios = rounds
      .map((it) => rounded(it[way].medianNs / it.alone.medianNs))
      .sort((a, b) => a - b);
    const quartiles = [ratios[ROUNDS >> 2], ratios[(3 * ROUNDS) >> 2]];
    return { way, ratio: median(ratios), quartiles, ...Object.fromEntries(figures) };
  });
}
