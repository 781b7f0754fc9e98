import { type Payload, toBytes } from "./bytes.js";
import type { Connection } from "./connection.js";
import { Opened } from "./stream.js";
import type { Values } from "./types.js";

/** Each field's type as text, such as `f64`, `f32[3]`, `text(64)` or `enum(Idle|Moving)`. */
export type FieldDeclarations = Record<
  string,
  string | { type: string; unit?: string; description?: string; resolution?: number }
>;

export interface WriteOptions {
  /** Its source time. The default is the hive's clock when it arrives. */
  timeNs?: bigint;
  /** If it takes longer to reach the gateway, it is not written. Make this short for commands. */
  timeoutMs?: number;
}

function declared(fields: FieldDeclarations): object[] {
  return Object.entries(fields).map(([name, field]) =>
    typeof field === "string" ? { name, type: field } : { name, ...field },
  );
}

abstract class Writer extends Opened {
  protected async write<R>(content: object, { timeNs, timeoutMs }: WriteOptions): Promise<R> {
    if (this.hasEnded) throw this.endError();
    return this.connection.request("write", { writer: this.id, ...content, timeNs }, timeoutMs);
  }
}

/** The one writer of a table. Readers see it leave when the connection ends. */
export class TableWriter<T = Values> extends Writer {
  /** @internal */
  constructor(connection: Connection, table: string, fields: FieldDeclarations, history?: number) {
    super(connection, "writeTable", { table, fields: declared(fields), history });
  }

  /**
   * Commits one tick, and gives its number. A field that is left out keeps its value. All fields start
   * at zero, also after a lost connection, so that no old command comes back.
   */
  commit(values: Partial<T>, options: WriteOptions = {}): Promise<number> {
    return this.write({ values }, options);
  }
}

/** Publishes bytes or text. */
export class Publisher extends Writer {
  /** @internal */
  constructor(connection: Connection, topic: string) {
    super(connection, "publishTopic", { topic });
  }

  async publish(payload: Payload, options: WriteOptions = {}): Promise<void> {
    await this.write({ payload: toBytes(payload) }, options);
  }
}

/** Publishes values of one type, which subscribers in any language can read. */
export class TypedPublisher<T = Values> extends Writer {
  /** @internal */
  constructor(connection: Connection, topic: string, fields: FieldDeclarations, typeName?: string) {
    super(connection, "publishTopic", { topic, fields: declared(fields), typeName });
  }

  async publish(value: T, options: WriteOptions = {}): Promise<void> {
    await this.write({ value }, options);
  }
}
