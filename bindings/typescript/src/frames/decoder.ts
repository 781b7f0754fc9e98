/** Keeps a copy of a table from its frames, which `docs/formats.md` specifies. */

import { ByteReader } from "../bytes.js";
import type { Field, Value, Values } from "../types.js";
import { Catalog } from "./catalog.js";
import { readEntry } from "./entry.js";
import { applyClassic, applyPacked } from "./sync.js";
import { AT_REST, follow, type Motion, predict } from "./trajectory.js";

const MAGIC = 0x5358;
const Frames = {
  sync: 0x15,
  catalog: 0x40,
  baseline: 0x41,
  define: 0x42,
  tombstone: 0x43,
  checksum: 0x44,
  fullSync: 0x45,
  packedSync: 0x46,
  rangeChecksums: 0x47,
  leap: 0x48,
};

/** Every value of a table at one tick. It never changes. */
export class Row {
  readonly #catalog: Catalog;
  readonly #bits: BigUint64Array;
  #values: Values | undefined;

  /** @internal */
  constructor(catalog: Catalog, bits: BigUint64Array) {
    this.#catalog = catalog;
    this.#bits = bits;
  }

  /** The same array until the table's fields change. */
  get fields(): readonly Field[] {
    return this.#catalog.fields;
  }

  /** Each field's value, by its name. */
  get values(): Values {
    this.#values ??= this.#catalog.allValues(this.#bits);
    return this.#values;
  }

  /** One field's value, which in a wide table is quicker than {@link values}. */
  get(field: string): Value | undefined {
    return this.#catalog.fieldValue(field, this.#bits);
  }

  /** The values in order, little-endian: 8 bytes for each 64-bit type, and 4 for any other. */
  toImage(): Uint8Array {
    const sizes = this.#catalog.grids.map((grid) => Math.max(grid.size, 4));
    const image = new Uint8Array(sizes.reduce((sum, size) => sum + size, 4));
    const view = new DataView(image.buffer);
    let at = 0;
    this.#bits.forEach((bits, position) => {
      view.setBigUint64(at, bits, true);
      at += sizes[position] ?? 0;
    });
    return image.subarray(0, at);
  }
}

interface State {
  readonly catalog: Catalog;
  readonly bits: BigUint64Array;
  /** Those of the trajectories, by position. One that is missing is at rest. */
  readonly motions: ReadonlyMap<number, Motion>;
  /** Undefined from a CATALOG until its BASELINE. */
  readonly tick: number | undefined;
}

function emptyState(catalog: Catalog): State {
  const bits = new BigUint64Array(catalog.grids.length);
  return { catalog, bits, motions: new Map(), tick: undefined };
}

function readWhole(body: ByteReader, catalog: Catalog, start: number, end: number): bigint[] {
  if (end > catalog.grids.length) throw body.error("its range reaches past the table");
  return catalog.grids.slice(start, end).map(({ size }) => {
    if (size === 8) return body.u64();
    const bits = size === 4 ? body.u32() : body.u8();
    if (size === 1 && bits > 1) throw body.error("a bool is neither 0 nor 1");
    return BigInt(bits);
  });
}

function replaced(state: State, body: ByteReader, start: number, end: number): State {
  const bits = state.bits.slice();
  bits.set(readWhole(body, state.catalog, start, end), start);
  const motions = new Map(state.motions);
  for (const position of state.catalog.trajectories.filter((it) => it >= start && it < end)) {
    motions.set(position, { rate: body.i64(), age: body.u32() });
  }
  return { ...state, bits, motions };
}

function synced(state: State, body: ByteReader, count: number, ticks: number): State {
  const { catalog } = state;
  const bits = state.bits.slice();
  const moving = catalog.trajectories.flatMap((position) => {
    const grid = catalog.grids[position];
    const motion = state.motions.get(position) ?? AT_REST;
    return grid ? [{ position, grid, motion, before: bits[position] ?? 0n }] : [];
  });
  for (const { position, grid, motion, before } of moving) {
    bits[position] = predict(motion, grid, before, ticks);
  }
  applyPacked(body.rest(), count, catalog, bits);
  if (moving.length === 0) return { ...state, bits };
  const motions = new Map<number, Motion>();
  for (const { position, grid, motion, before } of moving) {
    motions.set(position, follow(motion, grid, before, bits[position] ?? 0n, ticks));
  }
  return { ...state, bits, motions };
}

