import type { Connection } from "./connection.js";
import type { Incoming } from "./session.js";
import { readNote, Stream } from "./stream.js";

/**
 * Whether data is flowing. `quiet` has a writer but no steady rate. `stale` had one and has stopped.
 * `dead` has lost its writer, `waiting` has never had one, and `unreachable` is behind a link that is down.
 */
export type Condition = "live" | "quiet" | "stale" | "dead" | "waiting" | "unreachable";

interface Health {
  /** A peer's starts with that peer's name and a colon. */
  readonly name: string;
  readonly condition: Condition;
  /** Ticks, samples or received messages a second. */
  readonly hz: number;
  readonly losses: number;
  /** Whether the losses have grown in the last ten seconds. */
  readonly losing: boolean;
}

export interface NodeEntry extends Health {
  readonly kind: "node";
  readonly capabilities: readonly string[];
  readonly takesRequests: boolean;
}

export interface DataEntry extends Health {
  readonly kind: "table" | "topic" | "bulk";
  /** For what is not live, the seconds for which nothing has come, rounded down to one digit. */
  readonly silence?: number;
  /** For what is dead, the last that were seen. */
  readonly writers: readonly string[];
  readonly readers: readonly string[];
  /** How many fields a table has. */
  readonly fields: number;
  /** The names of a topic's schemas. */
  readonly types: readonly string[];
}

export interface LinkEntry {
  readonly kind: "link";
  readonly name: string;
  readonly state: "up" | "idle" | "down";
  readonly address?: string;
  /** Why it is down. */
  readonly problem?: string;
  /** Why the peer says nothing of its tables and topics, as when its bridge is older. */
  readonly reportProblem?: string;
  /** In seconds. */
  readonly roundTrip?: number;
  readonly clockOffset?: number;
  /** In bytes. */
  readonly sentPerSecond: number;
  readonly receivedPerSecond: number;
  /** The share of packets that were lost in the last seconds. */
  readonly packetLoss: number;
  /** The counters of `hivesync ls --json`. */
  readonly counts: Readonly<Record<string, number>>;
}

export interface RecordingStatus {
  readonly running: boolean;
  /** On the gateway's host. */
  readonly file: string;
  readonly seconds: number;
  readonly messages: number;
  readonly missed: number;
  readonly problem?: string;
}

export type Entry =
  | NodeEntry
  | DataEntry
  | LinkEntry
  /** Its name is `NODE/NAME`. */
  | { readonly kind: "param"; readonly name: string; readonly problem?: string }
  /** It is there while the hive's clock is simulated. */
  | {
      readonly kind: "clock";
      readonly name: string;
      readonly seconds: number;
      readonly paused: boolean;
    }
  | ({ readonly kind: "recording"; readonly name: string } & RecordingStatus)
  /** Its name says what could not be read. */
  | { readonly kind: "problem"; readonly name: string };

interface Note {
  first: boolean;
  changed: Entry[];
  removed: Pick<Entry, "kind" | "name">[];
}

/** Everything that the hive and its peers have, whenever any of it changes. */
export class Overview extends Stream<readonly Entry[]> {
  readonly #entries = new Map<string, Entry>();

  /** @internal */
  constructor(connection: Connection) {
    super(connection, "overview", {});
  }

  protected override receive({ body }: Incoming): void {
    const { first, changed, removed } = readNote<Note>(body);
    if (first) this.#entries.clear();
    for (const { kind, name } of removed) this.#entries.delete(`${kind} ${name}`);
    for (const entry of changed) this.#entries.set(`${entry.kind} ${entry.name}`, entry);
    this.emit([...this.#entries.values()]);
  }
}
