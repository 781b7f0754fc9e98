/** Applies the bodies of the two kinds of SYNC frame. */

import { malformed } from "../errors.js";
import { BitReader } from "./bits.js";
import type { Catalog } from "./catalog.js";
import { F32, type GridClass } from "./grid.js";

const Classic = { same: 0, small: 1, large: 2, full: 3 };

function withDelta(held: bigint, bits: BitReader, width: number, step: number): bigint {
  const steps = (bits.take(width) << (32 - width)) >> (32 - width);
  return F32.toBits(F32.toFloat(held) + Math.fround(steps * Math.fround(step)));
}

export function applyClassic(body: Uint8Array, values: BigUint64Array): void {
  const bits = new BitReader(body);
  values.forEach((held, position) => {
    const code = bits.take(2);
    if (code === Classic.small) values[position] = withDelta(held, bits, 7, 0.001);
    if (code === Classic.large) values[position] = withDelta(held, bits, 16, 0.0001);
    if (code === Classic.full) values[position] = BigInt(bits.take(32));
  });
  bits.finish();
}

export function applyPacked(
  body: Uint8Array,
  count: number,
  catalog: Catalog,
  values: BigUint64Array,
): void {
  const bits = new BitReader(body);
  const gapOrder = count === 0 ? 0 : bits.take(4);
  const codes = new Map<GridClass, { base: number; width: number }>();
  for (const gridClass of count === 0 ? [] : catalog.codedClasses) {
    codes.set(gridClass, { base: bits.take(6), width: gridClass === "rounded" ? 0 : bits.take(3) });
  }

  let position = -1;
  for (let change = 0; change < count; change++) {
    position += 1 + Number(bits.expGolomb(gapOrder));
    const grid = catalog.grids[position];
    if (!grid) throw malformed("frame", "a position is past the table");
    const code = codes.get(grid.class);
    let zigzag = 1n;
    if (code && grid.class === "rounded") zigzag = bits.expGolomb(code.base) + 1n;
    else if (code) zigzag = bits.afterLeadingOne(code.base + bits.take(code.width));

    const difference = (zigzag >> 1n) ^ -(zigzag & 1n);
    const number = BigInt.asIntN(64, grid.numberOf(values[position] ?? 0n) + difference);
    const value = grid.bitsOf(number);
    if (value === undefined || zigzag >> 64n !== 0n) {
      throw malformed("frame", "a difference is out of range");
    }
    values[position] = value;
  }
  bits.finish();
}
