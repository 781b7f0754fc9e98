/** What a layout is made of, and how one is read from text that anyone may have written. */

import type { Path } from "../fields";

/** Something that can be looked at. */
export interface Subject {
  readonly type: "table" | "topic" | "bulk" | "node" | "events";
  readonly name: string;
}

/** One line of a plot. */
export interface Line {
  readonly kind: "table" | "topic";
  readonly name: string;
  readonly field: string;
  readonly path: Path;
}

export type Content = Subject | { readonly type: "plot"; readonly lines: readonly Line[] };
export type Panel = Content & { readonly id: number; readonly wide?: boolean };

export interface Layout {
  readonly panels: readonly Panel[];
  /** The time that plots show. */
  readonly seconds: number;
}

export const MAX_PANELS = 48;
export const MAX_LINES = 12;
export const WINDOWS = [1, 5, 10, 30, 60, 120];
export const EMPTY_LAYOUT: Layout = { panels: [], seconds: 10 };
const VERSION = 1;
const SUBJECTS: readonly unknown[] = ["table", "topic", "bulk", "node", "events"];

let lastId = 0;

export function toPanel(content: Content, wide = false): Panel {
  return { ...content, id: ++lastId, ...(wide && { wide }) };
}

export function lineKey({ kind, name, field, path }: Line): string {
  return JSON.stringify([kind, name, field, path]);
}

export function layoutToText({ panels, seconds }: Layout): string {
  return JSON.stringify({
    version: VERSION,
    seconds,
    panels: panels.map(({ id, ...rest }) => rest),
  });
}

type Unknown = Record<string, unknown>;

function check(condition: boolean): asserts condition {
  if (!condition) throw new Error("the layout is damaged");
}

function parseLine({ kind, name, field, path }: Unknown): Line {
  check(
    (kind === "table" || kind === "topic") && typeof name === "string" && typeof field === "string",
  );
  check(
    Array.isArray(path) && path.every((step) => typeof step === "string" || Number.isInteger(step)),
  );
  return { kind, name, field, path };
}

function parsePanel({ type, name, lines, wide }: Unknown): Panel {
  if (type === "plot") {
    check(Array.isArray(lines) && lines.length <= MAX_LINES);
    return toPanel({ type, lines: lines.map(parseLine) }, wide === true);
  }
  check(SUBJECTS.includes(type) && typeof name === "string");
  return toPanel({ type: type as Subject["type"], name }, wide === true);
}

/** Throws unless the text is a whole layout. */
export function parseLayout(text: string): Layout {
  const { version, seconds, panels } = JSON.parse(text) as Unknown;
  if (version !== VERSION) throw new Error("the layout is from another version of hivesync");
  check(Array.isArray(panels) && panels.length <= MAX_PANELS);
  return { panels: panels.map(parsePanel), seconds: WINDOWS.find((it) => it === seconds) ?? 10 };
}
