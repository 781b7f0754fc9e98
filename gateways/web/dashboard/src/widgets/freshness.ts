/** The one rule for whether a value may look live. */

import type { DataEntry, Opened } from "hivesync";
import { formatSpan, printable } from "../format";
import { isConnected } from "../state/connection";
import { clock, findData } from "../state/entries";

export type Tone = "good" | "plain" | "warn" | "bad";

export interface Freshness {
  isLive: boolean;
  tone: Tone;
  label: string;
}

/** A value looks old after this many of its periods, within these bounds. */
const PERIODS = 3;
const MIN_AGE_MS = 1000;
const MAX_AGE_MS = 10_000;

/** `receivedAt` is the time of the newest value, if one has come. */
export function freshnessOf(
  kind: DataEntry["kind"],
  name: string,
  stream: (Opened & { writerAlive?: boolean }) | undefined,
  receivedAt: number | undefined,
): Freshness {
  const entry = findData(kind, name);
  const ageMs = receivedAt === undefined ? undefined : performance.now() - receivedAt;
  const old = (tone: Tone, cause: string) => {
    const age = ageMs === undefined ? "" : `${formatSpan(Math.max(1, ageMs / 1000))} old`;
    return { isLive: false, tone, label: [cause, age].filter(Boolean).join(" · ") };
  };
  if (!isConnected.value) return old("bad", "disconnected");
  if (stream?.problem) return old("bad", printable(stream.problem));
  if (entry?.condition === "unreachable") return old("bad", "link down");
  if (ageMs === undefined) return old("plain", entry ? "waiting for data" : "not in the hive");
  const hasWriter = stream?.writerAlive ?? (entry !== undefined && entry.condition !== "dead");
  if (!hasWriter) return old("bad", kind === "table" ? "no writer" : "no publisher");
  const periodsMs = entry?.hz ? (1000 * PERIODS) / entry.hz : 0;
  if (ageMs <= Math.min(MAX_AGE_MS, Math.max(MIN_AGE_MS, periodsMs))) {
    return { isLive: true, tone: "good", label: "live" };
  }
  if (clock.value?.paused) return old("plain", "paused");
  const isSeldom = entry?.condition === "quiet" || ageMs <= periodsMs;
  return isSeldom ? old("plain", "") : old("warn", "stale");
}
