/** Numbers, times and values as short text. */

import { type DataType, toText, type Value } from "hivesync";

const MAX_TEXT = 300;
const MAX_ELEMENTS = 12;
export const FEW_DIGITS = 5;
/** Enough for a centimetre of a longitude. */
const F64_DIGITS = 10;
export const MAX_DIGITS = 15;

export function formatNumber(number: number, digits = FEW_DIGITS): string {
  if (!Number.isFinite(number) || Number.isSafeInteger(number)) return String(number);
  const size = Math.abs(number);
  if (size < 1e-4 || size >= 1e15) return number.toExponential(digits - 2);
  // A fixed number of decimals, so that a changing value does not make its text jump.
  return number.toFixed(Math.max(0, digits - 1 - Math.max(0, Math.floor(Math.log10(size)))));
}

export function formatRate(hz: number): string {
  if (hz === 0) return "";
  return hz >= 1000 ? `${hz / 1000} kHz` : `${hz} Hz`;
}

export function formatSpan(seconds: number): string {
  if (seconds < 1e-3) return `${Math.round(seconds * 1e6)} µs`;
  if (seconds < 1) return `${(seconds * 1e3).toFixed(seconds < 0.01 ? 1 : 0)} ms`;
  if (seconds < 100) return `${Math.floor(seconds)} s`;
  if (seconds < 6000) return `${Math.floor(seconds / 60)} min`;
  return seconds < 200_000
    ? `${Math.floor(seconds / 3600)} h`
    : `${Math.floor(seconds / 86_400)} d`;
}

/** As on a stopwatch: 1:05.2 */
export function formatPosition(seconds: number, decimals = 1): string {
  const rounded = Number(seconds.toFixed(decimals));
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? 3 + decimals : 2, "0");
  return `${Math.floor(rounded / 60)}:${rest}`;
}

export function formatTimeOfDay(sinceEpochMs: number): string {
  const date = new Date(sinceEpochMs);
  return `${date.toTimeString().slice(0, 8)}.${String(date.getMilliseconds()).padStart(3, "0")}`;
}

export function formatBytes(bytes: number): string {
  if (bytes < 1000) return `${bytes} B`;
  return bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/** Cut short, and with the characters spelled out that could hide or reorder text. */
export function printable(text: string, maxLength = MAX_TEXT): string {
  const short = text.length > maxLength ? `${text.slice(0, maxLength)}…` : text;
  const spell = (mark: string) => `\\u{${mark.codePointAt(0)?.toString(16)}}`;
  return short.replace(/(?![\n\t])[\p{Cc}\p{Bidi_Control}]/gu, spell);
}

/** Bytes as their text if they are UTF-8, and otherwise as hex. */
export function formatPayload(bytes: Uint8Array): string {
  try {
    return printable(toText(bytes), 2000);
  } catch {
    return formatValue(bytes, { kind: "bytes" });
  }
}

export function formatValue(value: Value | undefined, type: DataType, digits?: number): string {
  if (value === undefined) return "";
  if (typeof value === "number") {
    return formatNumber(value, digits ?? (type.kind === "f64" ? F64_DIGITS : FEW_DIGITS));
  }
  if (typeof value !== "object") return printable(String(value));
  if (value instanceof Uint8Array) {
    const digits = [...value.subarray(0, 16)].map((byte) => byte.toString(16).padStart(2, "0"));
    return `${digits.join(" ")}${value.length > 16 ? ` … (${formatBytes(value.length)})` : ""}`;
  }
  if (Array.isArray(value) && (type.kind === "array" || type.kind === "list")) {
    const shown = value.slice(0, MAX_ELEMENTS).map((item) => formatValue(item, type.element));
    return `[${shown.join(", ")}${value.length > MAX_ELEMENTS ? `, … ${value.length} in all` : ""}]`;
  }
  const members = value as Record<string, Value>;
  const fields = type.kind === "struct" ? type.fields : [];
  return `{${fields.map(({ name, type }) => `${name}: ${formatValue(members[name], type)}`).join(", ")}}`;
}

export function messageOf(error: unknown): string {
  return printable(error instanceof Error ? error.message : String(error), 1000);
}
