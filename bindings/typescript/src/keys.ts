/** Ed25519 keys. A public key is base58 text, as `hivesync keygen` prints it. */

import { ed25519 } from "@noble/curves/ed25519.js";
import { base58, bech32, hex } from "@scure/base";
import { HiveError } from "./errors.js";

const KEY_BYTES = 32;

function decode(text: string, prefix: string): Uint8Array {
  if (/^[0-9a-f]{64}$/i.test(text)) return hex.decode(text.toLowerCase());
  return text.startsWith(`${prefix}1`) ? bech32.decodeToBytes(text).bytes : base58.decode(text);
}

function parse(text: string, prefix: "npub" | "nsec"): Uint8Array {
  try {
    const bytes = decode(text.trim(), prefix);
    if (bytes.length === KEY_BYTES) return bytes;
  } catch {
    // The decoders' own errors would quote a secret.
  }
  throw new HiveError("bad-request", "that is no key; give 32 bytes as base58, hex or bech32");
}

/** The bytes of a public key in base58, hex or bech32. */
export function publicKeyBytes(key: string): Uint8Array {
  return parse(key, "npub");
}

/** As strict as the engine: a weak key or a weak signature never verifies. */
export function verifies(key: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean {
  try {
    const isWeak = ed25519.Point.fromBytes(signature.subarray(0, 32)).isSmallOrder();
    return !isWeak && ed25519.verify(signature, message, key, { zip215: false });
  } catch {
    return false;
  }
}

export class SecretKey {
  readonly #seed: Uint8Array;
  readonly publicKey: string;

  /** `seed` is the content of a key file. */
  constructor(seed: Uint8Array) {
    if (seed.length !== KEY_BYTES) {
      const problem = `a key has 32 bytes, not ${seed.length}; \`hivesync keygen\` makes one`;
      throw new HiveError("bad-request", problem);
    }
    this.#seed = Uint8Array.from(seed);
    this.publicKey = base58.encode(ed25519.getPublicKey(seed));
  }

  static generate(): SecretKey {
    return new SecretKey(ed25519.utils.randomSecretKey());
  }

  /** Reads what `hivesync key FILE --secret` prints, in any of its formats. */
  static fromText(text: string): SecretKey {
    return new SecretKey(parse(text, "nsec"));
  }

  /** The seed, for storing the key. */
  toBytes(): Uint8Array {
    return this.#seed.slice();
  }

  sign(message: Uint8Array): Uint8Array {
    return ed25519.sign(message, this.#seed);
  }
}
