import { base64 } from "@scure/base";
import type { Connection } from "./connection.js";
import type { Crdt } from "./crdt/crdt.js";
import { HiveError, toHiveError } from "./errors.js";
import { type Draft, HiveEvent } from "./event.js";
import type { SecretKey } from "./keys.js";
import type { Incoming } from "./session.js";
import { readNote, Stream } from "./stream.js";

/** An event matches if it meets every condition that is given. */
export interface Filter {
  kinds?: readonly number[];
  authors?: readonly string[];
  /** For each key, the values of which a tag must have one. No values stand for any. */
  tags?: Readonly<Record<string, readonly string[]>>;
  /** In nanoseconds since 1970. */
  since?: bigint;
  until?: bigint;
}

export type Delivery =
  | { type: "event"; event: HiveEvent }
  /** All that was stored at the start has come. */
  | { type: "caught-up" }
  /** No store answers. Ephemeral events still come. */
  | { type: "store-away" }
  /** The connection or the store is a new one, so the stored events come again from the start. */
  | { type: "restarted" }
  /** So many ephemeral events, matching or not, were lost. */
  | { type: "missed"; count: number }
  /** An event was forged or damaged, or the store has refused the subscription. */
  | { type: "problem"; problem: string };

export interface Receipt {
  readonly event: HiveEvent;
  readonly outcome: "stored" | "duplicate" | "superseded" | "sent";
  /** The stores that have it on disk. */
  readonly stores: readonly string[];
}

const MAX_QUERIED = 10_000;

/** The stored events that match, then `caught-up`, and then new ones. Each is verified here. */
export class EventSubscription extends Stream<Delivery> {
  #wasInterrupted = false;

  /** @internal */
  constructor(connection: Connection, filters: readonly Filter[]) {
    super(connection, "events", { filters });
  }

  protected override reset(): void {
    this.#wasInterrupted = true;
  }

  protected override receive({ body }: Incoming): void {
    if (this.#wasInterrupted) this.emit({ type: "restarted" });
    this.#wasInterrupted = false;
    let delivery = readNote<Delivery>(body);
    try {
      if (delivery.type === "event") {
        delivery = { type: "event", event: HiveEvent.fromBytes(body.rest()) };
      }
    } catch (error) {
      delivery = { type: "problem", problem: toHiveError(error).message };
    }
    this.emit(delivery);
  }
}

/** Publishes, queries and subscribes to signed events. The secret key never leaves this program. */
export class Events {
  readonly #connection: Connection;
  readonly #key: SecretKey;
  readonly #token: string | undefined;
  #lastTimeNs = 0n;

  /** @internal */
  constructor(connection: Connection, key: SecretKey, token: string | undefined) {
    this.#connection = connection;
    this.#key = key;
    this.#token = token;
  }

  /** The public key that it signs with. */
  get author(): string {
    return this.#key.publicKey;
  }

  /** Signs a draft. Each is newer than the one before, unless it is given a time. */
  sign(draft: Draft): HiveEvent {
    const now = BigInt(Date.now()) * 1_000_000n;
    this.#lastTimeNs = now > this.#lastTimeNs ? now : this.#lastTimeNs + 1n;
    return HiveEvent.sign(
      { ...draft, createdAtNs: draft.createdAtNs ?? this.#lastTimeNs },
      this.#key,
    );
  }

  /**
   * Waits until a store has the event on disk. An ephemeral event is sent at once. To retry without
   * making a second event, {@link sign} it first.
   */
  async publish(given: Draft | HiveEvent, timeoutMs?: number): Promise<Receipt> {
    const event = given instanceof HiveEvent ? given : this.sign(given);
    const args = { event: event.bytes, token: this.#token };
    type Reply = Omit<Receipt, "event">;
    return { event, ...(await this.#connection.request<Reply>("publishEvent", args, timeoutMs)) };
  }

  /** The newest stored events that match any of the filters, the newest first. */
  async query(filters: readonly Filter[], limit = 100, timeoutMs?: number): Promise<HiveEvent[]> {
    const found = await this.#connection.request<string[]>(
      "queryEvents",
      { filters, limit },
      timeoutMs,
    );
    return found.map((text) => HiveEvent.fromBytes(base64.decode(text)));
  }

  subscribe(filters: readonly Filter[]): EventSubscription {
    return new EventSubscription(this.#connection, filters);
  }

  /** Merges every author's stored part into `crdt`, and returns that. Do this before you change it. */
  async load<T extends Crdt<unknown>>(name: string, crdt: T, timeoutMs?: number): Promise<T> {
    const parts = await this.query([crdt.filter(name)], MAX_QUERIED, timeoutMs);
    if (parts.length === MAX_QUERIED) {
      throw new HiveError("busy", `"${name}" has ${MAX_QUERIED} authors or more; subscribe to it`);
    }
    for (const event of parts) {
      try {
        crdt.apply(event);
      } catch {
        // Anyone may have published something else under that name.
      }
    }
    return crdt;
  }

  /** Publishes this author's part of a CRDT. */
  save(name: string, crdt: Crdt<unknown>, timeoutMs?: number): Promise<Receipt> {
    return this.publish(crdt.draft(name, this.author), timeoutMs);
  }
}
