/** The panels, which the browser keeps, and the ways to change them. */

import { signal } from "@preact/signals";
import type { Field } from "hivesync";
import { plottablePaths } from "../fields";
import {
  type Content,
  EMPTY_LAYOUT,
  type Layout,
  type Line,
  layoutToText,
  lineKey,
  MAX_LINES,
  MAX_PANELS,
  type Panel,
  parseLayout,
  toPanel,
} from "./panels";
import { load, save } from "./storage";
import { notify, tab } from "./view";

function storedLayout(): Layout {
  try {
    return parseLayout(load("layout") ?? "");
  } catch {
    return EMPTY_LAYOUT;
  }
}

export const layout = signal<Layout>(storedLayout());
/** The plot that the next fields go into, if the user has chosen one. */
export const targetPlot = signal<number | undefined>(undefined);

export function setLayout(changes: Partial<Layout>): void {
  layout.value = { ...layout.value, ...changes };
  save("layout", layoutToText(layout.value));
}

/** For a change that loses something. */
export function replaceLayout(changes: Partial<Layout>, what: string): void {
  const before = layout.value;
  setLayout(changes);
  if (before.panels.length > 0) notify(what, () => setLayout(before));
}

export function addPanel(content: Content): void {
  const { panels } = layout.value;
  tab.value = "panels";
  if (panels.length >= MAX_PANELS) notify(`A layout has at most ${MAX_PANELS} panels. Close one.`);
  else setLayout({ panels: [...panels, toPanel(content)] });
}

export function updatePanel(changed: Panel): void {
  setLayout({ panels: layout.value.panels.map((it) => (it.id === changed.id ? changed : it)) });
}

export function removePanel({ id }: Panel): void {
  replaceLayout({ panels: layout.value.panels.filter((it) => it.id !== id) }, "Closed the panel.");
}

export function movePanel(panel: Panel, by: -1 | 1): void {
  const others = layout.value.panels.filter((it) => it !== panel);
  const index = Math.max(0, layout.value.panels.indexOf(panel) + by);
  setLayout({ panels: others.toSpliced(index, 0, panel) });
}

/** At most one more than a plot takes, so that `plot` can say that some were left out. */
export function linesOf(kind: Line["kind"], name: string, field: Field): Line[] {
  return plottablePaths(field.type, MAX_LINES + 1).map((path) => ({
    kind,
    name,
    field: field.name,
    path,
  }));
}

/** Plots lines in the chosen plot, or else in a new one. */
export function plot(lines: readonly Line[]): void {
  const target = layout.value.panels.find((it) => it.id === targetPlot.value);
  const old = target?.type === "plot" ? target.lines : [];
  const all = [...new Map([...old, ...lines].map((it) => [lineKey(it), it])).values()];
  if (all.length > MAX_LINES) {
    notify(`A plot has at most ${MAX_LINES} lines. Plot the others from their table's inspector.`);
  }
  if (target?.type !== "plot") {
    addPanel({ type: "plot", lines: all.slice(0, MAX_LINES) });
    return;
  }
  tab.value = "panels";
  updatePanel({ ...target, lines: all.slice(0, MAX_LINES) });
}
