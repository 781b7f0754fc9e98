/** Decodes a typed sample, which is CDR, the encoding of ROS 2's messages. */

import { toText } from "./bytes.js";
import { malformed } from "./errors.js";
import {
  type DataType,
  type ScalarKind,
  type StructType,
  type Value,
  type Values,
  variantName,
} from "./types.js";

const HEADER_BYTES = 4;

type Getter = (view: DataView, at: number, isLittleEndian: boolean) => number | bigint | boolean;

const SCALARS: Record<ScalarKind, { size: number; get: Getter }> = {
  bool: { size: 1, get: (view, at) => view.getUint8(at) !== 0 },
  i8: { size: 1, get: (view, at) => view.getInt8(at) },
  u8: { size: 1, get: (view, at) => view.getUint8(at) },
  i16: { size: 2, get: (view, at, little) => view.getInt16(at, little) },
  u16: { size: 2, get: (view, at, little) => view.getUint16(at, little) },
  i32: { size: 4, get: (view, at, little) => view.getInt32(at, little) },
  u32: { size: 4, get: (view, at, little) => view.getUint32(at, little) },
  f32: { size: 4, get: (view, at, little) => view.getFloat32(at, little) },
  i64: { size: 8, get: (view, at, little) => view.getBigInt64(at, little) },
  u64: { size: 8, get: (view, at, little) => view.getBigUint64(at, little) },
  f64: { size: 8, get: (view, at, little) => view.getFloat64(at, little) },
};

class CdrReader {
  #at = 0;
  readonly #view: DataView;

  constructor(
    readonly body: Uint8Array,
    readonly isLittleEndian: boolean,
  ) {
    this.#view = new DataView(body.buffer, body.byteOffset, body.length);
  }

  #checkLeft(length: number): void {
    if (length > this.body.length - this.#at) throw malformed("sample", "it ends too soon");
  }

  #take(length: number): Uint8Array {
    this.#checkLeft(length);
    this.#at += length;
    return this.body.subarray(this.#at - length, this.#at);
  }

  #scalar(kind: ScalarKind): number | bigint | boolean {
    const { size, get } = SCALARS[kind];
    this.#at = Math.ceil(this.#at / size) * size;
    this.#checkLeft(size);
    this.#at += size;
    return get(this.#view, this.#at - size, this.isLittleEndian);
  }

  #length(): number {
    return Number(this.#scalar("u32"));
  }

  #elements(element: DataType, length: number): Value[] {
    this.#checkLeft(length);
    return Array.from({ length }, () => this.read(element));
  }

  struct(type: StructType): Values {
    // ROS gives a struct with no members one byte.
    if (type.fields.length === 0) this.#take(1);
    return Object.fromEntries(type.fields.map(({ name, type }) => [name, this.read(type)]));
  }

  read(type: DataType): Value {
    switch (type.kind) {
      case "enum": {
        const isByte = type.variants.every(({ number }) => number >= 0 && number <= 255);
        return variantName(type.variants, Number(this.#scalar(isByte ? "u8" : "i32")));
      }
      case "text":
        return toText(this.#take(this.#length()).subarray(0, -1));
      case "bytes":
        return this.#take(this.#length());
      case "array":
        return this.#elements(type.element, type.length);
      case "list":
        return this.#elements(type.element, this.#length());
      case "struct":
        return this.struct(type);
      default:
        return this.#scalar(type.kind);
    }
  }
}

export function decodeCdr(sample: Uint8Array, type: StructType): Values {
  const [first, order] = sample;
  if (sample.length < HEADER_BYTES || first !== 0 || (order !== 0 && order !== 1)) {
    throw malformed("sample", "it is not plain CDR");
  }
  return new CdrReader(sample.subarray(HEADER_BYTES), order === 1).struct(type);
}
