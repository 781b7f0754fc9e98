/** The newest values of a table or of a typed topic. */

import { type Field, type Sample, typeText, type Value } from "hivesync";
import type { JSX } from "preact";
import { useRef } from "preact/hooks";
import { flatFields, flatValue, pathText } from "../fields";
import { formatValue, messageOf, printable } from "../format";
import { useRefresh, useStream } from "../hooks";
import { linesOf, plot } from "../state/layout";
import type { Line } from "../state/panels";
import { type Freshness, freshnessOf } from "../widgets/freshness";
import { IconButton } from "../widgets/icon";
import { LongList } from "../widgets/long-list";
import { Placeholder } from "../widgets/status";

const HZ = 10;
/** An array of up to this many numbers has a row for each. */
const MAX_EXPANDED = 4096;

interface Props {
  /** Undefined if its fields cannot be plotted. */
  kind: Line["kind"] | undefined;
  name: string;
  fields: readonly Field[];
  get(field: string): Value | undefined;
  freshness: Freshness;
  detail: string;
}

interface Row {
  field: Field;
  index?: number;
}

function rowsOf(field: Field): Row[] {
  const { type } = field;
  const length = type.kind === "array" && type.length <= MAX_EXPANDED ? type.length : 0;
  return [{ field }, ...Array.from({ length }, (_, index) => ({ field, index }))];
}

function ValueRow({ kind, name, get, row: { field, index } }: Props & { row: Row }): JSX.Element {
  const whole = get(field.name);
  const isElement = index !== undefined && field.type.kind === "array";
  const type = isElement && field.type.kind === "array" ? field.type.element : field.type;
  const isHeading = !isElement && rowsOf(field).length > 1;
  const text = isHeading ? "" : formatValue(isElement ? (whole as Value[])[index] : whole, type);
  const lines = kind ? linesOf(kind, name, { ...field, type }) : [];
  const label = printable(field.name + pathText(isElement ? [index] : []));
  const plotted = isElement
    ? lines.map((line) => ({ ...line, path: [index, ...line.path] }))
    : lines;
  return (
    <div class="value-row">
      <span
        class={isElement ? "field element" : "field"}
        title={[typeText(type), field.description].join("\n")}
      >
        {label}
      </span>
      <span class="value" title={text}>
        {text}
      </span>
      <span class="unit">{isHeading ? "" : printable(field.unit ?? "")}</span>
      {lines.length > 0 && (
        <IconButton icon="plot" label={`Plot ${label}`} onClick={() => plot(plotted)} />
      )}
    </div>
  );
}

function Values(props: Props): JSX.Element {
  const { fields, freshness, detail } = props;
  if (fields.length === 0) return <Placeholder title={freshness.label} />;
  return (
    <div class={freshness.isLive ? "values" : "values old"}>
      <div class="strip">
        <span class={`badge ${freshness.tone}`}>{freshness.label}</span>
        <span class="muted">{detail}</span>
      </div>
      <LongList items={fields.flatMap(rowsOf)} keyOf={(row) => `${row.field.name} ${row.index}`}>
        {(row) => <ValueRow {...props} row={row} />}
      </LongList>
    </div>
  );
}

export function TableValues({ name }: { name: string }): JSX.Element {
  const watch = useStream(name, (hive) => hive.watch(name, { hz: HZ }));
  useRefresh(1000 / HZ);
  const tick = watch?.latest;
  const freshness = freshnessOf("table", name, watch, tick?.committedAt);
  try {
    const values = tick?.values ?? {};
    const detail = `tick ${tick?.tick.toLocaleString("en")}`;
    return (
      <Values
        kind="table"
        name={name}
        fields={tick?.fields ?? []}
        get={(it) => values[it]}
        freshness={freshness}
        detail={detail}
      />
    );
  } catch (error) {
    return <Placeholder title="Cannot read its values">{messageOf(error)}</Placeholder>;
  }
}

export function SampleValues({
  name,
  kind,
}: {
  name: string;
  kind: "topic" | "bulk";
}): JSX.Element {
  const newest = useRef<Sample | undefined>(undefined);
  const subscription = useStream(name, (hive) => {
    // A bulk frame may have megabytes.
    const opened = hive.subscribe(name, {
      bulk: kind === "bulk",
      newest: true,
      hz: kind === "bulk" ? 1 : HZ,
    });
    opened.listen((sample) => {
      newest.current = sample;
    });
    return opened;
  });
  useRefresh(1000 / HZ);
  const sample = newest.current;
  const type = sample?.publisher?.schema?.type;
  try {
    const values = type ? sample.value : { payload: sample?.payload ?? "" };
    const untyped: Field[] = sample ? [{ name: "payload", type: { kind: "bytes" } }] : [];
    return (
      <Values
        kind={kind === "topic" ? kind : undefined}
        name={name}
        fields={type ? flatFields(type) : untyped}
        get={(field) => flatValue(values, field)}
        freshness={freshnessOf(kind, name, subscription, sample?.receivedAt)}
        detail={printable(sample?.publisher?.schema?.name ?? "no type")}
      />
    );
  } catch (error) {
    return <Placeholder title="Cannot read its sample">{messageOf(error)}</Placeholder>;
  }
}
