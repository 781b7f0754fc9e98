import { type ByteReader, toText } from "./bytes.js";
import type { Connection } from "./connection.js";
import { HiveError } from "./errors.js";
import { Listeners } from "./listeners.js";
import type { Incoming } from "./session.js";

/** From `interrupted` it opens again by itself. `failed` and `closed` are final. */
export type StreamState = "opening" | "open" | "interrupted" | "failed" | "closed";

export const RecordKind = { note: 0, tick: 1, sample: 2 };

/** The most items that wait for a `for await` loop. */
const MAX_QUEUED = 100_000;

/** A note's JSON. Its payload is then the rest of the body. */
export function readNote<T>(body: ByteReader): T {
  return JSON.parse(toText(body.bytes()));
}

/** Something that stays open at the gateway, also across a lost connection. */
export abstract class Opened {
  #state: StreamState = "opening";
  #problem: string | undefined;
  #error: HiveError | undefined;
  readonly #changes = new Listeners<void>();
  protected readonly id: number;

  /** @internal */
  constructor(
    protected readonly connection: Connection,
    op: string,
    args: object,
  ) {
    this.id = connection.add({
      op,
      args,
      opened: () => this.#become("open"),
      receive: (record) => {
        // The gateway's reply came first, but its promise may not have been settled yet.
        this.#become("open");
        this.receive(record);
      },
      interrupted: () => {
        this.#problem = undefined;
        this.reset();
        this.#become("interrupted");
      },
      failed: (error) => {
        this.#error = error;
        this.#become(connection.state === "closed" ? "closed" : "failed");
      },
    });
  }

  get state(): StreamState {
    return this.#state;
  }

  /** Why it has failed, or why nothing comes for now, as when a peer does not export it. */
  get problem(): string | undefined {
    return this.#state === "failed" ? this.#error?.message : this.#problem;
  }

  /** Calls `listener` when {@link state} or another sign of health changes. Returns a function that ends that. */
  onChange(listener: () => void): () => void {
    return this.#changes.add(listener);
  }

  /** Waits until the gateway has opened it, so that nothing from then on is missed. */
  async opened(): Promise<this> {
    while (this.#state !== "open") {
      if (this.hasEnded) throw this.endError();
      await new Promise<void>((resolve) => {
        const stop = this.onChange(() => resolve(stop()));
      });
    }
    return this;
  }

  close(): void {
    this.connection.remove(this.id);
    this.#become("closed");
  }

  #become(state: StreamState): void {
    if (this.hasEnded || state === this.#state) return;
    this.#state = state;
    this.changed();
  }

  protected get hasEnded(): boolean {
    return this.#state === "failed" || this.#state === "closed";
  }

  protected endError(): HiveError {
    return this.#error ?? new HiveError("disconnected", "it has been closed");
  }

  protected changed(): void {
    this.#changes.emit();
  }

  protected setProblem(problem: string | null | undefined): void {
    if ((problem ?? undefined) === this.#problem) return;
    this.#problem = problem ?? undefined;
    this.changed();
  }

  protected receive(_record: Incoming): void {}

  /** Forgets what held only for the connection that has ended. */
  protected reset(): void {}
}

/** Items that come one after another. Take them with {@link listen}, {@link next} or `for await`. */
export abstract class Stream<T> extends Opened implements AsyncIterable<T> {
  readonly #items = new Listeners<T>();

  /** Calls `listener` with each item from now on. Returns a function that ends that. */
  listen(listener: (item: T) => void): () => void {
    return this.#items.add(listener);
  }

  /** Waits for the first item that comes after this call. To get every item, use `for await`. */
  next(timeoutMs: number = this.connection.timeoutMs): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.hasEnded) throw this.endError();
      const finish = (settle: () => void) => {
        clearTimeout(timer);
        stopListening();
        stopWatching();
        settle();
      };
      const timeOut = () => {
        const cause = this.problem ?? `it is ${this.state}`;
        finish(() =>
          reject(new HiveError("timed-out", `nothing came in ${timeoutMs} ms; ${cause}`)),
        );
      };
      const timer = Number.isFinite(timeoutMs) ? setTimeout(timeOut, timeoutMs) : undefined;
      const stopListening = this.listen((item) => finish(() => resolve(item)));
      const stopWatching = this.onChange(() => {
        if (this.hasEnded) finish(() => reject(this.endError()));
      });
    });
  }

  /** Leaving the loop closes the stream. A loop that falls 100,000 items behind throws. */
  async *[Symbol.asyncIterator](): AsyncIterator<T> {
    let queued: T[] = [];
    let wake = () => {};
    const stopWatching = this.onChange(() => wake());
    const stopListening = this.listen((item) => {
      if (queued.length <= MAX_QUEUED) queued.push(item);
      wake();
    });
    try {
      while (queued.length > 0 || !this.hasEnded) {
        if (queued.length > MAX_QUEUED) {
          throw new HiveError("busy", "the loop cannot keep up; ask for a lower rate");
        }
        const items = queued;
        queued = [];
        yield* items;
        if (queued.length === 0 && !this.hasEnded) {
          await new Promise<void>((resolve) => {
            wake = resolve;
          });
        }
      }
      if (this.state === "failed") throw this.endError();
    } finally {
      stopWatching();
      stopListening();
      this.close();
    }
  }

  protected get isHeard(): boolean {
    return this.#items.size > 0;
  }

  protected emit(item: T): void {
    this.#items.emit(item);
  }
}
