/** The few kinds of STF term that the parts of CRDTs are made of. */

import { ByteReader, ByteWriter, toBytes, toText } from "../bytes.js";
import { malformed } from "../errors.js";

/** A string is an atom, and an array is a list or a tuple. */
export type Term = null | bigint | string | Uint8Array | Term[] | Map<Term, Term>;

const Tags = {
  nil: 0x00,
  smallInt: 0x03,
  int32: 0x04,
  int64: 0x05,
  atom: 0x10,
  binary: 0x12,
  string: 0x13,
  list: 0x14,
  tuple: 0x15,
  map: 0x16,
  extension: 0xfe,
};
const MAX_DEPTH = 8;

function read(body: ByteReader, depth: number): Term {
  if (depth > MAX_DEPTH) throw body.error("it is nested too deeply");
  const inner = () => read(body, depth + 1);
  const tag = body.u8();
  switch (tag) {
    case Tags.nil:
      return null;
    case Tags.smallInt:
      return BigInt.asIntN(8, BigInt(body.u8()));
    case Tags.int32:
      return BigInt(body.u32() | 0);
    case Tags.int64:
      return body.i64();
    case Tags.atom:
      return toText(body.take(body.u8()));
    case Tags.string:
      return toText(body.bytes());
    case Tags.binary:
      return body.bytes();
    case Tags.list:
    case Tags.tuple:
      return body.repeat(body.len(), inner);
    case Tags.map:
      return new Map(body.repeat(body.len(), () => [inner(), inner()] as const));
    default:
      if (tag === Tags.extension && body.u16() === 0 && body.len() === 8) return body.u64();
      throw body.error(`it has a term with the tag ${tag}`);
  }
}

function write(term: Term, out: ByteWriter): void {
  if (term === null) {
    out.number(Tags.nil, 1);
  } else if (typeof term === "bigint") {
    if (term < 1n << 7n) out.number(Tags.smallInt, 1).number(term, 1);
    else if (term < 1n << 31n) out.number(Tags.int32, 1).number(term, 4);
    else if (term < 1n << 63n) out.number(Tags.int64, 1).number(term, 8);
    else out.number(Tags.extension, 1).number(0, 2).len(8).number(term, 8);
  } else if (typeof term === "string") {
    out.number(Tags.atom, 1).number(term.length, 1).raw(toBytes(term));
  } else if (term instanceof Uint8Array) {
    out.number(Tags.binary, 1).bytes(term);
  } else if (term instanceof Map) {
    out.number(Tags.map, 1).len(term.size);
    for (const part of [...term].flat()) write(part, out);
  } else {
    out.number(Tags.list, 1).len(term.length);
    for (const item of term) write(item, out);
  }
}

export function decodeTerm(bytes: Uint8Array): Term {
  const body = new ByteReader(bytes, "part of a CRDT");
  const term = read(body, 0);
  body.finish();
  return term;
}

/** Its integers must not be negative. */
export function encodeTerm(term: Term): Uint8Array {
  const out = new ByteWriter();
  write(term, out);
  return out.finish();
}

function wrong(expected: string): never {
  throw malformed("part of a CRDT", `${expected} is missing`);
}

export const asCount = (term?: Term): bigint =>
  typeof term === "bigint" && term >= 0n ? term : wrong("a count");
export const asBytes = (term?: Term): Uint8Array =>
  term instanceof Uint8Array ? term : wrong("a binary");
export const asList = (term?: Term): Term[] => (Array.isArray(term) ? term : wrong("a list"));
export const asPair = (term?: Term): Term[] =>
  Array.isArray(term) && term.length === 2 ? term : wrong("a pair");
export const asMap = (term?: Term): Map<Term, Term> =>
  term instanceof Map ? term : wrong("a map");