function defined(state: State, body: ByteReader, count: number): State {
  const { isClassic, fields } = state.catalog;
  const added = body.repeat(count, () => {
    body.take(16);
    const entry = readEntry(body);
    const alone = new Catalog(isClassic, [entry]);
    return { entry, bits: readWhole(body, alone, 0, alone.grids.length) };
  });
  const catalog = new Catalog(isClassic, [...fields, ...added.map((it) => it.entry)]);
  const bits = BigUint64Array.from([...state.bits, ...added.flatMap((it) => it.bits)]);
  return { ...state, catalog, bits };
}

function without(state: State, removed: ReadonlySet<number>): State {
  const kept = state.catalog.fields.filter((_, index) => !removed.has(index));
  const catalog = new Catalog(state.catalog.isClassic, kept);
  const bits = new BigUint64Array(catalog.grids.length);
  const motions = new Map<number, Motion>();
  for (const { name } of kept) {
    const from = state.catalog.rangeOf(name);
    const shift = catalog.rangeOf(name).start - from.start;
    bits.set(state.bits.subarray(from.start, from.end), from.start + shift);
    for (let position = from.start; position < from.end; position++) {
      const motion = state.motions.get(position);
      if (motion) motions.set(position + shift, motion);
    }
  }
  return { ...state, catalog, bits, motions };
}

/**
 * Decodes a table's frames. A frame that is refused throws, and changes nothing. It skips checksums,
 * which are for paths that can lose frames.
 */
export class TableDecoder {
  #state = emptyState(new Catalog(false, []));

  /** The table as the frames so far have left it. Undefined before a BASELINE. */
  get row(): Row | undefined {
    const { catalog, bits, tick } = this.#state;
    return tick === undefined ? undefined : new Row(catalog, bits);
  }

  apply(frame: Uint8Array): void {
    const body = new ByteReader(frame, "frame");
    if (body.u16() !== MAGIC) throw body.error('it does not start with "SX"');
    const type = body.u8();
    const count = body.u16();
    const tick = body.u8() * 0x1_0000 + body.u16();
    const next = this.#next(type, count, tick, body);
    body.finish();
    this.#state = type === Frames.catalog ? next : { ...next, tick };
  }

  #next(type: number, count: number, tick: number, body: ByteReader): State {
    const state = this.#state;
    if (type === Frames.catalog) {
      const encoding = body.u8();
      if (encoding > 1) throw body.error(`the encoding ${encoding} is unknown`);
      const fields = body.repeat(count, () => readEntry(body));
      return emptyState(new Catalog(encoding === 0, fields));
    }
    const countsValues = type === Frames.baseline || type === Frames.sync;
    if (countsValues && count !== state.bits.length) throw body.error("it is for another table");
    if (type === Frames.baseline) return replaced(state, body, 0, count);
    if (state.tick === undefined) throw body.error("no BASELINE has come before it");
    if (type === Frames.leap) {
      const bits = state.bits.slice();
      applyPacked(body.rest(), count, state.catalog, bits);
      return { ...state, bits, motions: new Map() };
    }

    const ticks = (tick - state.tick) & 0xff_ffff;
    if (type !== Frames.sync && type !== Frames.packedSync) {
      if (ticks !== 0) throw body.error("it is for another tick");
      return this.#amended(type, count, body);
    }
    if (ticks === 0 || ticks >= 0x80_0000) throw body.error("its tick is not a later one");
    if (state.catalog.isClassic !== (type === Frames.sync)) {
      throw body.error("its encoding is not the catalog's");
    }
    if (type === Frames.packedSync) return synced(state, body, count, ticks);
    const bits = state.bits.slice();
    applyClassic(body.rest(), bits);
    return { ...state, bits };
  }

  /** For the frames that stay at the present tick. */
  #amended(type: number, count: number, body: ByteReader): State {
    switch (type) {
      case Frames.define:
        return defined(this.#state, body, count);
      case Frames.tombstone:
        return without(this.#state, new Set(body.repeat(count, () => body.u16())));
      case Frames.fullSync: {
        const start = body.u16();
        return replaced(this.#state, body, start, start + count);
      }
      case Frames.checksum:
      case Frames.rangeChecksums:
        body.rest();
        return this.#state;
      default:
        throw body.error(`the type ${type} is unknown; upgrade this package`);
    }
  }
}
