import { hex } from "@scure/base";
import { HiveError } from "../errors.js";
import type { Draft, HiveEvent } from "../event.js";
import { publicKeyBytes } from "../keys.js";
import { decodeTerm, encodeTerm, type Term } from "./terms.js";

/** The kind of the events that carry CRDTs. */
export const CRDT_KIND = 39_000;
const MAX_COUNT = (1n << 64n) - 1n;

export function saturating(count: bigint): bigint {
  return count > MAX_COUNT ? MAX_COUNT : count;
}

/** A public key in the form in which parts are kept, which sorts as its bytes do. */
export function authorId(author: string): string {
  return hex.encode(publicKeyBytes(author));
}

/** What parts are compared by. Bytes are given as hex. */
export type Order = bigint | string | readonly Order[];

/** Compares lists by their first difference, as the engine does. */
export function compare(left: Order, right: Order): number {
  if (typeof left !== "object" || typeof right !== "object") {
    return Number(left > right) - Number(left < right);
  }
  for (const [index, item] of left.entries()) {
    const other = right[index];
    const order = other === undefined ? 1 : compare(item, other);
    if (order !== 0) return order;
  }
  return left.length - right.length;
}

/**
 * A conflict-free replicated data type: a value that many change while they are disconnected, and
 * that agrees once they have each other's events. Each author publishes only its own part.
 */
export abstract class Crdt<Part> {
  /** A part is replaced and never changed, so replicas can share it. */
  protected readonly parts = new Map<string, Part>();
  protected abstract readonly type: string;
  protected abstract readonly emptyPart: Part;

  protected abstract join(ours: Part, theirs: Part): Part;
  protected abstract toTerm(part: Part): Term;
  protected abstract fromTerm(term: Term): Part;

  protected partOf(id: string): Part {
    return this.parts.get(id) ?? this.emptyPart;
  }

  /** Takes in all that another replica knows. Order and repeats do not matter. */
  merge(other: this): void {
    for (const [id, part] of other.parts) this.parts.set(id, this.join(this.partOf(id), part));
  }

  /** Matches every author's part of the value of this name. */
  filter(name: string): { kinds: number[]; tags: Record<string, string[]> } {
    return { kinds: [CRDT_KIND], tags: { d: [`${this.type}/${name}`] } };
  }

  /** The event that carries an author's part, for that author to sign. */
  draft(name: string, author: string): Draft {
    const content = encodeTerm(this.toTerm(this.partOf(authorId(author))));
    return { kind: CRDT_KIND, content, tags: [["d", `${this.type}/${name}`]] };
  }

  /** Takes in the part that an event carries. */
  apply(event: HiveEvent): void {
    if (event.kind !== CRDT_KIND || !event.tag("d")?.startsWith(`${this.type}/`)) {
      throw new HiveError("malformed", "the event carries no part of this type of CRDT");
    }
    const id = authorId(event.author);
    this.parts.set(id, this.join(this.partOf(id), this.fromTerm(decodeTerm(event.content))));
  }
}
