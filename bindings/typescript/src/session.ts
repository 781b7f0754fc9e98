/** One connection to one gateway, from its login to its end. `docs/web-protocol.md` specifies it. */

import { ByteReader, toBytes } from "./bytes.js";
import { GatewayClock } from "./clock.js";
import { fromWire, HiveError, toHiveError, type WireError } from "./errors.js";
import { stringify } from "./json.js";
import type { SecretKey } from "./keys.js";
import type { Socket } from "./socket.js";

/** A secret is the random token, a pre-shared key or a JWT. A token is a hivesync token. */
export type Credentials = { secret: string } | { token: string; key: SecretKey };

/** What a gateway says of itself. */
export interface Welcome {
  /** Of hivesync. */
  readonly version: string;
  readonly hive: string;
  /** The name of this client's node, which joins the hive when it first writes, sends or calls. */
  readonly node: string;
  /** What this client may do, such as `*:*:read`. */
  readonly grants: readonly string[];
  readonly canRecord: boolean;
  /** The random token, if a single-use one was shown. */
  readonly secret?: string;
  readonly session: string;
}

export interface Login {
  credentials: Credentials | undefined;
  host: string;
  name: string | undefined;
  replaces: string | undefined;
}

/** One record of a batch. */
export interface Incoming {
  readonly kind: number;
  readonly body: ByteReader;
  /** When its batch was sent, by `performance.now()`. */
  readonly sentAt: number;
}

export interface SessionListener {
  opened(welcome: Welcome): void;
  record(stream: number, record: Incoming): void;
  /** Called once, for any reason. */
  ended(error: HiveError): void;
}

type Message =
  | { op: "challenge"; nonce: string }
  | ({ op: "welcome"; now: number } & Welcome)
  | { op: "reply"; id: number; value?: unknown; error?: WireError }
  | { op: "goodbye"; error: WireError };

interface Pending {
  resolve(value: unknown): void;
  reject(error: HiveError): void;
  timer: ReturnType<typeof setTimeout>;
}

/** The gateway reports a time-out itself, with its cause, unless the connection has stalled. */
const REPLY_GRACE_MS = 1000;

export class Session {
  /** How many bytes of batches have come. */
  batchBytes = 0;
  readonly #clock = new GatewayClock();
  readonly #pending = new Map<number, Pending>();
  readonly #watchdog: ReturnType<typeof setInterval>;
  #heardAt = performance.now();
  #hasEnded = false;

  constructor(
    readonly socket: Socket,
    readonly login: Login,
    readonly listener: SessionListener,
    maxSilenceMs: number,
  ) {
    socket.binaryType = "arraybuffer";
    socket.addEventListener("message", ({ data }) => this.#receive(data));
    socket.addEventListener("close", () => this.#lose("the connection has closed"));
    // A browser does not say why.
    socket.addEventListener("error", (event) =>
      this.#lose((event as { message?: string }).message || "the connection has failed"),
    );
    this.#watchdog = setInterval(() => {
      if (performance.now() - this.#heardAt < maxSilenceMs) return;
      this.end(new HiveError("timed-out", `${login.host} has been silent for ${maxSilenceMs} ms`));
      socket.terminate?.();
    }, maxSilenceMs / 4);
  }

  #lose(cause: string): void {
    this.end(new HiveError("disconnected", `${this.login.host}: ${cause}`));
  }

  #receive(data: unknown): void {
    if (this.#hasEnded) return;
    this.#heardAt = performance.now();
    try {
      if (typeof data === "string") this.#handle(JSON.parse(data));
      else this.#unpack(new Uint8Array(data as ArrayBuffer));
    } catch (error) {
      this.end(toHiveError(error));
    }
  }

  #answerChallenge(nonce: string): void {
    const { credentials, host, name, replaces } = this.login;
    const shown =
      credentials && "token" in credentials
        ? {
            token: credentials.token,
            proof: credentials.key.sign(toBytes(`hivesync: web login ${nonce} ${host}`)),
          }
        : credentials;
    this.socket.send(stringify({ op: "hello", ...shown, name, replaces }));
  }

  #handle(message: Message): void {
    if (message.op === "challenge") {
      this.#answerChallenge(message.nonce);
    } else if (message.op === "welcome") {
      this.#clock.observe(message.now);
      this.listener.opened(message);
    } else if (message.op === "reply") {
      const pending = this.#settle(message.id);
      if (message.error) pending?.reject(fromWire(message.error));
      else pending?.resolve(message.value);
    } else if (message.op === "goodbye") {
      this.end(fromWire(message.error));
    }
  }

  #unpack(bytes: Uint8Array): void {
    this.batchBytes += bytes.length;
    const batch = new ByteReader(bytes, "batch");
    const number = batch.len();
    const gatewayMs = batch.len() / 1000;
    this.#clock.observe(gatewayMs);
    const sentAt = this.#clock.toLocal(gatewayMs);
    while (batch.left > 0 && !this.#hasEnded) {
      const kind = batch.u8();
      const stream = batch.len();
      this.listener.record(stream, { kind, body: new ByteReader(batch.bytes(), "record"), sentAt });
    }
    // Only now, so that the gateway sends no more than this program can handle.
    this.tell("ack", number);
  }

  #settle(id: number): Pending | undefined {
    const pending = this.#pending.get(id);
    this.#pending.delete(id);
    clearTimeout(pending?.timer);
    return pending;
  }

  /** Sends a request that has no reply. */
  tell(op: string, id: number): void {
    if (!this.#hasEnded) this.socket.send(`{"op":"${op}","id":${id}}`);
  }

  /** The gateway does not start on a request whose time has run out on its way. */
  request(op: string, id: number, args: object, timeoutMs: number): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const text = stringify({ op, id, deadline: this.#clock.now() + timeoutMs, args });
      const timer = setTimeout(() => {
        this.#settle(id)?.reject(new HiveError("timed-out", `no reply came in ${timeoutMs} ms`));
      }, timeoutMs + REPLY_GRACE_MS);
      this.#pending.set(id, { resolve, reject, timer });
      this.socket.send(text);
    });
  }

  end(error: HiveError): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    clearInterval(this.#watchdog);
    this.socket.close();
    const lost = new HiveError("disconnected", `no reply came: ${error.message}`);
    for (const id of [...this.#pending.keys()]) this.#settle(id)?.reject(lost);
    this.listener.ended(error);
  }
}
