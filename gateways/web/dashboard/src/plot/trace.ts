/** Turns one field's values into a line's points, with a gap wherever data is missing. */

import type { Field, Value } from "hivesync";
import { fieldAt, valueAt } from "../fields";
import { FEW_DIGITS, MAX_DIGITS } from "../format";
import type { Line } from "../state/panels";
import { Series } from "./series";

/** A pause this many times longer than the usual one is a gap, unless it is shorter than `MIN_GAP_MS`. */
const GAP_PERIODS = 5;
const MIN_GAP_MS = 100;
/** Between points that are further apart a slope would be a guess, so the value is held. */
const MAX_SLOPE_MS = 2000;

/** One tick or sample. */
export interface Reading {
  readonly time: number;
  readonly followsLoss: boolean;
  readonly fields: readonly Field[];
  get(field: string): Value | undefined;
}

export class Trace {
  readonly series = new Series();
  /** What was there when the plots were paused. */
  frozen: Series | undefined;
  /** Its type and unit. Undefined if its table or topic has no such field. */
  field: Field | undefined;
  /** The newest value, as it came. */
  latest: Value | undefined;
  hasReading = false;
  #fields: readonly Field[] | undefined;
  #periodMs: number | undefined;
  #least = Infinity;
  #most = -Infinity;
  #last = Number.NaN;

  constructor(readonly line: Line) {}

  /** After so long without a point, the line has stopped. */
  get patienceMs(): number {
    if (this.#periodMs === undefined) return MAX_SLOPE_MS;
    return Math.max(MIN_GAP_MS, GAP_PERIODS * this.#periodMs);
  }

  /** Enough digits to show how it changes, which for a latitude is far behind the point. */
  get digits(): number {
    const size = Math.max(Math.abs(this.#least), Math.abs(this.#most));
    const needed = Math.ceil(Math.log10(size / (this.#most - this.#least))) + 3;
    return Number.isFinite(needed)
      ? Math.min(MAX_DIGITS, Math.max(FEW_DIGITS, needed))
      : FEW_DIGITS;
  }

  #toNumber(value: Value | undefined): number {
    const type = this.field?.type;
    if (type?.kind === "enum")
      return type.variants.find((it) => it.name === value)?.number ?? Number(value);
    return typeof value === "object" || typeof value === "string" ? Number.NaN : Number(value);
  }

  /** Adds what lies between the last point and the next: a gap, a step, or nothing. */
  #leadUpTo(time: number, value: number, followsLoss: boolean): void {
    const kind = this.field?.type.kind;
    const pause = time - this.series.lastTime;
    const isHeld = kind === "bool" || kind === "enum" || pause > MAX_SLOPE_MS;
    if (followsLoss || pause > this.patienceMs) {
      this.series.add(this.series.lastTime + pause / 1000, Number.NaN);
    } else if (isHeld && value !== this.#last) {
      this.series.add(time, this.#last);
    }
    // Bounded, so that one outage does not hide the next, while a slower rate is soon learnt.
    const counted = Math.min(Math.max(pause, 0), this.patienceMs);
    this.#periodMs = 0.9 * (this.#periodMs ?? counted) + 0.1 * counted;
  }

  add({ time, followsLoss, fields, ...reading }: Reading): void {
    if (fields !== this.#fields) {
      this.#fields = fields;
      this.field = fieldAt(
        fields.find((it) => it.name === this.line.field),
        this.line.path,
      );
    }
    this.latest = valueAt(reading.get(this.line.field), this.line.path);
    const value = this.#toNumber(this.latest);
    if (this.hasReading) this.#leadUpTo(time, value, followsLoss);
    if (Number.isFinite(value)) {
      this.#least = Math.min(this.#least, value);
      this.#most = Math.max(this.#most, value);
    }
    this.series.add(time, value);
    this.#last = value;
    this.hasReading = true;
  }
}
