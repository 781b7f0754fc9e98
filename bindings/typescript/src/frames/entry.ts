/** Reads a field's entry in a CATALOG or a DEFINE frame. */

import { ByteReader, toText } from "../bytes.js";
import type { DataType, Field, ScalarKind } from "../types.js";

export interface Entry extends Field {
  readonly isTrajectory?: boolean;
}

/** By their codes, which start at 1. */
const SCALARS: readonly ScalarKind[] = [
  "f32",
  "f64",
  "i64",
  "u64",
  "bool",
  "i8",
  "u8",
  "i16",
  "u16",
  "i32",
  "u32",
];
const MAX_DEPTH = 32;
const EXTENDED = 0x0f;
const Flags = { array: 0x10, resolution: 0x20, uuid: 0x40, trajectory: 0x80 };
const Codes = { enum: 0x20, text: 0x21, bytes: 0x22, array: 0x23, list: 0x24, struct: 0x25 };
const Attributes = { end: 0, unit: 1, description: 2, resolution: 3, trajectory: 5 };

function readType(body: ByteReader, depth: number): DataType {
  const code = body.u8();
  const scalar = SCALARS[code - 1];
  if (scalar) return { kind: scalar };
  if (depth > MAX_DEPTH) throw body.error("a type is nested too deeply");
  const length = body.len();
  const limit = length === 0 ? {} : { maxLength: length };
  switch (code) {
    case Codes.enum: {
      const variant = () => ({ name: toText(body.bytes()), number: body.u32() | 0 });
      return { kind: "enum", variants: body.repeat(length, variant) };
    }
    case Codes.text:
      return { kind: "text", ...limit };
    case Codes.bytes:
      return { kind: "bytes", ...limit };
    case Codes.array:
      return { kind: "array", element: readType(body, depth + 1), length };
    case Codes.list:
      return { kind: "list", element: readType(body, depth + 1), ...limit };
    case Codes.struct: {
      const name = toText(body.bytes());
      const fields = body.repeat(length, () => readDescription(body, depth + 1));
      return { kind: "struct", name, fields };
    }
    default:
      throw body.error(`the type ${code} is unknown; upgrade this package`);
  }
}

function readDescription(body: ByteReader, depth: number): Entry {
  let entry: Entry = { name: toText(body.bytes()), type: readType(body, depth) };
  for (let code = body.u8(); code !== Attributes.end; code = body.u8()) {
    const value = body.bytes();
    if (code === Attributes.unit) entry = { ...entry, unit: toText(value) };
    if (code === Attributes.description) entry = { ...entry, description: toText(value) };
    if (code === Attributes.trajectory) entry = { ...entry, isTrajectory: true };
    if (code === Attributes.resolution) {
      entry = { ...entry, resolution: new ByteReader(value, "resolution").f64() };
    }
  }
  return entry;
}

export function readEntry(body: ByteReader): Entry {
  const flags = body.u8();
  if (flags === EXTENDED) return readDescription(body, 0);
  const kind = SCALARS[(flags & 0x0f) - 1];
  if (!kind) throw body.error(`the type ${flags & 0x0f} is unknown; upgrade this package`);
  let entry: Entry = { name: toText(body.take(body.u8())), type: { kind } };
  if (flags & Flags.array) {
    entry = { ...entry, type: { kind: "array", element: { kind }, length: body.u16() } };
  }
  if (flags & Flags.resolution) entry = { ...entry, resolution: body.f64() };
  if (flags & Flags.uuid) body.take(16);
  return flags & Flags.trajectory ? { ...entry, isTrajectory: true } : entry;
}
