import { base64 } from "@scure/base";
import { type Payload, toBytes } from "./bytes.js";
import { Connection, type ConnectionState, type ConnectOptions } from "./connection.js";
import { HiveError } from "./errors.js";
import { Events } from "./events.js";
import { SecretKey } from "./keys.js";
import { type Handler, Inbox, OfferedMethod } from "./messages.js";
import { type Entry, Overview, type RecordingStatus } from "./overview.js";
import { type Param, ParamWatch } from "./params.js";
import type { Welcome } from "./session.js";
import type { Stream } from "./stream.js";
import { TableWatch, type Tick, type WatchOptions } from "./tables.js";
import {
  type ImageOptions,
  ImageStream,
  type Schema,
  type SubscribeOptions,
  Subscription,
  toSchema,
  type WireSchema,
} from "./topics.js";
import type { Field, Values } from "./types.js";
import { type FieldDeclarations, Publisher, TableWriter, TypedPublisher } from "./writers.js";

export interface CallOptions {
  timeoutMs?: number;
  /** Whether it passes a link's other traffic. */
  urgent?: boolean;
}

export interface SendOptions {
  /** The message is dropped if it has not been read within this time. */
  timeToLiveMs?: number;
  urgent?: boolean;
}

export interface Description {
  /** Nested ones have dotted names. */
  readonly fields: readonly Field[];
  /** A topic's. */
  readonly schema: Schema | undefined;
}

export interface SearchResults {
  /** The first 200. */
  readonly results: readonly { kind: "table" | "topic"; name: string; field: Field }[];
  readonly total: number;
  /** False while the gateway is still reading descriptions. Search again for more. */
  readonly complete: boolean;
}

async function first<T>(stream: Stream<T>): Promise<T> {
  try {
    return await stream.next();
  } finally {
    stream.close();
  }
}

/**
 * A hive, reached through its web gateway. It connects again by itself, to the next gateway if it has
 * been given several. A name such as `rover:arm/joints` is that of a peer's table, topic or node.
 */
export class Hive {
  readonly #connection: Connection;

  /** Starts to connect. Streams may be opened at once, but requests fail until it is connected. */
  constructor(urls: string | readonly string[], options: ConnectOptions = {}) {
    this.#connection = new Connection(typeof urls === "string" ? [urls] : urls, options);
  }

  get state(): ConnectionState {
    return this.#connection.state;
  }

  /** Why it is disconnected or refused. */
  get error(): HiveError | undefined {
    return this.#connection.error;
  }

  /** The present gateway, or the last one. */
  get gateway(): (Welcome & { readonly url: string }) | undefined {
    const { welcome, url } = this.#connection;
    return welcome && url ? { ...welcome, url } : undefined;
  }

  /** How many bytes all streams have taken. */
  get receivedBytes(): number {
    return this.#connection.receivedBytes;
  }

  /** Returns a function that removes the listener. */
  onChange(listener: (state: ConnectionState) => void): () => void {
    return this.#connection.changes.add(listener);
  }

  /** Waits until it is connected. It throws if it is refused, or the time passes first. */
  connected(timeoutMs: number = this.#connection.timeoutMs): Promise<this> {
    return new Promise((resolve, reject) => {
      const check = (isLate: boolean) => {
        const isWaiting = this.state === "connecting" || this.state === "disconnected";
        if (isWaiting && !isLate) return;
        clearTimeout(timer);
        stop();
        if (this.state === "connected") resolve(this);
        else reject(this.error ?? new HiveError("disconnected", "no gateway has answered"));
      };
      const timer = Number.isFinite(timeoutMs) ? setTimeout(check, timeoutMs, true) : undefined;
      const stop = this.onChange(() => check(false));
      check(false);
    });
  }

  /** Tries the gateways again without waiting. */
  retryNow(): void {
    this.#connection.retryNow();
  }

  close(): void {
    this.#connection.close();
  }

  /** Whether the gateway would allow this, as in `allows("param", "arm/kp", "set")`. */
  allows(service: string, name: string, action: string): boolean {
    const need = [service, name.replace(":", ".."), action];
    const covers = (part: string, index: number) =>
      part.endsWith("*") ? need[index]?.startsWith(part.slice(0, -1)) : need[index] === part;
    return this.gateway?.grants.some((grant) => grant.split(":").every(covers)) ?? false;
  }

