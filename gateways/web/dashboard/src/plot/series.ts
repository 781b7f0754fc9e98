/** The recent points of one line. Its memory is fixed, and the oldest points give way. */

/** Two minutes at 1 kHz. */
const CAPACITY = 1 << 17;
const MASK = CAPACITY - 1;

/** What a plot draws in one column: a number, a gap, or nothing, which a line crosses. */
export type Cell = number | null | undefined;

export class Series {
  // The system backs these with memory only as they fill.
  readonly #times = new Float64Array(CAPACITY);
  /** NaN is a gap. */
  readonly #values = new Float64Array(CAPACITY);
  /** How many points it has ever had. */
  #end = 0;

  get #start(): number {
    return Math.max(0, this.#end - CAPACITY);
  }

  #time(index: number): number {
    return this.#times[index & MASK] ?? Number.NaN;
  }

  #value(index: number): number {
    return this.#values[index & MASK] ?? Number.NaN;
  }

  get lastTime(): number {
    return this.#end === 0 ? -Infinity : this.#time(this.#end - 1);
  }

  /** A time before the last one counts as that, since the estimate of a clock can step back. */
  add(time: number, value: number): void {
    this.#times[this.#end & MASK] = Math.max(time, this.lastTime);
    this.#values[this.#end & MASK] = value;
    this.#end++;
  }

  /** The index of the first point after this time. */
  #after(time: number): number {
    let low = this.#start;
    let high = this.#end;
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      if (this.#time(middle) <= time) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  countBetween(from: number, to: number): number {
    return this.#after(to) - this.#after(from);
  }

  /** The last point that is not after this time. Undefined in a gap, and before the first. */
  at(time: number): { time: number; value: number } | undefined {
    const index = this.#after(time) - 1;
    const value = this.#value(index);
    return index < this.#start || Number.isNaN(value)
      ? undefined
      : { time: this.#time(index), value };
  }

  copy(): Series {
    const copy = new Series();
    for (let index = this.#start; index < this.#end; index++) {
      copy.add(this.#time(index), this.#value(index));
    }
    return copy;
  }

  /**
   * Two cells for each of `count` columns that start at `from`: its extremes in their order, so that no
   * spike is lost. A column with a gap in it ends with one. Lines go on to the edges.
   */
  columns(from: number, width: number, count: number): Cell[] {
    const cells = new Array<Cell>(2 * count).fill(undefined);
    const first = this.#after(from);
    let index = first;
    let isInGap = first > this.#start && !Number.isFinite(this.#value(first - 1));
    for (let column = 0; column < count && index < this.#end; column++) {
      const columnEnd = from + (column + 1) * width;
      let least = Infinity;
      let most = -Infinity;
      let endsLow = false;
      let hasGap = false;
      for (; index < this.#end && this.#time(index) <= columnEnd; index++) {
        const value = this.#value(index);
        isInGap = !Number.isFinite(value);
        if (isInGap) hasGap = true;
        else if (value < least || value > most) {
          endsLow = value < least;
          least = Math.min(least, value);
          most = Math.max(most, value);
        }
      }
      if (least <= most) cells[2 * column] = endsLow ? most : least;
      if (least < most) cells[2 * column + 1] = endsLow ? least : most;
      if (hasGap || isInGap) cells[2 * column + 1] = null;
      if (isInGap && least > most) cells[2 * column] = null;
    }
    if (cells[0] === undefined) cells[0] = this.#crossing(first, from);
    if (cells.at(-1) === undefined)
      cells[2 * count - 1] = this.#crossing(index, from + count * width);
    return cells;
  }

  /** The value at a time on the way to the point at `index`, if the line passes there. */
  #crossing(index: number, time: number): number | undefined {
    if (index <= this.#start || index >= this.#end) return undefined;
    const share = (time - this.#time(index - 1)) / (this.#time(index) - this.#time(index - 1));
    const value = this.#value(index - 1) + share * (this.#value(index) - this.#value(index - 1));
    return Number.isFinite(value) ? value : undefined;
  }
}
