/** Finds the platform's WebSocket, and a gateway's address and token in its URL. */

import { HiveError } from "./errors.js";

export const SUBPROTOCOL = "hivesync.v1";

/** The part of a WebSocket that is used. */
export interface Socket {
  binaryType: string;
  send(text: string): void;
  close(): void;
  /** Only `ws` has it. It does not wait for a dead gateway to agree. */
  terminate?(): void;
  addEventListener(type: "message", listener: (event: { data: unknown }) => void): void;
  addEventListener(type: "close" | "error", listener: (event: unknown) => void): void;
}

export type OpenSocket = (url: string, subprotocol: string) => Socket;

/** Node 20 has no WebSocket of its own. Bundlers leave `ws` out, as `package.json` tells them. */
export async function platformSocket(): Promise<OpenSocket> {
  const Class = globalThis.WebSocket ?? (await import("ws")).WebSocket;
  return (url, subprotocol) => new Class(url, subprotocol);
}

export interface Address {
  /** With the scheme `ws` or `wss`. */
  readonly url: URL;
  /** From the URL, or from the gateway in exchange for a single-use one. */
  secret: string | undefined;
}

/** Takes the URL that `hivesync ui` prints, or one that starts with `ws`. */
export function parseAddress(text: string): Address {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^(http|ws)s?:$/.test(url.protocol)) {
    throw new HiveError("bad-request", "give a gateway's URL, such as http://127.0.0.1:8686/");
  }
  const secret = new URLSearchParams(url.hash.slice(1)).get("token") ?? undefined;
  url.protocol = url.protocol.replace("http", "ws");
  url.hash = "";
  return { url, secret };
}
