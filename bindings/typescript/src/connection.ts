/** Keeps a session with one of several gateways, and opens every stream again in each new one. */

import { HiveError, toHiveError } from "./errors.js";
import { Listeners } from "./listeners.js";
import { type Credentials, type Incoming, Session, type Welcome } from "./session.js";
import {
  type Address,
  type OpenSocket,
  parseAddress,
  platformSocket,
  SUBPROTOCOL,
} from "./socket.js";

export interface ConnectOptions {
  /** A function is called for each connection, so that it can fetch a new JWT. The default is the token in the URL. */
  credentials?: Credentials | (() => Credentials | Promise<Credentials>);
  /** The name of this client's node, by which others send to it. It needs the grant `node:NAME:join`. */
  name?: string;
  /** How often streams are updated while the page is hidden: 1 by default. `Infinity` does not slow them. */
  hiddenHz?: number;
  /** How long a request may take, unless it says otherwise: 5,000 by default. */
  timeoutMs?: number;
  /** Opens each WebSocket. In Node, use it to give `ws` a certificate authority. */
  openSocket?: OpenSocket;
}

/** From `disconnected` it connects again by itself. `refused` and `closed` are final. */
export type ConnectionState = "connecting" | "connected" | "disconnected" | "refused" | "closed";

/** Something that stays open at the gateway: a stream or a writer. */
export interface Handle {
  readonly op: string;
  readonly args: object;
  opened(): void;
  receive(record: Incoming): void;
  interrupted(): void;
  failed(error: HiveError): void;
}

const DEFAULT_TIMEOUT_MS = 5000;
const MAX_TIMEOUT_MS = 600_000;
const BACK_OFF_MS = { first: 200, last: 10_000 };
/** A gateway sends something each second. On a slow link a large batch takes longer, so this grows. */
const SILENCE_MS = { first: 4000, last: 32_000 };
/** A connection that has lasted this long has its waits start from their first values again. */
const STABLE_MS = 10_000;
const REOPEN_MS = 500;

export class Connection {
  state: ConnectionState = "connecting";
  error: HiveError | undefined;
  welcome: Welcome | undefined;
  url: string | undefined;
  readonly changes = new Listeners<ConnectionState>();
  readonly timeoutMs: number;
  readonly #addresses: Address[];
  readonly #handles = new Map<number, Handle>();
  readonly #wasOpen = new WeakSet<Handle>();
  #session: Session | undefined;
  #lastId = 0;
  #earlierBytes = 0;
  #backOffMs = BACK_OFF_MS.first;
  #maxSilenceMs = SILENCE_MS.first;
  /** Ends the wait between two rounds of attempts. */
  #wake: () => void = () => {};
  readonly #onVisibility = () => this.#followVisibility();

  constructor(
    urls: readonly string[],
    readonly options: ConnectOptions,
  ) {
    if (urls.length === 0) throw new HiveError("bad-request", "give a gateway's URL");
    this.#addresses = urls.map(parseAddress);
    this.timeoutMs = options.timeoutMs ?? DEFAULT_TIMEOUT_MS;
    globalThis.document?.addEventListener("visibilitychange", this.#onVisibility);
    void this.#keepConnected();
  }

  get receivedBytes(): number {
    return this.#earlierBytes + (this.#session?.batchBytes ?? 0);
  }

  get #isOver(): boolean {
    return this.state === "refused" || this.state === "closed";
  }

