/** A first layout, for someone who does not know the robot yet. */

import { effect } from "@preact/signals";
import type { DataEntry, Field, Hive } from "hivesync";
import { hive } from "./connection";
import { data, hostOf, isImage, isLog } from "./entries";
import { layout, linesOf, setLayout } from "./layout";
import { type Content, type Panel, toPanel } from "./panels";
import { tab } from "./view";

const MAX_PLOTS = 4;
const PLOTS_PER_TABLE = 2;
const LINES_PER_PLOT = 6;

function isFloat({ type }: Pick<Field, "type">): boolean {
  return type.kind === "array" ? isFloat({ type: type.element }) : type.kind.startsWith("f");
}

/** Fields that share a unit can share an axis. */
async function plotsOf(client: Hive, { name }: DataEntry): Promise<Content[]> {
  const floats = (await client.describe("table", name)).fields.filter(isFloat);
  const units = [...new Set(floats.map((field) => field.unit))].slice(0, PLOTS_PER_TABLE);
  return units.map((unit) => {
    const lines = floats
      .filter((it) => it.unit === unit)
      .flatMap((it) => linesOf("table", name, it));
    return { type: "plot", lines: lines.slice(0, LINES_PER_PLOT) };
  });
}

async function suggestPanels(client: Hive): Promise<Panel[]> {
  const written = data.value.filter((it) => it.condition === "live" || it.condition === "quiet");
  const tables = written.filter((it) => it.kind === "table" && it.condition === "live");
  const busiest = tables.sort((left, right) => right.hz - left.hz).slice(0, MAX_PLOTS);
  const plots = await Promise.all(busiest.map((table) => plotsOf(client, table)));
  // A peer's camera could fill a radio link, so that is left for the user to choose.
  const camera = written.find((it) => isImage(it) && hostOf(it.name) === "");
  const others = [camera, written.find(isLog)].flatMap((it) =>
    it ? { type: it.kind, name: it.name } : [],
  );
  return [...plots.flat().slice(0, MAX_PLOTS), ...others].map((content) => toPanel(content));
}

export async function showBusiest(client: Hive): Promise<void> {
  const panels = await suggestPanels(client);
  if (panels.length === 0) throw new Error("Nothing is being written now.");
  setLayout({ panels });
  tab.value = "panels";
}

/** Fills an empty layout as soon as the first rates are known. */
export function showBusiestSoon(): void {
  let isDone = false;
  effect(() => {
    if (isDone || !hive.value || !data.value.some((entry) => entry.hz > 0)) return;
    isDone = true;
    // If it fails, the button for the same is there.
    if (layout.peek().panels.length === 0) showBusiest(hive.value).catch(() => {});
  });
}
