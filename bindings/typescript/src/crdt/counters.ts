import { HiveError } from "../errors.js";
import { authorId, Crdt, saturating } from "./crdt.js";
import { asCount, asPair, type Term } from "./terms.js";

const greater = (left: bigint, right: bigint) => (left > right ? left : right);

/** A count that only grows. */
export class GCounter extends Crdt<bigint> {
  protected readonly type = "g-counter";
  protected readonly emptyPart = 0n;
  protected join = greater;
  protected toTerm = (part: bigint): Term => part;
  protected fromTerm = asCount;

  add(author: string, amount: number | bigint): void {
    if (amount < 0) throw new HiveError("bad-request", "a GCounter only grows; use a PnCounter");
    const id = authorId(author);
    this.parts.set(id, saturating(this.partOf(id) + BigInt(amount)));
  }

  get value(): bigint {
    return [...this.parts.values()].reduce((sum, total) => sum + total, 0n);
  }
}

interface Totals {
  readonly up: bigint;
  readonly down: bigint;
}

/** A count that goes up and down. */
export class PnCounter extends Crdt<Totals> {
  protected readonly type = "pn-counter";
  protected readonly emptyPart: Totals = { up: 0n, down: 0n };

  protected join(ours: Totals, theirs: Totals): Totals {
    return { up: greater(ours.up, theirs.up), down: greater(ours.down, theirs.down) };
  }

  protected toTerm({ up, down }: Totals): Term {
    return [up, down];
  }

  protected fromTerm(term: Term): Totals {
    const [up, down] = asPair(term);
    return { up: asCount(up), down: asCount(down) };
  }

  /** An amount below zero takes away. */
  add(author: string, amount: number | bigint): void {
    const id = authorId(author);
    const { up, down } = this.partOf(id);
    const change = BigInt(amount);
    this.parts.set(
      id,
      change < 0n ? { up, down: saturating(down - change) } : { up: saturating(up + change), down },
    );
  }

  get value(): bigint {
    return [...this.parts.values()].reduce((sum, { up, down }) => sum + up - down, 0n);
  }
}
