import type { JSX } from "preact";
import { pathText } from "../fields";
import { formatNumber, formatValue, printable } from "../format";
import { useRefresh } from "../hooks";
import { type Line, lineKey } from "../state/panels";
import { type Freshness, freshnessOf } from "../widgets/freshness";
import { IconButton } from "../widgets/icon";
import { COLOURS } from "./chart";
import { streamOf, traceOf } from "./feeds";
import { cursor, paused, timeAt } from "./time-axis";
import type { Trace } from "./trace";

/** Longer labels get wider columns. */
const SHORT_LABEL = 12;

function valueAtCursor(trace: Trace): string {
  const time = timeAt(cursor.value ?? 1);
  const point = (trace.frozen ?? trace.series).at(time);
  if (!point || time - point.time > trace.patienceMs) return "–";
  const type = trace.field?.type;
  if (type?.kind === "enum")
    return type.variants.find((it) => it.number === point.value)?.name ?? "?";
  return type?.kind === "bool"
    ? String(point.value !== 0)
    : formatNumber(point.value, trace.digits);
}

interface Entry {
  line: Line;
  label: string;
  trace: Trace | undefined;
  value: string;
  freshness: Freshness;
}

function entryOf(line: Line, showsOwner: boolean, looksBack: boolean): Entry {
  const trace = traceOf(line);
  const label = printable(
    `${showsOwner ? `${line.name} ` : ""}${line.field}${pathText(line.path)}`,
  );
  const receivedAt = trace?.hasReading ? trace.series.lastTime : undefined;
  const freshness = freshnessOf(line.kind, line.name, streamOf(line), receivedAt);
  let value = "";
  if (trace?.field)
    value = looksBack
      ? valueAtCursor(trace)
      : formatValue(trace.latest, trace.field.type, trace.digits);
  return { line, label, trace, value, freshness };
}

interface Props {
  lines: readonly Line[];
  onRemove(line: Line): void;
}

/** Each line's value at the cursor or the end of a pause, or else its newest. */
export function Legend({ lines, onRemove }: Props): JSX.Element {
  useRefresh(200);
  const showsOwner = lines.some((line) => line.name !== lines[0]?.name);
  const looksBack = cursor.value !== undefined || paused.value !== undefined;
  const entries = lines.map((line) => entryOf(line, showsOwner, looksBack));
  const troubles = new Map(
    entries.filter((it) => !it.freshness.isLive).map((it) => [it.line.name, it.freshness]),
  );
  return (
    <>
      <ul
        class={entries.some(({ label }) => label.length > SHORT_LABEL) ? "legend long" : "legend"}
      >
        {entries.map(({ line, label, trace, value, freshness }, index) => (
          <li
            key={lineKey(line)}
            class={freshness.isLive || looksBack ? "line" : "line old"}
            title={trace?.field?.description}
          >
            <span class="swatch" style={{ background: `var(--line-${index % COLOURS})` }} />
            <span class="line-name">{label}</span>
            <span class="value">{value}</span>
            {trace?.field?.unit && <span class="muted">{printable(trace.field.unit)}</span>}
            {trace?.hasReading && !trace.field && <span class="badge warn">no such field</span>}
            <IconButton icon="close" label={`Remove ${label}`} onClick={() => onRemove(line)} />
          </li>
        ))}
      </ul>
      <div class="plot-troubles">
        {[...troubles].map(([name, { tone, label }]) => (
          <span key={name} class={`badge ${tone}`}>
            {showsOwner && `${printable(name)}: `}
            {label}
          </span>
        ))}
      </div>
    </>
  );
}
