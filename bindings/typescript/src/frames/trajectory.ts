/** Moves a trajectory's value along its last slope, exactly as its encoder does. */

import { F32, F64, type Grid } from "./grid.js";

export interface Motion {
  /** In 2^−16 steps a tick. */
  readonly rate: bigint;
  /** Ticks since the last correction. */
  readonly age: number;
}

export const AT_REST: Motion = { rate: 0n, age: 0 };

const wrap = (number: bigint) => BigInt.asIntN(64, number);
const older = (age: number, ticks: number) => Math.min(age + ticks, 0xffff_ffff);

function isFiniteFloat(grid: Grid, bits: bigint): boolean {
  return Number.isFinite((grid.size === 4 ? F32 : F64).toFloat(bits));
}

function stepsAt(motion: Motion, age: number): bigint {
  return wrap(motion.rate * BigInt(age) + 0x8000n) >> 16n;
}

/** The bits of a value that had `bits` so many ticks ago. */
export function predict(motion: Motion, grid: Grid, bits: bigint, ticks: number): bigint {
  const steps = wrap(stepsAt(motion, older(motion.age, ticks)) - stepsAt(motion, motion.age));
  if (steps === 0n) return bits;
  const moved = grid.bitsOf(wrap(grid.numberOf(bits) + steps));
  return moved !== undefined && isFiniteFloat(grid, moved) ? moved : bits;
}

/** The motion after a frame that has taken the value from `before` to `after` in so many ticks. */
export function follow(
  motion: Motion,
  grid: Grid,
  before: bigint,
  after: bigint,
  ticks: number,
): Motion {
  const age = older(motion.age, ticks);
  if (after === predict(motion, grid, before, ticks)) return { rate: motion.rate, age };
  const lastCorrection = grid.numberOf(before) - stepsAt(motion, motion.age);
  const scaled = wrap(grid.numberOf(after) - lastCorrection) << 16n;
  const isSound =
    scaled === wrap(scaled) && isFiniteFloat(grid, before) && isFiniteFloat(grid, after);
  return { rate: isSound ? scaled / BigInt(age) : 0n, age: 0 };
}
