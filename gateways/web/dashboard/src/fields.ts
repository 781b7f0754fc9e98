/** Finds the numbers inside a field, and the fields inside a sample. */

import type { DataType, Field, StructType, Value, Values } from "hivesync";

/** Indexes and members' names, which lead from a field to one number in it. */
export type Path = readonly (string | number)[];

/** A list that has no greatest length is taken to have this many elements. */
const USUAL_LENGTH = 3;

/** The paths of the first `limit` numbers, flags and enums in a value of this type. */
export function plottablePaths(type: DataType, limit: number): Path[] {
  if (type.kind === "text" || type.kind === "bytes") return [];
  const paths: Path[] = [];
  const add = (step: string | number, inner: DataType) => {
    paths.push(...plottablePaths(inner, limit - paths.length).map((path) => [step, ...path]));
  };
  if (type.kind === "struct") {
    for (const member of type.fields) if (paths.length < limit) add(member.name, member.type);
  } else if (type.kind === "array" || type.kind === "list") {
    const length = type.kind === "array" ? type.length : (type.maxLength ?? USUAL_LENGTH);
    for (let index = 0; index < Math.min(length, limit) && paths.length < limit; index++) {
      add(index, type.element);
    }
  } else {
    paths.push([]);
  }
  return paths;
}

export function pathText(path: Path): string {
  return path.map((step) => (typeof step === "number" ? `[${step}]` : `.${step}`)).join("");
}

export function valueAt(value: Value | undefined, path: Path): Value | undefined {
  let found = value;
  for (const step of path) {
    if (typeof found !== "object" || !Object.hasOwn(found, step)) return undefined;
    found = (found as Record<string | number, Value>)[step];
  }
  return found;
}

/** The type and the unit at the end of a path. */
export function fieldAt(field: Field | undefined, path: Path): Field | undefined {
  let found = field;
  for (const step of path) {
    const type = found?.type;
    if (found && (type?.kind === "array" || type?.kind === "list")) {
      found = { ...found, type: type.element };
    } else {
      const member =
        type?.kind === "struct" ? type.fields.find((it) => it.name === step) : undefined;
      found = member && { unit: found?.unit, ...member };
    }
  }
  return found;
}

const flattened = new WeakMap<StructType, Field[]>();

/** A sample's fields as a table would have them, with dotted names. */
export function flatFields(type: StructType): Field[] {
  const fields =
    flattened.get(type) ??
    type.fields.flatMap((field) =>
      field.type.kind === "struct"
        ? flatFields(field.type).map((it) => ({
            unit: field.unit,
            ...it,
            name: `${field.name}.${it.name}`,
          }))
        : field,
    );
  flattened.set(type, fields);
  return fields;
}

export function flatValue(sample: Values, name: string): Value | undefined {
  return valueAt(sample, name.split("."));
}
