import { base64 } from "@scure/base";
import { decodeCdr } from "./cdr.js";
import type { Connection } from "./connection.js";
import { HiveError } from "./errors.js";
import type { Incoming } from "./session.js";
import { RecordKind, readNote, Stream } from "./stream.js";
import type { StructType, Values } from "./types.js";

export interface SubscribeOptions {
  /** Whether it is a bulk topic. Of its frames, each batch has only the newest. */
  bulk?: boolean;
  /** How often the gateway sends a batch, from 0.01 to 250: 60 by default. */
  hz?: number;
  /** Whether each batch has only the newest sample. */
  newest?: boolean;
}

/** What a topic's samples are. */
export interface Schema {
  /** Such as `sensor_msgs/msg/Image`. */
  readonly name: string;
  /** Such as `ros2msg` or `protobuf`. */
  readonly encoding: string;
  /** The type, if hivesync can read the encoding. */
  readonly type?: StructType;
  /** Otherwise the definition, in that encoding. */
  readonly definition?: Uint8Array;
}

export type WireSchema = Omit<Schema, "definition"> & { definition?: string };

export function toSchema({ definition, ...rest }: WireSchema): Schema {
  return definition === undefined ? rest : { ...rest, definition: base64.decode(definition) };
}

export interface PublisherInfo {
  readonly node: string;
  readonly schema: Schema | undefined;
}

/** One sample of a topic. `T` is what you expect its value to be, which is not checked. */
export class Sample<T = Values> {
  /** Undefined for a bulk frame that has no schema. */
  readonly publisher: PublisherInfo | undefined;
  readonly sequence: number;
  /** Its source time. */
  readonly timeNs: bigint;
  /** When the gateway read it, by `performance.now()`. */
  readonly receivedAt: number;
  /** How many samples were left out just before it. Those while there was no connection are not counted. */
  readonly missed: number;
  readonly payload: Uint8Array;
  #value: Values | undefined;

  /** @internal */
  constructor({ body, sentAt }: Incoming, publishers: ReadonlyMap<number, PublisherInfo>) {
    this.publisher = publishers.get(body.len());
    this.sequence = body.len();
    this.timeNs = body.i64();
    this.receivedAt = sentAt - body.len() / 1000;
    this.missed = body.len();
    this.payload = body.rest();
  }

  /** The decoded payload. It throws unless the publisher has a type. */
  get value(): T {
    const type = this.publisher?.schema?.type;
    if (!type) throw new HiveError("malformed", "the sample has no type; read its `payload`");
    this.#value ??= decodeCdr(this.payload, type);
    return this.#value as T;
  }
}

interface Note {
  problem?: string | null;
  publisher?: number;
  node: string;
  schema?: WireSchema;
}

export class Subscription<T = Values> extends Stream<Sample<T>> {
  readonly #publishers = new Map<number, PublisherInfo>();

  /** @internal */
  constructor(connection: Connection, topic: string, options: SubscribeOptions) {
    super(connection, "subscribe", { topic, ...options });
  }

  protected override receive(record: Incoming): void {
    if (record.kind === RecordKind.sample) this.emit(new Sample(record, this.#publishers));
    if (record.kind !== RecordKind.note) return;
    const { problem, publisher, node, schema } = readNote<Note>(record.body);
    if (publisher === undefined) this.setProblem(problem);
    else this.#publishers.set(publisher, { node, schema: schema && toSchema(schema) });
  }
}

export interface ImageOptions {
  /** Whether it is a bulk topic, as cameras mostly are: true by default. */
  bulk?: boolean;
  /** The most images a second: 60 by default. */
  hz?: number;
  /** A raw image that is wider is shrunk: 1,280 by default. */
  width?: number;
  /** Of the JPEG that a raw image becomes, from 1 to 100: 80 by default. */
  quality?: number;
}

/** An image as a file that a browser can draw. */
export interface Picture {
  readonly file: Uint8Array;
  readonly mediaType: "image/jpeg" | "image/png";
  readonly timeNs: bigint;
  /** When the gateway read it, by `performance.now()`. */
  readonly receivedAt: number;
  readonly missed: number;
  /** What it was before the gateway converted it. Undefined for a compressed image. */
  readonly source?: { readonly width: number; readonly height: number; readonly encoding: string };
}

type PictureNote = Pick<Picture, "mediaType" | "missed" | "source"> & {
  timeNs: string;
  ageUs: number;
};

export class ImageStream extends Stream<Picture> {
  /** @internal */
  constructor(connection: Connection, topic: string, options: ImageOptions) {
    super(connection, "images", { topic, ...options, bulk: options.bulk ?? true });
  }

  protected override receive({ body, sentAt }: Incoming): void {
    const note = readNote<PictureNote | { problem: string | null }>(body);
    if ("problem" in note) {
      this.setProblem(note.problem);
      return;
    }
    const { timeNs, ageUs, ...rest } = note;
    const receivedAt = sentAt - ageUs / 1000;
    this.emit({ ...rest, file: body.rest(), timeNs: BigInt(timeNs), receivedAt });
  }
}
