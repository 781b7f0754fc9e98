/** Numbers the values that a field can take, so that a change is a difference of two integers. */

import type { ScalarKind } from "../types.js";

/** In the order in which a packed frame has their parameters. */
export const CLASSES = ["rounded", "exact f32", "exact f64", "exact integer", "flag"] as const;
export type GridClass = (typeof CLASSES)[number];

/** A value is held as its bits, so that every NaN and every 64-bit integer stays as it is. */
export interface Grid {
  readonly class: GridClass;
  /** The bytes of a whole value. */
  readonly size: 1 | 4 | 8;
  numberOf(bits: bigint): bigint;
  /** Undefined if no value has this number. */
  bitsOf(number: bigint): bigint | undefined;
}

const scratch = new DataView(new ArrayBuffer(8));

export interface FloatFormat {
  readonly size: 4 | 8;
  readonly fractionBits: number;
  readonly bias: number;
  toFloat(bits: bigint): number;
  toBits(float: number): bigint;
}

export const F32: FloatFormat = {
  size: 4,
  fractionBits: 23,
  bias: 127,
  toFloat(bits) {
    scratch.setUint32(0, Number(bits));
    return scratch.getFloat32(0);
  },
  toBits(float) {
    scratch.setFloat32(0, float);
    return BigInt(scratch.getUint32(0));
  },
};

export const F64: FloatFormat = {
  size: 8,
  fractionBits: 52,
  bias: 1023,
  toFloat(bits) {
    scratch.setBigUint64(0, bits);
    return scratch.getFloat64(0);
  },
  toBits(float) {
    scratch.setFloat64(0, float);
    return scratch.getBigUint64(0);
  },
};

const FLAG: Grid = {
  class: "flag",
  size: 1,
  numberOf: (bits) => bits,
  bitsOf: (number) => number & 1n,
};

function exactInteger(size: 4 | 8): Grid {
  return {
    class: "exact integer",
    size,
    numberOf: (bits) => BigInt.asIntN(8 * size, bits),
    bitsOf: (number) => BigInt.asUintN(8 * size, number),
  };
}

/** Any 32 bits: a small integer, an enum, a length, or four bytes of text. */
export const WORD = exactInteger(4);

/** How the bits of a float's magnitude are counted, and the reverse. */
interface Counting {
  count(magnitude: bigint): bigint;
  magnitude(count: bigint): bigint;
}

function floatGrid(format: FloatFormat, gridClass: GridClass, counting: Counting): Grid {
  const sign = 1n << BigInt(8 * format.size - 1);
  return {
    class: gridClass,
    size: format.size,
    numberOf(bits) {
      const count = counting.count(bits & (sign - 1n));
      // Only −0 itself is −1, and not what rounds to zero from below.
      const isNegative = bits === sign || (bits > sign && count !== 0n);
      return isNegative ? ~count : count;
    },
    bitsOf(number) {
      const magnitude = counting.magnitude(number < 0n ? ~number : number);
      if (magnitude >= sign) return undefined;
      return number < 0n ? magnitude | sign : magnitude;
    },
  };
}

function exactFloat(format: FloatFormat): Grid {
  const same = (bits: bigint) => bits;
  const gridClass = format === F32 ? "exact f32" : "exact f64";
  return floatGrid(format, gridClass, { count: same, magnitude: same });
}

function roundedFloat(format: FloatFormat, stepExponent: number): Grid {
  const { fractionBits, bias } = format;
  // From the pivot on, floats lie a step or more apart.
  const pivotExponent = Math.min(stepExponent + fractionBits + bias, 2 * bias - 1);
  const pivotBits = BigInt(pivotExponent) << BigInt(fractionBits);
  const pivot = format.toFloat(pivotBits);
  const stepsBelowPivot = 1n << BigInt(fractionBits);
  return floatGrid(format, "rounded", {
    count(magnitude) {
      if (magnitude >= pivotBits) return magnitude - pivotBits + stepsBelowPivot;
      // The last place of this sum is one step, so the addition rounds to the grid.
      return format.toBits(format.toFloat(magnitude) + pivot) - pivotBits;
    },
    magnitude(count) {
      if (count >= stepsBelowPivot) return count - stepsBelowPivot + pivotBits;
      return format.toBits(format.toFloat(pivotBits + count) - pivot);
    },
  });
}

function roundedInteger(kind: "i64" | "u64", stepExponent: number): Grid {
  const shift = BigInt(Math.min(stepExponent, 62));
  const wrap = kind === "i64" ? BigInt.asIntN : BigInt.asUintN;
  const least = kind === "i64" ? -(1n << 63n) : 0n;
  const end = least + (1n << 64n);
  return {
    class: "rounded",
    size: 8,
    numberOf: (bits) => BigInt.asIntN(64, (wrap(64, bits) + (1n << (shift - 1n))) >> shift),
    bitsOf(number) {
      const value = wrap(64, number) << shift;
      if (value < least || value > end) return undefined;
      // The topmost point lies just past the type's range, and stands for its maximum.
      return BigInt.asUintN(64, value === end ? end - 1n : value);
    },
  };
}

export function gridOf(kind: ScalarKind, resolution?: number, isTrajectory = false): Grid {
  const exponent = resolution ? Number(F64.toBits(resolution) >> 52n) - F64.bias : -Infinity;
  const stepExponent = isTrajectory ? exponent - 1 : exponent;
  switch (kind) {
    case "f32":
    case "f64": {
      const format = kind === "f32" ? F32 : F64;
      const isRounded = stepExponent >= 2 - format.bias;
      return isRounded ? roundedFloat(format, stepExponent) : exactFloat(format);
    }
    case "i64":
    case "u64":
      return stepExponent > 0 ? roundedInteger(kind, stepExponent) : exactInteger(8);
    case "bool":
      return FLAG;
    default:
      return WORD;
  }
}
