import type { ByteReader } from "./bytes.js";
import type { Connection } from "./connection.js";
import { HiveError } from "./errors.js";
import { type Row, TableDecoder } from "./frames/decoder.js";
import type { Incoming } from "./session.js";
import { RecordKind, readNote, Stream } from "./stream.js";
import type { Field, Value, Values } from "./types.js";

export interface WatchOptions {
  /** How often the gateway sends, from 0.01 to 250: 60 by default. */
  hz?: number;
  /** Whether to get every tick, in batches at that rate, and not only the newest. */
  every?: boolean;
  /** The only fields to get. `pose` also stands for `pose.x`. */
  fields?: readonly string[];
  /** Starts with this much of the table's history, if it keeps one. */
  historySeconds?: number;
}

const IS_HISTORY = 1;

/** One commit of a table. `T` is what you expect its values to be, which is not checked. */
export class Tick<T = Values> {
  /** The tick's number. A table's first is 1. */
  readonly tick: number;
  /** Its source time, which its writer has chosen. */
  readonly timeNs: bigint;
  /** When it was committed, by `performance.now()`. */
  readonly committedAt: number;
  /** How many ticks lie between the last one that came and this one. */
  readonly missed: number;
  /** Whether it is from the table's history. */
  readonly isHistory: boolean;
  readonly #row: Row;

  /** @internal */
  constructor({ body, sentAt }: Incoming, decoder: TableDecoder, lastTick: number | undefined) {
    this.isHistory = (body.u8() & IS_HISTORY) !== 0;
    this.tick = body.len();
    this.timeNs = body.i64();
    this.committedAt = sentAt - body.len() / 1000;
    this.missed = lastTick === undefined ? 0 : Math.max(0, this.tick - lastTick - 1);
    this.#row = decodeFrames(body, decoder);
  }

  /** How long ago it was committed. */
  get ageMs(): number {
    return performance.now() - this.committedAt;
  }

  /** The same array until the table's fields change. */
  get fields(): readonly Field[] {
    return this.#row.fields;
  }

  get values(): T {
    return this.#row.values as T;
  }

  /** One field's value, which in a wide table is quicker than {@link values}. */
  get(field: string): Value | undefined {
    return this.#row.get(field);
  }
}

function decodeFrames(body: ByteReader, decoder: TableDecoder): Row {
  while (body.left > 0) decoder.apply(body.bytes());
  const row = decoder.row;
  if (!row) throw body.error("a tick has no BASELINE");
  return row;
}

/** Follows a table, which need not exist yet. */
export class TableWatch<T = Values> extends Stream<Tick<T>> {
  #decoder = new TableDecoder();
  #latest: Tick<T> | undefined;
  #writerAlive = false;

  /** @internal */
  constructor(
    connection: Connection,
    readonly table: string,
    { historySeconds, ...options }: WatchOptions,
  ) {
    super(connection, "watch", { table, history: historySeconds, ...options });
  }

  /** The newest tick that has come, however old it is. */
  get latest(): Tick<T> | undefined {
    return this.#latest;
  }

  /** Whether the table is known to have a live writer. It is false without a connection. */
  get writerAlive(): boolean {
    return this.#writerAlive && this.state === "open";
  }

  /** The newest tick. It throws if that is older than this, as when a writer hangs or a link breaks. */
  latestWithin(maxAgeMs: number): Tick<T> {
    const tick = this.#latest;
    if (!tick) throw new HiveError("absent", `no tick of table "${this.table}" has come yet`);
    if (tick.ageMs <= maxAgeMs) return tick;
    const age = tick.ageMs.toFixed(0);
    throw new HiveError("stale", `table "${this.table}" is ${age} ms old, past ${maxAgeMs} ms`);
  }

  protected override reset(): void {
    this.#decoder = new TableDecoder();
    this.#writerAlive = false;
  }

  protected override receive(record: Incoming): void {
    if (record.kind === RecordKind.note) {
      const { writerAlive, problem } = readNote<{ writerAlive: boolean; problem?: string }>(
        record.body,
      );
      this.#writerAlive = writerAlive;
      this.setProblem(problem);
      this.changed();
    } else if (record.kind === RecordKind.tick) {
      const last = this.#latest;
      const tick = new Tick<T>(record, this.#decoder, last?.tick);
      // A new connection starts with what may have come already.
      const isSame = tick.tick === last?.tick && tick.timeNs === last.timeNs;
      if (isSame || (last && tick.isHistory && tick.tick < last.tick)) return;
      this.#latest = tick;
      this.emit(tick);
    }
  }
}