  /** Follows what the hive and its peers have, and how each thing is doing. */
  overview(): Overview {
    return new Overview(this.#connection);
  }

  /** The same, once. Rates, and a peer's things, show only in an overview that has run for a moment. */
  list(): Promise<readonly Entry[]> {
    return first(this.overview());
  }

  async describe(kind: "table" | "topic" | "bulk" | "param", name: string): Promise<Description> {
    type Reply = { fields: Field[]; schema?: WireSchema };
    const { fields, schema } = await this.#connection.request<Reply>("describe", { kind, name });
    return { fields, schema: schema && toSchema(schema) };
  }

  /** The fields that have every word of `query` in their name, their unit or their owner's name. */
  search(query: string): Promise<SearchResults> {
    return this.#connection.request("search", { query });
  }

  watch<T = Values>(table: string, options: WatchOptions = {}): TableWatch<T> {
    return new TableWatch(this.#connection, table, options);
  }

  /** A table's newest tick. It waits for a table that has none. */
  get<T = Values>(table: string): Promise<Tick<T>> {
    return first(this.watch<T>(table));
  }

  /** Becomes a table's writer, unless it has a live one. */
  writeTable<T = Values>(
    table: string,
    fields: FieldDeclarations,
    options: { historySeconds?: number } = {},
  ): Promise<TableWriter<T>> {
    return new TableWriter<T>(this.#connection, table, fields, options.historySeconds).opened();
  }

  subscribe<T = Values>(topic: string, options: SubscribeOptions = {}): Subscription<T> {
    return new Subscription(this.#connection, topic, options);
  }

  /** A topic of `Image` or `CompressedImage`, as JPEG or PNG files. */
  images(topic: string, options: ImageOptions = {}): ImageStream {
    return new ImageStream(this.#connection, topic, options);
  }

  publisher(topic: string): Promise<Publisher> {
    return new Publisher(this.#connection, topic).opened();
  }

  /** `typeName` may be a ROS one, such as `geometry_msgs/msg/Vector3`. */
  typedPublisher<T = Values>(
    topic: string,
    fields: FieldDeclarations,
    typeName?: string,
  ): Promise<TypedPublisher<T>> {
    return new TypedPublisher<T>(this.#connection, topic, fields, typeName).opened();
  }

  /** Resolves when the message is in the receiver's queue, or in that of the link to it. */
  async send(node: string, payload: Payload, options: SendOptions = {}): Promise<void> {
    const { timeToLiveMs, urgent } = options;
    const args = { node, payload: toBytes(payload), urgent, expires: timeToLiveMs !== undefined };
    await this.#connection.request("send", args, timeToLiveMs);
  }

  /** The messages for this client's node. */
  inbox(): Inbox {
    return new Inbox(this.#connection);
  }

  /** Calls a node's method, and gives its reply. */
  async call(
    node: string,
    method: string,
    payload: Payload = "",
    { timeoutMs, urgent }: CallOptions = {},
  ): Promise<Uint8Array> {
    const args = { node, method, payload: toBytes(payload), urgent };
    return base64.decode(await this.#connection.request<string>("call", args, timeoutMs));
  }

  /** The methods that a node offers, and their descriptions. */
  methods(node: string): Promise<Record<string, string>> {
    return this.#connection.request("methods", { node });
  }

  /** Answers the requests for a method of this client's node. */
  offer(method: string, description: string, handler: Handler): Promise<OfferedMethod> {
    return new OfferedMethod(this.#connection, method, description, handler).opened();
  }

  watchParams(node: string): ParamWatch {
    return new ParamWatch(this.#connection, node);
  }

  params(node: string): Promise<readonly Param[]> {
    return first(this.watchParams(node));
  }

  /** Sets a node's parameters as one change: either all are set, or none. */
  async setParams(node: string, values: Values, timeoutMs?: number): Promise<void> {
    await this.#connection.request("setParams", { node, values }, timeoutMs);
  }

  /** Gives parameters their defaults. */
  async resetParams(node: string, names: readonly string[], timeoutMs?: number): Promise<void> {
    await this.#connection.request("resetParams", { node, names }, timeoutMs);
  }

  /** Signed events, by default with a new key as their author. `token` is for stores that ask for one. */
  events(key: SecretKey = SecretKey.generate(), token?: string): Events {
    return new Events(this.#connection, key, token);
  }

  /** Has the gateway record what these patterns match into a file on its host. The default is all of its hive. */
  startRecording(patterns?: readonly string[]): Promise<RecordingStatus> {
    return this.#connection.request("startRecording", { patterns });
  }

  /** Resolves when the file is whole. */
  stopRecording(): Promise<RecordingStatus> {
    return this.#connection.request("stopRecording", {}, 60_000);
  }
}

/** Connects to a gateway, or to the first of several that answers. Give it the URL that `hivesync ui` prints. */
export async function connect(
  urls: string | readonly string[],
  options: ConnectOptions = {},
): Promise<Hive> {
  const hive = new Hive(urls, options);
  try {
    // Each gateway that is silent takes some seconds to give up.
    const gateways = typeof urls === "string" ? 1 : urls.length;
    return await hive.connected(gateways * (options.timeoutMs ?? 5000));
  } catch (error) {
    hive.close();
    throw error;
  }
}
