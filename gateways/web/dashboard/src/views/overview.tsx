import type { DataEntry, NodeEntry } from "hivesync";
import type { ComponentChildren, JSX } from "preact";
import { useState } from "preact/hooks";
import { counted, formatSpan, printable } from "../format";
import { isConnected } from "../state/connection";
import { data, links, nodes, rolesOf } from "../state/entries";
import { findings } from "../state/findings";
import { layout } from "../state/layout";
import { Icon } from "../widgets/icon";
import { DataNames, NameButton, NodeNames, Placeholder, Status } from "../widgets/status";
import { Hosts } from "./hosts";
import { BusiestButton } from "./panels";

const MAX_FINDINGS = 12;
const ROWS_AT_ONCE = 50;

function Attention(): JSX.Element {
  const all = findings.value;
  if (all.length === 0) {
    return (
      <section class="card calm">
        <span class={isConnected.value ? "status good" : "status plain"}>
          {isConnected.value
            ? "Nothing is stale, dead or losing data."
            : "The robot's state is unknown."}
        </span>
        <span class="spacer" />
        {layout.value.panels.length === 0 && <BusiestButton />}
      </section>
    );
  }
  return (
    <section class="card" aria-label="Needs attention">
      <header>
        <h3>Needs attention</h3>
      </header>
      {all.slice(0, MAX_FINDINGS).map(({ tone, label, name, text, subject }) => (
        <div key={`${label} ${subject?.type} ${name || text}`} class="finding">
          <span class={`badge ${tone}`}>{label}</span>
          {subject ? <NameButton subject={subject} /> : <strong>{name}</strong>}
          <span>{text}</span>
        </div>
      ))}
      {all.length > MAX_FINDINGS && (
        <p class="muted">
          And {all.length - MAX_FINDINGS} more. Search for “stale”, “dead” or “losing” to list them.
        </p>
      )}
    </section>
  );
}

interface GridProps<T> {
  title: string;
  columns: readonly string[];
  items: readonly T[];
  children(item: T): ComponentChildren;
}

function Grid<T extends DataEntry | NodeEntry>({
  title,
  columns,
  items,
  children,
}: GridProps<T>): JSX.Element {
  const [rows, setRows] = useState(ROWS_AT_ONCE);
  const className = `grid-row columns-${columns.length}`;
  return (
    <section class="card" aria-label={title}>
      <div class={`${className} headings`}>
        <h3>{title}</h3>
        <span>State</span>
        {columns.map((column) => (
          <span key={column}>{column}</span>
        ))}
      </div>
      {items.slice(0, rows).map((item) => (
        <div key={`${item.kind} ${item.name}`} class={className}>
          <span class="subject">
            <Icon name={item.kind} />
            <NameButton subject={{ type: item.kind, name: item.name }} />
          </span>
          <Status entry={item} />
          {children(item)}
        </div>
      ))}
      {items.length > rows && (
        <p class="muted more">
          <button type="button" onClick={() => setRows(rows + ROWS_AT_ONCE)}>
            Show more
          </button>
          These are {rows} of {items.length.toLocaleString("en")}. The list at the side has all, and
          a search.
        </p>
      )}
    </section>
  );
}

function detailOf({ kind, fields, types, silence, losses }: DataEntry): string {
  const what =
    kind === "table"
      ? counted(fields, "field")
      : types.map((it) => it.split("/").at(-1)).join(", ");
  const parts = [
    what,
    silence ? `silent for over ${formatSpan(silence)}` : "",
    losses ? `${losses} lost` : "",
  ];
  return printable(parts.filter(Boolean).join(" · "));
}

export function Overview(): JSX.Element {
  if (nodes.value.length + data.value.length + links.value.length === 0) {
    return (
      <Placeholder title="This hive is empty">
        <span>
          Whatever starts in it appears here. If your robot runs, it may be in another hive: see{" "}
          <code>--hive</code>.
        </span>
        <span>
          To try the dashboard, run <code>hivesync demo --ui</code>.
        </span>
      </Placeholder>
    );
  }
  return (
    <div class="overview">
      <Attention />
      <Hosts />
      {nodes.value.length > 0 && (
        <Grid title="Nodes" columns={["Writes", "Reads"]} items={nodes.value}>
          {({ name }) => (
            <>
              <DataNames entries={rolesOf(name).writes} of={name} />
              <DataNames entries={rolesOf(name).reads} of={name} />
            </>
          )}
        </Grid>
      )}
      {data.value.length > 0 && (
        <Grid
          title="Tables and topics"
          columns={["Written by", "Read by", "Holds"]}
          items={data.value}
        >
          {(entry) => (
            <>
              <NodeNames names={entry.writers} of={entry.name} />
              <NodeNames names={entry.readers} of={entry.name} />
              <span class="muted cut">{detailOf(entry)}</span>
            </>
          )}
        </Grid>
      )}
    </div>
  );
}
