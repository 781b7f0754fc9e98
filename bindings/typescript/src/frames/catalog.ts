/** A table's fields, and where each one's values lie among all of them. */

import { toText } from "../bytes.js";
import { malformed } from "../errors.js";
import { type DataType, type ScalarKind, type Value, type Values, variantName } from "../types.js";
import type { Entry } from "./entry.js";
import { CLASSES, F32, F64, type Grid, type GridClass, gridOf, WORD } from "./grid.js";

const MAX_VALUES = 65_535;

/** How many of a table's values a type takes. */
function valueCount(type: DataType): number {
  switch (type.kind) {
    case "text":
    case "bytes":
      return 1 + Math.ceil((type.maxLength ?? 0) / 4);
    case "array":
      return type.length * Math.max(1, valueCount(type.element));
    case "list":
      return 1 + (type.maxLength ?? 0) * Math.max(1, valueCount(type.element));
    case "struct":
      return type.fields.reduce((sum, member) => sum + valueCount(member.type), 0);
    default:
      return 1;
  }
}

function scalarValue(kind: ScalarKind, bits: bigint): Value {
  switch (kind) {
    case "f32":
      return F32.toFloat(bits);
    case "f64":
      return F64.toFloat(bits);
    case "bool":
      return bits !== 0n;
    case "u64":
      return bits;
    case "i64":
      return BigInt.asIntN(64, bits);
    default: {
      const wrap = kind.startsWith("i") ? BigInt.asIntN : BigInt.asUintN;
      return Number(wrap(Number(kind.slice(1)), bits));
    }
  }
}

/** Reads values one after another. */
class ValueReader {
  constructor(
    readonly bits: BigUint64Array,
    public position: number,
  ) {}

  #next(): bigint {
    return this.bits[this.position++] ?? 0n;
  }

  #bytes(length: number): Uint8Array {
    const bytes = new Uint8Array(4 * Math.ceil(length / 4));
    const view = new DataView(bytes.buffer);
    for (let at = 0; at < length; at += 4) view.setUint32(at, Number(this.#next()), true);
    return bytes.slice(0, length);
  }

  read(type: DataType): Value {
    switch (type.kind) {
      case "enum":
        return variantName(type.variants, Number(BigInt.asIntN(32, this.#next())));
      case "array":
        return Array.from({ length: type.length }, () => this.read(type.element));
      case "struct":
        return Object.fromEntries(type.fields.map(({ name, type }) => [name, this.read(type)]));
      case "text":
      case "bytes":
      case "list": {
        const end = this.position + valueCount(type);
        const length = Number(this.#next());
        if (length > (type.maxLength ?? 0)) throw malformed("value", "it is past its length");
        const value =
          type.kind === "list"
            ? Array.from({ length }, () => this.read(type.element))
            : this.#bytes(length);
        this.position = end;
        return type.kind === "text" ? toText(value as Uint8Array) : value;
      }
      default:
        return scalarValue(type.kind, this.#next());
    }
  }
}

export class Catalog {
  /** Each value's grid. */
  readonly grids: Grid[] = [];
  /** The positions of the values that are trajectories. */
  readonly trajectories: number[] = [];
  /** The classes whose parameters a packed frame has. */
  readonly codedClasses: readonly GridClass[];
  readonly #places = new Map<string, { type: DataType; start: number; end: number }>();

  constructor(
    readonly isClassic: boolean,
    readonly fields: readonly Entry[],
  ) {
    for (const field of fields) {
      const start = this.grids.length;
      const end = start + valueCount(field.type);
      if (end > MAX_VALUES) throw malformed("catalog", `it has over ${MAX_VALUES} values`);
      this.#layOut(field.type, isClassic ? undefined : field.resolution, field.isTrajectory);
      for (let at = start; field.isTrajectory && at < end; at++) this.trajectories.push(at);
      this.#places.set(field.name, { type: field.type, start, end });
    }
    const classes = new Set(this.grids.map((grid) => grid.class));
    this.codedClasses = CLASSES.filter((it) => it !== "flag" && classes.has(it));
  }

  #layOut(type: DataType, resolution: number | undefined, isTrajectory = false): void {
    const start = this.grids.length;
    switch (type.kind) {
      case "struct":
        for (const member of type.fields)
          this.#layOut(member.type, member.resolution ?? resolution);
        return;
      case "array":
      case "list": {
        if (type.kind === "list") this.grids.push(WORD);
        const count = type.kind === "list" ? (type.maxLength ?? 0) : type.length;
        for (let index = 0; index < count; index++) {
          this.#layOut(type.element, resolution, isTrajectory);
        }
        return;
      }
      case "enum":
      case "text":
      case "bytes":
        this.grids.length += valueCount(type);
        this.grids.fill(WORD, start);
        return;
      default:
        this.grids.push(gridOf(type.kind, resolution, isTrajectory));
    }
  }

  /** The positions of a field's values. */
  rangeOf(name: string): { start: number; end: number } {
    return this.#places.get(name) ?? { start: 0, end: 0 };
  }

  fieldValue(name: string, bits: BigUint64Array): Value | undefined {
    const place = this.#places.get(name);
    return place && new ValueReader(bits, place.start).read(place.type);
  }

  allValues(bits: BigUint64Array): Values {
    const reader = new ValueReader(bits, 0);
    return Object.fromEntries(this.fields.map(({ name, type }) => [name, reader.read(type)]));
  }
}
