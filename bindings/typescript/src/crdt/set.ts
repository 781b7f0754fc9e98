import { hex } from "@scure/base";
import { type Payload, toBytes } from "../bytes.js";
import { malformed } from "../errors.js";
import { authorId, Crdt, compare, type Order, saturating } from "./crdt.js";
import { asBytes, asCount, asList, asMap, asPair, type Term } from "./terms.js";

/** Identifies one addition: its author, and the version of the author's part that it made. */
type Dot = readonly [author: string, version: bigint];

interface Part {
  readonly version: bigint;
  /** Each element as hex, and the version that added it. */
  readonly added: ReadonlyMap<string, bigint>;
  /** The additions of others that this author has removed, each under its own text. */
  readonly removed: ReadonlyMap<string, Dot>;
}

const byText = (dots: Iterable<Dot>) => new Map([...dots].map((dot) => [dot.join(), dot]));

function orderOf({ version, added, removed }: Part): Order {
  return [version, [...added].sort(compare), [...removed.values()].sort(compare)];
}

function readDot(term: Term): Dot {
  const [author, version] = asPair(term);
  if (asBytes(author).length !== 32) throw malformed("part of a CRDT", "a key has 32 bytes");
  return [hex.encode(asBytes(author)), asCount(version)];
}

/** A set of byte strings. A removal undoes only the additions that the replica has seen. */
export class OrSet extends Crdt<Part> {
  protected readonly type = "or-set";
  protected readonly emptyPart: Part = { version: 0n, added: new Map(), removed: new Map() };

  protected join(ours: Part, theirs: Part): Part {
    return compare(orderOf(theirs), orderOf(ours)) > 0 ? theirs : ours;
  }

  protected toTerm({ version, added, removed }: Part): Term {
    return new Map<Term, Term>([
      ["version", version],
      ["added", new Map([...added].map(([element, at]) => [hex.decode(element), at]))],
      ["removed", [...removed.values()].map(([author, at]) => [hex.decode(author), at])],
    ]);
  }

  protected fromTerm(term: Term): Part {
    const members = asMap(term);
    const added = [...asMap(members.get("added"))];
    return {
      version: asCount(members.get("version")),
      added: new Map(added.map(([element, at]) => [hex.encode(asBytes(element)), asCount(at)])),
      removed: byText(asList(members.get("removed")).map(readDot)),
    };
  }

  /** The additions of an element that nobody has removed. */
  #additions(element: string): Dot[] {
    const dots = [...this.parts].flatMap(([id, { added }]): Dot[] => {
      const version = added.get(element);
      return version === undefined ? [] : [[id, version]];
    });
    const parts = [...this.parts.values()];
    return dots.filter((dot) => !parts.some(({ removed }) => removed.has(dot.join())));
  }

  add(author: string, element: Payload): void {
    const id = authorId(author);
    const part = this.partOf(id);
    const version = saturating(part.version + 1n);
    const added = new Map(part.added).set(hex.encode(toBytes(element)), version);
    this.parts.set(id, { ...part, version, added });
  }

  /** Removes an element, whoever has added it, and returns whether it was there. */
  delete(author: string, element: Payload): boolean {
    const id = authorId(author);
    const part = this.partOf(id);
    const key = hex.encode(toBytes(element));
    const seen = this.#additions(key);
    const added = new Map(part.added);
    added.delete(key);
    const removed = byText([...part.removed.values(), ...seen.filter(([adder]) => adder !== id)]);
    this.parts.set(id, { version: saturating(part.version + 1n), added, removed });
    return seen.length > 0;
  }

  has(element: Payload): boolean {
    return this.#additions(hex.encode(toBytes(element))).length > 0;
  }

  /** In the order of their bytes. */
  get elements(): Uint8Array[] {
    const added = new Set([...this.parts.values()].flatMap((part) => [...part.added.keys()]));
    const present = [...added].filter((element) => this.#additions(element).length > 0);
    return present.sort().map((element) => hex.decode(element));
  }
}
