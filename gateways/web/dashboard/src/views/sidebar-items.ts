/** What the sidebar lists: everything by host and kind, or what matches a search. */

import type { DataEntry, NodeEntry, SearchResults } from "hivesync";
import { typeText } from "hivesync";
import { data, hostOf, nodes, ownerOf, params } from "../state/entries";
import { linesOf, plot } from "../state/layout";
import type { Subject } from "../state/panels";
import { inspect, isSidebarOpen } from "../state/view";
import type { IconName } from "../widgets/icon";
import { statusOf } from "../widgets/status";

export interface Item {
  key: string;
  label: string;
  /** A heading has none of the rest. */
  choose?: () => void;
  icon?: IconName;
  detail?: string;
  entry?: DataEntry | NodeEntry;
  subject?: Subject;
}

const EVENTS: Subject = { type: "events", name: "Events" };

function ofSubject(subject: Subject, label: string, entry?: Item["entry"]): Item {
  const key = `${subject.type} ${subject.name}`;
  return { key, label, icon: subject.type, entry, subject, choose: () => inspect(subject) };
}

function ofEntry(entry: DataEntry | NodeEntry, label = entry.name): Item {
  return ofSubject({ type: entry.kind, name: entry.name }, label, entry);
}

function ofField({ kind, name, field }: SearchResults["results"][number]): Item {
  const lines = linesOf(kind, name, field);
  const choose = () => {
    if (lines.length === 0) return inspect({ type: kind, name });
    plot(lines);
    isSidebarOpen.value = false;
  };
  const label = `${field.name}${field.unit ? ` (${field.unit})` : ""}`;
  const detail = lines.length > 0 ? name : `${name} · ${typeText(field.type)}`;
  return {
    key: `field ${kind} ${name} ${field.name}`,
    label,
    detail,
    icon: lines.length > 0 ? "plot" : kind,
    choose,
  };
}

function under(heading: string, items: Item[]): Item[] {
  return items.length > 0 ? [{ key: `heading ${heading}`, label: heading }, ...items] : [];
}

export function allItems(): Item[] {
  const groups = new Map<string, Item[]>();
  const entries = [...nodes.value, ...data.value];
  for (const host of new Set(entries.map((entry) => hostOf(entry.name)).sort())) {
    for (const title of ["Tables", "Topics", "Nodes"]) groups.set(`${host} ${title}`, []);
  }
  for (const entry of entries) {
    const host = hostOf(entry.name);
    const title = { table: "Tables", topic: "Topics", bulk: "Topics", node: "Nodes" }[entry.kind];
    groups
      .get(`${host} ${title}`)
      ?.push(ofEntry(entry, entry.name.slice(host ? host.length + 1 : 0)));
  }
  const grouped = [...groups].flatMap(([heading, items]) =>
    under(heading.trim().replace(" ", " · "), items),
  );
  return [ofSubject(EVENTS, EVENTS.name), ...grouped];
}

export function matchingItems(query: string, fields: SearchResults | undefined): Item[] {
  const words = query.toLowerCase().split(/\s+/);
  const matches = (text: string) => words.every((word) => text.toLowerCase().includes(word));
  const isWanted = (entry: DataEntry | NodeEntry) =>
    matches(`${entry.name} ${statusOf(entry).label}`);
  const ofParam = ({ name }: { name: string }): Item => ({
    ...ofSubject({ type: "node", name: ownerOf(name) }, name),
    key: `param ${name}`,
    icon: "param",
  });
  const results = fields?.results ?? [];
  const more =
    fields && fields.total > results.length ? ` · ${results.length} of ${fields.total}` : "";
  const owners = data.value.filter(isWanted);
  const ownerItems = under(
    "Tables and topics",
    owners.map((it) => ofEntry(it)),
  );
  const fieldItems = under(`Fields${more}`, results.map(ofField));
  // The Enter key takes the first, so that should be what was named in full.
  const isNamed = ({ name }: { name: string }) => words.includes(name.toLowerCase());
  const meansField =
    results.some((it) => isNamed(it.field)) && !(words.length === 1 && owners.some(isNamed));
  return [
    ...(meansField ? [...fieldItems, ...ownerItems] : [...ownerItems, ...fieldItems]),
    ...under("Parameters", params.value.filter((it) => matches(it.name)).map(ofParam)),
    ...under(
      "Nodes",
      nodes.value.filter(isWanted).map((it) => ofEntry(it)),
    ),
  ];
}
