/** Keeps one stream for each table or topic that the layout plots, also while another tab shows. */

import { effect, untracked } from "@preact/signals";
import type { Hive, Opened, Sample } from "hivesync";
import { flatFields, flatValue } from "../fields";
import { hive } from "../state/connection";
import { layout } from "../state/layout";
import { type Line, lineKey, WINDOWS } from "../state/panels";
import { paused } from "./time-axis";
import { type Reading, Trace } from "./trace";

const HZ = 60;
/** A sample whose source time is further from its arrival than usual by this much has another clock. */
const MAX_CLOCK_SLIP_MS = 500;

class Feed {
  readonly stream: Opened & { writerAlive?: boolean };
  /** From a sample's source time to `performance.now()`. */
  #offsetMs = Infinity;

  constructor(
    client: Hive,
    { kind, name }: Line,
    readonly traces: readonly Trace[],
  ) {
    this.stream = kind === "table" ? this.#watch(client, name) : this.#subscribe(client, name);
  }

  #watch(client: Hive, table: string): Opened {
    const fields = this.traces.map((trace) => trace.line.field);
    const watch = client.watch(table, {
      hz: HZ,
      every: true,
      fields,
      historySeconds: WINDOWS.at(-1),
    });
    // A new stream starts with what some of the traces have had from the last one.
    const known = new Map(this.traces.map((trace) => [trace, trace.series.lastTime]));
    watch.listen((tick) => {
      const time = tick.committedAt;
      const get = (field: string) => tick.get(field);
      const reading: Reading = { time, followsLoss: tick.missed > 0, fields: tick.fields, get };
      for (const trace of this.traces) if (time > (known.get(trace) ?? 0)) trace.add(reading);
    });
    return watch;
  }

  /** The gateway reads samples in batches, so their own times give a smoother line than its. */
  #timeOf({ timeNs, receivedAt }: Sample): number {
    const sourceMs = Number(timeNs / 1000n) / 1000;
    const offsetMs = receivedAt - sourceMs;
    if (offsetMs < this.#offsetMs || offsetMs > this.#offsetMs + MAX_CLOCK_SLIP_MS) {
      this.#offsetMs = offsetMs;
    }
    return sourceMs + this.#offsetMs;
  }

  #subscribe(client: Hive, topic: string): Opened {
    const subscription = client.subscribe(topic, { hz: HZ });
    subscription.listen((sample) => {
      const type = sample.publisher?.schema?.type;
      const reading: Reading = {
        time: this.#timeOf(sample),
        followsLoss: sample.missed > 0,
        fields: type ? flatFields(type) : [],
        get: (field) => {
          try {
            return flatValue(sample.value, field);
          } catch {
            // A sample that does not fit its type shows as a gap.
            return undefined;
          }
        },
      };
      for (const trace of this.traces) trace.add(reading);
    });
    return subscription;
  }
}

let traces = new Map<string, Trace>();
let feeds = new Map<string, Feed>();
let feedsClient: Hive | undefined;

const feedKey = ({ kind, name }: Line) => `${kind} ${name}`;

function closeFeeds(): void {
  for (const feed of feeds.values()) feed.stream.close();
  feeds.clear();
}

function follow(lines: readonly Line[], client: Hive | undefined): void {
  traces = new Map(
    lines.map((line) => [lineKey(line), traces.get(lineKey(line)) ?? new Trace(line)]),
  );
  // In a hidden tab only a few ticks would come. Starting anew later fills that time from the history.
  if (client !== feedsClient || document.hidden) closeFeeds();
  feedsClient = client;
  const kept = new Map<string, Feed>();
  for (const line of client && !document.hidden ? lines : []) {
    const key = feedKey(line);
    if (!client || kept.has(key)) continue;
    const wanted = [...traces.values()].filter((trace) => feedKey(trace.line) === key);
    const old = feeds.get(key);
    const isSame =
      old?.traces.length === wanted.length && wanted.every((it) => old.traces.includes(it));
    if (isSame) feeds.delete(key);
    kept.set(key, isSame ? old : new Feed(client, line, wanted));
  }
  closeFeeds();
  feeds = kept;
}

function followLayout(): void {
  const lines = layout.value.panels.flatMap((panel) => (panel.type === "plot" ? panel.lines : []));
  const client = hive.value;
  untracked(() => follow(lines, client));
}

effect(followLayout);
document.addEventListener("visibilitychange", followLayout);

effect(() => {
  const isPaused = paused.value !== undefined;
  for (const trace of traces.values()) {
    trace.frozen = isPaused ? (trace.frozen ?? trace.series.copy()) : undefined;
  }
});

export function traceOf(line: Line): Trace | undefined {
  return traces.get(lineKey(line));
}

export function streamOf(line: Line): Feed["stream"] | undefined {
  return feeds.get(feedKey(line))?.stream;
}
