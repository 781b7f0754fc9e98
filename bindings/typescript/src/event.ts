/** A signed event, whose bytes `docs/formats.md` specifies. */

import { blake3 } from "@noble/hashes/blake3.js";
import { base58, hex } from "@scure/base";
import { ByteReader, ByteWriter, type Payload, toBytes, toText } from "./bytes.js";
import { HiveError, malformed } from "./errors.js";
import { publicKeyBytes, type SecretKey, verifies } from "./keys.js";

/** A key, and any number of values. */
export type Tag = readonly [key: string, ...values: string[]];

/** What an event is to say. */
export interface Draft {
  /** 0 to 999 are kept, 10,000 to 19,999 replaced, 20,000 to 29,999 never stored, and 30,000 to 39,999 replaced for each tag `d`. */
  kind: number;
  content?: Payload;
  tags?: readonly Tag[];
  /** Nanoseconds since 1970. The default is now. */
  createdAtNs?: bigint;
  /** Whether it passes a link's other traffic and its rate caps, as a stop should. */
  urgent?: boolean;
  /** The bits of proof of work that a store asks for. Each doubles the time that signing takes. */
  work?: number;
}

const VERSION = 1;
const MAX_TAGS = 100;
const MAX_TAG_BYTES = 1024;
const MAX_KEY_BYTES = 255;
const MAX_CONTENT_BYTES = 16 << 20;
const MAX_TIME_NS = (1n << 63n) - 2n;
const MAX_WORK_BITS = 32;

type Complete = Required<Pick<Draft, "kind" | "tags" | "createdAtNs">> & { content: Uint8Array };

function check({ kind, tags, createdAtNs, content }: Complete): void {
  const isKnown = Number.isInteger(kind) && kind >= 0 && (kind < 1000 || kind >= 10_000);
  if (!isKnown || kind >= 40_000) throw malformed("event", `there is no kind ${kind}`);
  if (createdAtNs < 0n || createdAtNs > MAX_TIME_NS) {
    throw malformed("event", "its time is not between the years 1970 and 2262");
  }
  if (tags.length > MAX_TAGS) throw malformed("event", `it has over ${MAX_TAGS} tags`);
  if (content.length > MAX_CONTENT_BYTES) throw malformed("event", "its content is over 16 MiB");
  for (const [key, ...values] of tags) {
    const keyBytes = toBytes(key).length;
    const size = values.reduce((sum, it) => sum + Math.max(1, toBytes(it).length), keyBytes);
    if (keyBytes > MAX_KEY_BYTES || size > MAX_TAG_BYTES) {
      throw malformed("event", `a tag is over ${MAX_TAG_BYTES} bytes, or its key over 255`);
    }
  }
}

/** The bytes whose hash is the event's id. */
function bodyOf(draft: Draft, author: string): Uint8Array {
  const tags: readonly Tag[] = [
    ...(draft.tags ?? []),
    ...(draft.urgent ? [["urgent"] as Tag] : []),
  ];
  const content = toBytes(draft.content ?? "");
  const createdAtNs = draft.createdAtNs ?? BigInt(Date.now()) * 1_000_000n;
  check({ kind: draft.kind, tags, createdAtNs, content });
  const out = new ByteWriter().raw(publicKeyBytes(author)).number(createdAtNs, 8);
  out.number(draft.kind, 2).number(tags.length, 2);
  for (const [key, ...values] of tags) {
    out.number(toBytes(key).length, 1).raw(toBytes(key)).number(values.length, 2);
    for (const value of values.map(toBytes)) out.number(value.length, 2).raw(value);
  }
  return out.raw(content).finish();
}

function minedBody(draft: Draft, author: string, bits: number): Uint8Array {
  if (bits > MAX_WORK_BITS) throw new HiveError("bad-request", "proof of work has at most 32 bits");
  for (let nonce = 0; ; nonce++) {
    const tag: Tag = ["nonce", nonce.toString(16).padStart(16, "0")];
    const body = bodyOf({ ...draft, tags: [...(draft.tags ?? []), tag] }, author);
    if (Math.clz32(new ByteReader(blake3(body), "hash").u32()) >= bits) return body;
  }
}

function readTag(body: ByteReader): Tag {
  const key = toText(body.take(body.u8()));
  return [key, ...body.repeat(body.u16(), () => toText(body.take(body.u16())))];
}

/** Every value of this class has a known kind and a valid signature. */
export class HiveEvent {
  /** The BLAKE3 hash of its author, time, kind, tags and content, as hex. */
  readonly id: string;
  /** The public key that has signed it. */
  readonly author: string;
  readonly createdAtNs: bigint;
  readonly kind: number;
  readonly tags: readonly Tag[];
  readonly content: Uint8Array;
  readonly signature: Uint8Array;

  private constructor(
    /** The whole event. */
    readonly bytes: Uint8Array,
    isOwn: boolean,
  ) {
    const reader = new ByteReader(bytes, "event");
    const version = reader.u8();
    if (version !== VERSION) {
      throw reader.error(`it has version ${version} and this package has version ${VERSION}`);
    }
    this.signature = reader.take(64);
    const id = blake3(bytes.subarray(65));
    const author = reader.take(32);
    this.id = hex.encode(id);
    this.author = base58.encode(author);
    this.createdAtNs = reader.u64();
    this.kind = reader.u16();
    this.tags = reader.repeat(reader.u16(), () => readTag(reader));
    this.content = reader.rest();
    check(this);
    if (!isOwn && !verifies(author, id, this.signature)) {
      throw reader.error("its signature is not its author's");
    }
  }

  static #assemble(signature: Uint8Array, body: Uint8Array, isOwn: boolean): HiveEvent {
    return new HiveEvent(
      new ByteWriter().number(VERSION, 1).raw(signature).raw(body).finish(),
      isOwn,
    );
  }

  /** Reads and verifies an event. It throws if that is damaged or forged. */
  static fromBytes(bytes: Uint8Array): HiveEvent {
    return new HiveEvent(Uint8Array.from(bytes), false);
  }

  static sign(draft: Draft, key: SecretKey): HiveEvent {
    const author = key.publicKey;
    const body = draft.work ? minedBody(draft, author, draft.work) : bodyOf(draft, author);
    return HiveEvent.#assemble(key.sign(blake3(body)), body, true);
  }

  /** Makes the event that was signed elsewhere, and verifies its id and its signature. */
  static signedAs(draft: Draft, author: string, id: string, signature: Uint8Array): HiveEvent {
    const body = bodyOf(draft, author);
    const actual = hex.encode(blake3(body));
    if (actual !== id.toLowerCase()) throw malformed("event", `its id is ${actual}, not ${id}`);
    if (signature.length !== 64) throw malformed("event", "a signature has 64 bytes");
    return HiveEvent.#assemble(signature, body, false);
  }

  /** The first value of the first tag with this key; empty if that has none. */
  tag(key: string): string | undefined {
    const tag = this.tags.find((it) => it[0] === key);
    return tag && (tag[1] ?? "");
  }
}
