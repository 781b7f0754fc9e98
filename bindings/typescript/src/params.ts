import type { Connection } from "./connection.js";
import { fromJson } from "./json.js";
import type { Incoming } from "./session.js";
import { readNote, Stream } from "./stream.js";
import type { Field, Value } from "./types.js";

/** A setting of a node, which can be changed while that runs. */
export interface Param extends Field {
  readonly value: Value;
  readonly default: Value;
  /** The limits of each number in it. One that a `number` cannot hold is a `bigint`. */
  readonly min: number | bigint | undefined;
  readonly max: number | bigint | undefined;
  /** Whether its node keeps it in a file. */
  readonly persists: boolean;
  /** Why its entry in that file was not used. */
  readonly problem: string | undefined;
}

interface WireParam {
  field: Field;
  value: unknown;
  default: unknown;
  min?: string;
  max?: string;
  persists: boolean;
  problem?: string;
}

function toLimit(text: string | undefined): number | bigint | undefined {
  if (text === undefined) return undefined;
  const number = Number(text.replace(/^(-?)inf$/i, "$1Infinity"));
  return /^-?\d+$/.test(text) && !Number.isSafeInteger(number) ? BigInt(text) : number;
}

function toParam({ field, value, min, max, persists, problem, ...wire }: WireParam): Param {
  return {
    ...field,
    value: fromJson(value, field.type),
    default: fromJson(wire.default, field.type),
    min: toLimit(min),
    max: toLimit(max),
    persists,
    problem,
  };
}

/** All of a node's parameters, whenever one changes. There are none while the node is offline. */
export class ParamWatch extends Stream<readonly Param[]> {
  #latest: readonly Param[] | undefined;

  /** @internal */
  constructor(connection: Connection, node: string) {
    super(connection, "params", { node });
  }

  get latest(): readonly Param[] | undefined {
    return this.#latest;
  }

  protected override receive({ body }: Incoming): void {
    const { params, problem } = readNote<{ params: WireParam[]; problem?: string }>(body);
    this.#latest = params.map(toParam);
    this.setProblem(problem);
    this.emit(this.#latest);
  }
}
