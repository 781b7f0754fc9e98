/** Values in the JSON of the gateway's protocol, which has 64-bit integers and NaN as strings. */

import { base64 } from "@scure/base";
import type { DataType, Value } from "./types.js";

export function stringify(message: unknown): string {
  return JSON.stringify(message, function (this: Record<string, unknown>, key, converted) {
    // Node's Buffer has turned itself into an object by now.
    const value = this[key];
    if (value instanceof Uint8Array) return base64.encode(value);
    if (typeof value === "bigint") return String(value);
    if (Object.is(value, -0)) return "-0";
    if (typeof value === "number" && !Number.isFinite(value)) return String(value);
    if (ArrayBuffer.isView(value)) return Array.from(value as Float64Array);
    return converted;
  });
}

export function fromJson(json: unknown, type: DataType): Value {
  switch (type.kind) {
    case "i64":
    case "u64":
      return BigInt(json as string);
    case "bool":
    case "enum":
    case "text":
      return json as boolean | string;
    case "bytes":
      return base64.decode(json as string);
    case "array":
    case "list":
      return (json as unknown[]).map((item) => fromJson(item, type.element));
    case "struct": {
      const members = json as Record<string, unknown>;
      return Object.fromEntries(
        type.fields.map(({ name, type }) => [name, fromJson(members[name], type)]),
      );
    }
    default:
      return Number(json);
  }
}