  #change(state: ConnectionState, error?: HiveError): void {
    if (this.#isOver) return;
    this.state = state;
    this.error = error;
    if (this.#isOver) {
      globalThis.document?.removeEventListener("visibilitychange", this.#onVisibility);
      for (const handle of this.#handles.values()) handle.failed(this.#notConnected());
      this.#handles.clear();
    }
    this.changes.emit(state);
  }

  async #keepConnected(): Promise<void> {
    while (!this.#isOver) {
      const refusals: HiveError[] = [];
      for (const address of this.#addresses) {
        if (this.#isOver) return;
        const { error, connectedMs } = await this.#attempt(address);
        const isFinal = ["unauthorized", "denied", "bad-request"].includes(error.code);
        if (connectedMs === undefined && isFinal) refusals.push(error);
        if (refusals.length === this.#addresses.length) return this.#change("refused", error);
        this.#adaptWaits(error, connectedMs);
        this.#change("disconnected", error);
      }
      if (this.#isOver) return;
      await new Promise<void>((resolve) => {
        // At random, so that the clients of a restarted gateway do not all come at once.
        const timer = setTimeout(resolve, this.#backOffMs * (0.5 + Math.random() / 2));
        this.#wake = () => resolve(clearTimeout(timer));
      });
      this.#backOffMs = Math.min(2 * this.#backOffMs, BACK_OFF_MS.last);
    }
  }

  #adaptWaits(error: HiveError, connectedMs: number | undefined): void {
    if (connectedMs === undefined) return;
    if (connectedMs > STABLE_MS + this.#maxSilenceMs) {
      this.#backOffMs = BACK_OFF_MS.first;
      this.#maxSilenceMs = SILENCE_MS.first;
    } else if (error.code === "timed-out") {
      this.#maxSilenceMs = Math.min(2 * this.#maxSilenceMs, SILENCE_MS.last);
    }
  }

  /** Resolves when the session has ended, with how long it lasted if it was ever opened. */
  async #attempt(address: Address): Promise<{ error: HiveError; connectedMs?: number }> {
    const { credentials: given, name, openSocket } = this.options;
    let openedAt: number | undefined;
    let error: HiveError;
    try {
      const fromUrl = address.secret === undefined ? undefined : { secret: address.secret };
      const credentials = (typeof given === "function" ? await given() : given) ?? fromUrl;
      const open = openSocket ?? (await platformSocket());
      if (this.#isOver) throw this.#notConnected();
      const login = { credentials, host: address.url.host, name, replaces: this.welcome?.session };
      error = await new Promise<HiveError>((ended) => {
        const opened = (welcome: Welcome) => {
          openedAt = performance.now();
          this.#opened(address, welcome);
        };
        const record = (id: number, record: Incoming) => this.#deliver(id, record);
        const socket = open(address.url.href, SUBPROTOCOL);
        this.#session = new Session(socket, login, { opened, record, ended }, this.#maxSilenceMs);
      });
    } catch (thrown) {
      error = toHiveError(thrown);
    }
    this.#earlierBytes = this.receivedBytes;
    this.#session = undefined;
    if (openedAt === undefined) return { error };
    for (const handle of this.#handles.values()) handle.interrupted();
    return { error, connectedMs: performance.now() - openedAt };
  }

  #opened(address: Address, welcome: Welcome): void {
    address.secret = welcome.secret ?? address.secret;
    this.welcome = welcome;
    this.url = address.url.href;
    this.state = "connected";
    if (globalThis.document?.hidden) this.#followVisibility();
    for (const id of this.#handles.keys()) this.#open(id);
    this.#change("connected");
  }

  #followVisibility(): void {
    const hz = globalThis.document?.hidden ? (this.options.hiddenHz ?? 1) : Infinity;
    // It fails only without a connection, and the next one asks again.
    this.request("slowDown", { hz: Number.isFinite(hz) ? hz : null }).catch(() => {});
    if (!globalThis.document?.hidden) this.#wake();
  }

  #deliver(id: number, record: Incoming): void {
    try {
      this.#handles.get(id)?.receive(record);
    } catch (error) {
      this.#handles.get(id)?.failed(toHiveError(error));
      this.remove(id);
    }
  }

  #open(id: number): void {
    const handle = this.#handles.get(id);
    const session = this.#session;
    if (!handle || !session || this.state !== "connected") return;
    session.request(handle.op, id, handle.args, MAX_TIMEOUT_MS).then(
      () => {
        this.#wasOpen.add(handle);
        this.#handles.get(id)?.opened();
      },
      (error: HiveError) => {
        if (error.code === "disconnected" || !this.#handles.has(id)) return;
        // The last session may still hold the table for a moment.
        if (error.code === "busy" && this.#wasOpen.has(handle)) {
          setTimeout(() => this.#session === session && this.#open(id), REOPEN_MS);
          return;
        }
        this.#handles.delete(id);
        handle.failed(error);
      },
    );
  }

  #notConnected(): HiveError {
    if (this.state === "refused" && this.error) return this.error;
    const cause = this.state === "closed" ? "it has been closed" : this.error?.message;
    return new HiveError("disconnected", `there is no connection${cause ? `: ${cause}` : " yet"}`);
  }

  /** Opens a handle now, and after each new connection. Returns its id. */
  add(handle: Handle): number {
    const id = ++this.#lastId;
    this.#handles.set(id, handle);
    if (this.#isOver) queueMicrotask(() => handle.failed(this.#notConnected()));
    this.#open(id);
    return id;
  }

  remove(id: number): void {
    if (this.#handles.delete(id) && this.state === "connected") this.#session?.tell("close", id);
  }

  /** Nothing is kept for a later connection, since a command would be out of date by then. */
  async request<T>(op: string, args: object, timeoutMs = this.timeoutMs): Promise<T> {
    if (this.state !== "connected" || !this.#session) throw this.#notConnected();
    const timeout = Math.min(timeoutMs, MAX_TIMEOUT_MS);
    return (await this.#session.request(op, ++this.#lastId, args, timeout)) as T;
  }

  retryNow(): void {
    this.#wake();
  }

  close(): void {
    this.#change("closed");
    this.#session?.end(this.#notConnected());
    this.#wake();
  }
}
