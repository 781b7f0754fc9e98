/** Reads and writes the big-endian numbers and the lengths that hivesync's formats are made of. */

import { type HiveError, malformed } from "./errors.js";

/** Text stands for its UTF-8. */
export type Payload = Uint8Array | string;

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

export function toBytes(payload: Payload): Uint8Array {
  return typeof payload === "string" ? encoder.encode(payload) : payload;
}

/** Reads UTF-8, and throws if it is not. */
export function toText(bytes: Uint8Array): string {
  try {
    return decoder.decode(bytes);
  } catch {
    throw malformed("text", "it is not UTF-8");
  }
}

export class ByteReader {
  #at = 0;
  readonly #view: DataView;

  /** `what` names the format in errors. */
  constructor(
    readonly source: Uint8Array,
    readonly what: string,
  ) {
    this.#view = new DataView(source.buffer, source.byteOffset, source.length);
  }

  get left(): number {
    return this.source.length - this.#at;
  }

  error(problem: string): HiveError {
    return malformed(this.what, problem);
  }

  #advance(length: number): number {
    if (length > this.left) throw this.error("it ends too soon");
    this.#at += length;
    return this.#at - length;
  }

  u8(): number {
    return this.#view.getUint8(this.#advance(1));
  }

  u16(): number {
    return this.#view.getUint16(this.#advance(2));
  }

  u32(): number {
    return this.#view.getUint32(this.#advance(4));
  }

  u64(): bigint {
    return this.#view.getBigUint64(this.#advance(8));
  }

  i64(): bigint {
    return this.#view.getBigInt64(this.#advance(8));
  }

  f64(): number {
    return this.#view.getFloat64(this.#advance(8));
  }

  /** A count in groups of seven bits, the highest first. */
  len(): number {
    let number = 0;
    for (let groups = 0; groups < 10; groups++) {
      const group = this.u8();
      number = number * 128 + (group & 0x7f);
      if (group < 0x80) return number;
    }
    throw this.error("a length has over 64 bits");
  }

  take(length: number): Uint8Array {
    return this.source.subarray(this.#advance(length), this.#at);
  }

  /** A `len`, and that many bytes. */
  bytes(): Uint8Array {
    return this.take(this.len());
  }

  rest(): Uint8Array {
    return this.take(this.left);
  }

  /** Reads `count` items, each of which takes a byte at least. */
  repeat<T>(count: number, read: () => T): T[] {
    if (count > this.left) throw this.error("it ends too soon");
    return Array.from({ length: count }, read);
  }

  finish(): void {
    if (this.left > 0) throw this.error("bytes follow its end");
  }
}

export class ByteWriter {
  readonly #parts: Uint8Array[] = [];

  /** The low `size` bytes of a number. */
  number(value: number | bigint, size: 1 | 2 | 4 | 8): this {
    const bytes = new Uint8Array(8);
    new DataView(bytes.buffer).setBigInt64(0, BigInt(value));
    return this.raw(bytes.subarray(8 - size));
  }

  len(count: number): this {
    const groups = [count % 128];
    for (let rest = Math.floor(count / 128); rest > 0; rest = Math.floor(rest / 128)) {
      groups.unshift((rest % 128) | 0x80);
    }
    return this.raw(Uint8Array.from(groups));
  }

  raw(bytes: Uint8Array): this {
    this.#parts.push(bytes);
    return this;
  }

  bytes(bytes: Uint8Array): this {
    return this.len(bytes.length).raw(bytes);
  }

  finish(): Uint8Array {
    const whole = new Uint8Array(this.#parts.reduce((sum, part) => sum + part.length, 0));
    let at = 0;
    for (const part of this.#parts) {
      whole.set(part, at);
      at += part.length;
    }
    return whole;
  }
}
