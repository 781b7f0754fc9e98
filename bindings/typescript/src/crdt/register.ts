import { base58, hex } from "@scure/base";
import { type Payload, toBytes } from "../bytes.js";
import { authorId, Crdt, compare, saturating } from "./crdt.js";
import { asBytes, asCount, asPair, type Term } from "./terms.js";

/** An author's last write: its time and its value as hex. It is empty before the first. */
type Write = readonly [] | readonly [atNs: bigint, value: string];

/** Bytes for which the last writer wins. If two writes have the same time, the greater key wins. */
export class LwwRegister extends Crdt<Write> {
  protected readonly type = "lww-register";
  protected readonly emptyPart: Write = [];

  protected join(ours: Write, theirs: Write): Write {
    return compare(theirs, ours) > 0 ? theirs : ours;
  }

  protected toTerm(write: Write): Term {
    return write.length === 0 ? null : [write[0], hex.decode(write[1])];
  }

  protected fromTerm(term: Term): Write {
    if (term === null) return [];
    const [atNs, value] = asPair(term);
    return [asCount(atNs), hex.encode(asBytes(value))];
  }

  #winner(): readonly [atNs: bigint, author: string, value: string] | undefined {
    const writes = [...this.parts].flatMap(([id, write]) =>
      write.length === 0 ? [] : [[write[0], id, write[1]] as const],
    );
    return writes.sort(compare).at(-1);
  }

  /** The write comes after every one that this replica knows, even if `atNs` is earlier. */
  set(author: string, value: Payload, atNs: bigint = BigInt(Date.now()) * 1_000_000n): void {
    const earliest = saturating((this.#winner()?.[0] ?? -1n) + 1n);
    const time = atNs > earliest ? atNs : earliest;
    this.parts.set(authorId(author), [time, hex.encode(toBytes(value))]);
  }

  /** The value, and who has written it. */
  get(): { value: Uint8Array; author: string } | undefined {
    const winner = this.#winner();
    return winner && { value: hex.decode(winner[2]), author: base58.encode(hex.decode(winner[1])) };
  }
}
