/** Draws lines on a canvas, once in each frame of the screen. */

import uPlot from "uplot";
import type { Line } from "../state/panels";
import { traceOf } from "./feeds";
import { paused, type Stretch, shownStretch } from "./time-axis";

export const COLOURS = 8;
/** The room beside the lines, in pixels. */
export const MARGIN = { left: 54, right: 14, top: 8, bottom: 22 };
/** Each point is marked if there are no more than this many. */
const FEW_POINTS = 80;
const FONT = "11px system-ui, sans-serif";

const charts = new Set<Chart>();

function drawAll(): void {
  const stretch = shownStretch();
  for (const chart of charts) chart.draw(stretch);
  requestAnimationFrame(drawAll);
}
requestAnimationFrame(drawAll);

/** The labels of an axis, all with as many decimals as the finest of them needs. */
function tickTexts(ticks: readonly number[]): string[] {
  const step = Math.abs((ticks[1] ?? 1) - (ticks[0] ?? 0));
  const isWhole = (decimals: number) =>
    Math.abs(step - Number(step.toFixed(decimals))) < step / 100;
  const decimals = [0, 1, 2, 3, 4].find(isWhole);
  return ticks.map((tick) =>
    decimals === undefined || Math.abs(tick) >= 1e6
      ? Number(tick.toPrecision(3)).toExponential()
      : tick.toFixed(decimals).replace(/^-(?=[0.]+$)/, ""),
  );
}

export class Chart {
  readonly #plot: uPlot;
  readonly #observer: IntersectionObserver;
  readonly #isSparse: boolean[] = [];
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
        show: () => this.#isSparse[index] ?? false,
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
      scales: { x: { time: false, range: () => this.#range } },
      axes: [
        {
          ...axis,
          size: MARGIN.bottom,
          gap: 7,
          space: 70,
          values: (_, ticks) => tickTexts(ticks).map((it) => `${it} s`),
        },
        { ...axis, size: MARGIN.left, space: 32, values: (_, ticks) => tickTexts(ticks) },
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
      this.#isSparse[index] = (series?.countBetween(stretch.from, stretch.to) ?? 0) <= FEW_POINTS;
      return series?.columns(from, width, count) ?? [];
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
