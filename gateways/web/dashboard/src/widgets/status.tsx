import type { Condition, DataEntry, NodeEntry } from "hivesync";
import type { ComponentChildren, JSX } from "preact";
import { formatRate } from "../format";
import { isConnected } from "../state/connection";
import { clock, hostOf } from "../state/entries";
import type { Subject } from "../state/panels";
import { inspect } from "../state/view";
import type { Tone } from "./freshness";

const TONES: Record<Condition, Tone> = {
  live: "good",
  quiet: "plain",
  stale: "warn",
  dead: "bad",
  waiting: "warn",
  unreachable: "bad",
};

/** Without a connection, the last overview says nothing of the present. */
export function statusOf(entry: DataEntry | NodeEntry): { tone: Tone; label: string } {
  if (!isConnected.value) return { tone: "plain", label: "unknown" };
  const isPaused = clock.value?.paused && entry.kind !== "node" && hostOf(entry.name) === "";
  if (isPaused && entry.condition === "live") return { tone: "plain", label: "paused" };
  if (entry.losing) return { tone: "warn", label: "losing data" };
  // Nobody depends on what a one-off command has left behind.
  const isLeftOver = entry.kind !== "node" && entry.writers.length + entry.readers.length === 0;
  if (entry.condition === "dead" && isLeftOver) return { tone: "plain", label: "no writer" };
  return { tone: TONES[entry.condition] ?? "plain", label: entry.condition };
}

/** A dot, and the rate if all is well or else the word for what is not. */
export function Status({ entry }: { entry: DataEntry | NodeEntry }): JSX.Element {
  const { tone, label } = statusOf(entry);
  const rate = tone === "good" && entry.kind !== "node" ? formatRate(entry.hz) : "";
  return <span class={`status ${tone}`}>{rate || label}</span>;
}

interface NameProps {
  subject: Subject;
  tone?: Tone;
  /** What it is shown beside. If that is of the same host, the host is left out. */
  beside?: string;
}

/** A name that opens the inspector. */
export function NameButton({ subject, tone, beside = "" }: NameProps): JSX.Element {
  const { name } = subject;
  const isNear = hostOf(name) === hostOf(beside);
  return (
    <button
      type="button"
      class={`name ${tone ?? ""}`}
      title={name}
      onClick={() => inspect(subject)}
    >
      {isNear ? name.slice(name.indexOf(":") + 1) : name}
    </button>
  );
}

const MAX_NAMES = 6;

function Names({ names }: { names: readonly NameProps[] }): JSX.Element {
  return (
    <span class="names">
      {names.slice(0, MAX_NAMES).map((it) => (
        <NameButton key={it.subject.type + it.subject.name} {...it} />
      ))}
      {names.length === 0 && <span class="muted">–</span>}
      {names.length > MAX_NAMES && <span class="muted">and {names.length - MAX_NAMES} more</span>}
    </span>
  );
}

export function NodeNames({ names, of }: { names: readonly string[]; of: string }): JSX.Element {
  return <Names names={names.map((name) => ({ subject: { type: "node", name }, beside: of }))} />;
}

export function DataNames({
  entries,
  of,
}: {
  entries: readonly DataEntry[];
  of: string;
}): JSX.Element {
  const toName = (entry: DataEntry): NameProps => ({
    subject: { type: entry.kind, name: entry.name },
    tone: statusOf(entry).tone,
    beside: of,
  });
  return <Names names={entries.map(toName)} />;
}

/** What a view shows in place of its content. */
export function Placeholder({
  title,
  children,
}: {
  title: string;
  children?: ComponentChildren;
}): JSX.Element {
  return (
    <div class="placeholder">
      <strong>{title}</strong>
      {children}
    </div>
  );
}
