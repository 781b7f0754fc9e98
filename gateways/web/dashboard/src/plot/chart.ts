/** Draws lines on a canvas, once in each frame of the screen. */

import uPlot from "uplot";
import { MAX_DIGITS } from "../format";
import type { Line } from "../state/panels";
import { traceOf } from "./feeds";
import type { Cell } from "./series";
import { paused, type Stretch, shownStretch } from "./time-axis";

export const COLOURS = 8;
/** The room beside the lines, in pixels. */
export const MARGIN = { left: 74, right: 14, top: 8, bottom: 22 };
/** Each point is marked if there are no more than this many. */
const FEW_POINTS = 80;
const MAX_DECIMALS = 40;
const MAX_LABEL = 10;
const FONT = "11px system-ui, sans-serif";

const charts = new Set<Chart>();

function drawAll(): void {
  const stretch = shownStretch();
  for (const chart of charts) chart.draw(stretch);
  requestAnimationFrame(drawAll);
}
requestAnimationFrame(drawAll);

/** The labels of an axis, all with as many digits as it takes to tell them apart. */
function tickTexts(ticks: readonly number[]): string[] {
  const step = Math.abs((ticks[1] ?? 1) - (ticks[0] ?? 0));
  const size = Math.max(...ticks.map(Math.abs));
  let decimals = -MAX_DIGITS;
  const isWhole = (steps: number) => Math.abs(steps - Math.round(steps)) < steps / 100;
  while (decimals < MAX_DECIMALS && !isWhole(step * 10 ** decimals)) decimals++;
  const digits = Math.min(MAX_DIGITS, Math.max(1, Math.floor(Math.log10(size)) + 1 + decimals));
  // An exponent is shorter only where it stands for many zeros.
  const usesExponent = size < 1e-4 || decimals < -4;
  return ticks.map((tick) =>
    usesExponent && tick !== 0
      ? Number(tick.toPrecision(digits)).toExponential()
      : tick.toFixed(usesExponent ? 0 : Math.max(0, decimals)).replace(/^-(?=[0.]+$)/, ""),
  );
}

/** A label that does not fit keeps its end, where it differs from the others. */
function shortened(label: string): string {
  return label.length > MAX_LABEL ? `…${label.slice(2 - MAX_LABEL)}` : label;
}

/** An empty plot keeps its axis, so that its times line up with those of the others. */
function valueRange(_: uPlot, least: number | null, most: number | null): uPlot.Range.MinMax {
  return least === null || most === null ? [0, 1] : uPlot.rangeNum(least, most, 0.1, true);
}

/** The cells that get a dot: those that no line touches, or all if there are few. */
function markedCells(cells: readonly Cell[], isSparse: boolean): number[] {
  const marked: number[] = [];
  let run: number[] = [];
  // The outermost cells may be where a line crosses the edge, which is no point.
  const isInside = (index: number) => index > 0 && index < cells.length - 1;
  const endRun = () => {
    if (isSparse || run.length === 1) marked.push(...run.filter(isInside));
    run = [];
  };
  cells.forEach((cell, index) => {
    if (typeof cell === "number") run.push(index);
    else if (cell === null && run.length > 0) endRun();
  });
  endRun();
  return marked;
}

export class Chart {
  readonly #plot: uPlot;
  readonly #observer: IntersectionObserver;
  readonly #marked: number[][] = [];
  #isVisible = true;
  /** What was last drawn, so that a paused plot is not drawn again. */
  #drawn: Stretch | undefined;
  #range: [number, number] = [-1, 0];

  constructor(
    element: HTMLElement,
    readonly lines: readonly Line[],
    size: { width: number; height: number },
  ) {
    const style = getComputedStyle(element);
    const colour = (name: string) => style.getPropertyValue(`--${name}`);
    const axis: uPlot.Axis = {
      stroke: colour("muted"),
      font: FONT,
      grid: { stroke: colour("grid"), width: 1 },
      ticks: { show: false },
    };
    const series = lines.map((_, index): uPlot.Series => {
      const stroke = colour(`line-${index % COLOURS}`);
      const points = {
        show: false,
        filter: () => this.#marked[index] ?? null,
        size: 4,
        width: 0,
        fill: stroke,
      };
      return {
        stroke,
        width: 1,
        points,
        pxAlign: false,
        dash: index < COLOURS ? undefined : [5, 3],
      };
    });
    const options: uPlot.Options = {
      ...size,
      padding: [MARGIN.top, MARGIN.right, 0, 0],
      legend: { show: false },
      cursor: { show: false },
      scales: { x: { time: false, range: () => this.#range }, y: { range: valueRange } },
      axes: [
        {
          ...axis,
          size: MARGIN.bottom,
          gap: 7,
          space: 70,
          values: (_, ticks) => tickTexts(ticks).map((it) => `${it} s`),
        },
        {
          ...axis,
          size: MARGIN.left,
          space: 32,
          values: (_, ticks) => tickTexts(ticks).map(shortened),
        },
      ],
      series: [{}, ...series],
    };
    this.#plot = new uPlot(options, [[], ...lines.map(() => [])], element);
    this.#observer = new IntersectionObserver((entries) => {
      this.#isVisible = entries.at(-1)?.isIntersecting ?? true;
    });
    this.#observer.observe(element);
    charts.add(this);
  }

  draw(stretch: Stretch): void {
    if (!this.#isVisible || stretch === this.#drawn) return;
    const traces = this.lines.map(traceOf);
    // A line that was added during a pause is still being filled.
    this.#drawn = traces.every((trace) => trace?.frozen) ? paused.peek() : undefined;

    const count = Math.max(1, this.#plot.width - MARGIN.left - MARGIN.right);
    const width = (stretch.to - stretch.from) / count;
    // Columns keep their times from frame to frame, since otherwise the lines would shimmer.
    const from = Math.ceil(stretch.from / width) * width;
    const toSeconds = (time: number) => (time - stretch.zero) / 1000;
    const xs = new Float64Array(2 * count).map((_, cell) => toSeconds(from + (cell * width) / 2));
    const ys = traces.map((trace, index) => {
      const series = trace?.frozen ?? trace?.series;
      const isSparse = (series?.countBetween(stretch.from, stretch.to) ?? 0) <= FEW_POINTS;
      const cells = series?.columns(from, width, count) ?? [];
      this.#marked[index] = markedCells(cells, isSparse);
      return cells;
    });
    this.#range = [toSeconds(stretch.from), toSeconds(stretch.to)];
    this.#plot.setData([xs, ...ys] as uPlot.AlignedData);
  }

  destroy(): void {
    charts.delete(this);
    this.#observer.disconnect();
    this.#plot.destroy();
  }
}
