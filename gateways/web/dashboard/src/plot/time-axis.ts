/** The stretch of time that all plots show, in milliseconds of `performance.now()`. */

import { signal } from "@preact/signals";
import { layout } from "../state/layout";

export interface Stretch {
  readonly from: number;
  readonly to: number;
  /** The time that the axis calls 0: now, or when the plots were paused. */
  readonly zero: number;
}

const MIN_SPAN_MS = 5;
const MAX_SPAN_MS = 300_000;

/** Undefined while the plots are live. */
export const paused = signal<Stretch | undefined>(undefined);
/** Where the cursor is, from 0 at the left to 1 at the right. */
export const cursor = signal<number | undefined>(undefined);

export function shownStretch(): Stretch {
  const now = performance.now();
  return paused.peek() ?? { from: now - 1000 * layout.peek().seconds, to: now, zero: now };
}

export function timeAt(share: number): number {
  const { from, to } = shownStretch();
  return from + share * (to - from);
}

/** Pauses, and shows the part between two shares of what is shown now. */
export function showPart(start: number, end: number): void {
  const { from, to, zero } = shownStretch();
  const span = Math.min(MAX_SPAN_MS, Math.max(MIN_SPAN_MS, (end - start) * (to - from)));
  const middle = from + ((start + end) / 2) * (to - from);
  const last = Math.max(zero - MAX_SPAN_MS + span, Math.min(zero, middle + span / 2));
  paused.value = { from: last - span, to: last, zero };
}

export function resume(): void {
  paused.value = undefined;
}

export function togglePause(): void {
  paused.value = paused.value ? undefined : shownStretch();
}

/** Multiplies the span, and keeps the time under the cursor where it is. */
export function zoom(factor: number): void {
  const fixed = cursor.value ?? 0.5;
  showPart(fixed * (1 - factor), fixed + (1 - fixed) * factor);
}

export function pan(share: number): void {
  showPart(share, 1 + share);
}
