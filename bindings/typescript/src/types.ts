/** The types that tables, topics and parameters hold. */

export type NumberKind = "f32" | "f64" | "i8" | "u8" | "i16" | "u16" | "i32" | "u32";
export type ScalarKind = NumberKind | "i64" | "u64" | "bool";

export interface Variant {
  readonly name: string;
  readonly number: number;
}

export interface StructType {
  readonly kind: "struct";
  readonly name: string;
  readonly fields: readonly Field[];
}

export type DataType =
  | { readonly kind: ScalarKind }
  | { readonly kind: "enum"; readonly variants: readonly Variant[] }
  | { readonly kind: "text" | "bytes"; readonly maxLength?: number }
  | { readonly kind: "array"; readonly element: DataType; readonly length: number }
  | { readonly kind: "list"; readonly element: DataType; readonly maxLength?: number }
  | StructType;

export interface Field {
  /** In a table, the members of a struct have dotted names, such as `pose.x`. */
  readonly name: string;
  readonly type: DataType;
  readonly unit?: string;
  readonly description?: string;
  /** If it has one, its values may be off by half of it. */
  readonly resolution?: number;
}

/** An `i64` or a `u64` is a `bigint`, an enum is the name of its variant, and bytes are an array. */
export type Value = number | bigint | boolean | string | Uint8Array | readonly Value[] | Values;

export interface Values {
  readonly [name: string]: Value;
}

/** A type as `hivesync describe` prints it, such as `f32[3]` or `text(64)`. */
export function typeText(type: DataType): string {
  switch (type.kind) {
    case "enum": {
      const text = ({ name, number }: Variant, index: number) =>
        number === index ? name : `${name}=${number}`;
      return `enum(${type.variants.map(text).join("|")})`;
    }
    case "text":
    case "bytes":
      return type.maxLength ? `${type.kind}(${type.maxLength})` : type.kind;
    case "array":
      return `${typeText(type.element)}[${type.length}]`;
    case "list":
      return `${typeText(type.element)}[${type.maxLength ? `..${type.maxLength}` : ""}]`;
    case "struct":
      return `{${type.fields.map((field) => `${field.name}: ${typeText(field.type)}`).join(", ")}}`;
    default:
      return type.kind;
  }
}

/** The name of an enum's variant. A number that has none is given as its digits. */
export function variantName(variants: readonly Variant[], number: number): string {
  return variants.find((variant) => variant.number === number)?.name ?? String(number);
}
