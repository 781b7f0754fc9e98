/** What the hive and its peers have, in the forms that the views need. */

import { computed, effect, signal } from "@preact/signals";
import type { DataEntry, Entry, NodeEntry } from "hivesync";
import { connection, hive } from "./connection";

/** Undefined until the first overview has come. */
export const entries = signal<readonly Entry[] | undefined>(undefined);

effect(() => {
  const overview = hive.value?.overview();
  entries.value = undefined;
  overview?.listen((newest) => {
    entries.value = newest;
  });
  return () => overview?.close();
});

const collator = new Intl.Collator("en", { numeric: true });

/** The peer that a name belongs to, or "" for this hive. */
export function hostOf(name: string): string {
  return name.slice(0, Math.max(0, name.indexOf(":")));
}

function ofKinds<K extends Entry["kind"]>(...kinds: K[]): (Entry & { kind: K })[] {
  const isWanted = (entry: Entry): entry is Entry & { kind: K } => kinds.includes(entry.kind as K);
  const isRemote = (entry: Entry) => Number(entry.name.includes(":"));
  return (entries.value ?? [])
    .filter(isWanted)
    .sort(
      (left, right) => isRemote(left) - isRemote(right) || collator.compare(left.name, right.name),
    );
}

/** The dashboard's own node is no part of the robot. */
export const nodes = computed(() =>
  ofKinds("node").filter((node) => node.name !== connection.value.gateway?.node),
);
/** The topics that carry ephemeral events are left out, since events have a view of their own. */
export const data = computed((): DataEntry[] =>
  ofKinds("table", "topic", "bulk").filter(({ name }) => !/(^|:)hivesync\/events(\/|$)/.test(name)),
);
export const links = computed(() => ofKinds("link"));
export const params = computed(() => ofKinds("param"));
export const problems = computed(() => ofKinds("problem"));
export const clock = computed(() => ofKinds("clock")[0]);
export const recording = computed(() => ofKinds("recording")[0]);

const dataByKey = computed(() => new Map(data.value.map((it) => [`${it.kind} ${it.name}`, it])));

export function findData(kind: DataEntry["kind"], name: string): DataEntry | undefined {
  return dataByKey.value.get(`${kind} ${name}`);
}

export function findNode(name: string): NodeEntry | undefined {
  return nodes.value.find((node) => node.name === name);
}

export function ownerOf(param: string): string {
  return param.slice(0, param.lastIndexOf("/"));
}

interface Roles {
  writes: DataEntry[];
  reads: DataEntry[];
}

const rolesByNode = computed(() => {
  const roles = new Map<string, Roles>();
  const add = (node: string, role: keyof Roles, entry: DataEntry) => {
    if (!roles.has(node)) roles.set(node, { writes: [], reads: [] });
    roles.get(node)?.[role].push(entry);
  };
  for (const entry of data.value) {
    if (entry.condition !== "dead") for (const node of entry.writers) add(node, "writes", entry);
    for (const node of entry.readers) add(node, "reads", entry);
  }
  return roles;
});

export function rolesOf(node: string): Roles {
  return rolesByNode.value.get(node) ?? { writes: [], reads: [] };
}

export function isImage(entry: DataEntry): boolean {
  return entry.types.some((type) => /\/(Compressed)?Image$/.test(type));
}

export function isLog(entry: DataEntry): boolean {
  return entry.types.includes("rcl_interfaces/msg/Log");
}
