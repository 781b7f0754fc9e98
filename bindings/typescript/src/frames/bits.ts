import { malformed } from "../errors.js";

/** Reads bits, the most significant first. */
export class BitReader {
  #position = 0;

  constructor(readonly bytes: Uint8Array) {}

  /** Up to 32 bits. */
  take(count: number): number {
    let number = 0;
    for (let left = count; left > 0; ) {
      const byte = this.bytes[this.#position >> 3];
      if (byte === undefined) throw malformed("frame", "it ends too soon");
      const unread = 8 - (this.#position & 7);
      const taken = Math.min(left, unread);
      number = number * (1 << taken) + ((byte >> (unread - taken)) & ((1 << taken) - 1));
      this.#position += taken;
      left -= taken;
    }
    return number;
  }

  /** The number that is a one and then `count` bits, of which there may be 64. */
  afterLeadingOne(count: number): bigint {
    if (count > 64) throw malformed("frame", "a number has over 64 bits");
    if (count <= 32) return BigInt(2 ** count + this.take(count));
    return (this.afterLeadingOne(count - 32) << 32n) | BigInt(this.take(32));
  }

  expGolomb(order: number): bigint {
    let length = order;
    while (length <= 64 && this.take(1) === 0) length++;
    return this.afterLeadingOne(length) - (1n << BigInt(order));
  }

  /** Checks that only padding is left. */
  finish(): void {
    const left = this.bytes.length * 8 - this.#position;
    if (left >= 8 || this.take(left) !== 0) throw malformed("frame", "bits follow its end");
  }
}
