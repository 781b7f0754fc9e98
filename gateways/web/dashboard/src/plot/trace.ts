/** Turns one field's values into a line's points, with a gap wherever data is missing. */

import type { Field, Value } from "hivesync";
import { fieldAt, valueAt } from "../fields";
import type { Line } from "../state/panels";
import { Series } from "./series";

/** A pause this many times longer than the usual one is a gap, unless it is shorter than `MIN_GAP_MS`. */
const GAP_PERIODS = 5;
const MIN_GAP_MS = 100;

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
  #periodMs = Infinity;
  #last = Number.NaN;

  constructor(readonly line: Line) {}

  /** After so long without a point, the line has stopped. */
  get patienceMs(): number {
    return Math.max(MIN_GAP_MS, GAP_PERIODS * this.#periodMs);
  }

  #toNumber(value: Value | undefined): number {
    const type = this.field?.type;
    if (type?.kind === "enum")
      return type.variants.find((it) => it.name === value)?.number ?? Number(value);
    return typeof value === "object" || typeof value === "string" ? Number.NaN : Number(value);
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
    const kind = this.field?.type.kind;
    const pause = time - this.series.lastTime;
    if (this.hasReading && (followsLoss || pause > this.patienceMs)) {
      this.series.add(this.series.lastTime + pause / 1000, Number.NaN);
    } else if (this.hasReading && value !== this.#last && (kind === "bool" || kind === "enum")) {
      this.series.add(time, this.#last);
    }
    // Bounded, so that one outage does not hide the next, while a slower rate is soon learnt.
    const counted = Math.min(Math.max(pause, 0), this.patienceMs);
    this.#periodMs = Number.isFinite(this.#periodMs)
      ? 0.9 * this.#periodMs + 0.1 * counted
      : counted;
    this.series.add(time, value);
    this.#last = value;
    this.hasReading = true;
  }
}
