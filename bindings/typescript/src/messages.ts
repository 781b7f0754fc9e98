/** What other nodes send to this client: messages, and requests for its methods. */

import { type Payload, toBytes } from "./bytes.js";
import type { Connection } from "./connection.js";
import { HiveError, toHiveError } from "./errors.js";
import type { Incoming } from "./session.js";
import { Opened, readNote, Stream } from "./stream.js";

export interface Message {
  /** The name of the node that has sent it. */
  readonly sender: string;
  readonly payload: Uint8Array;
  /** Only a durable message has one. */
  readonly id?: string;
}

interface Note {
  sender: string;
  /** In milliseconds. */
  timeLeft?: number;
  request?: number;
  id?: string;
}

/** The fault of a handler that has thrown. */
const FAILED = 4;
const REMEMBERED_IDS = 1024;

function hasExpired({ timeLeft }: Note, sentAt: number): boolean {
  return timeLeft !== undefined && performance.now() > sentAt + timeLeft;
}

/** A durable message is acknowledged once a listener or a loop has been given it. */
export class Inbox extends Stream<Message> {
  /** How many messages were dropped because their time ran out between the gateway and here. */
  expired = 0;
  /** The durable messages that it has lately given, in case an acknowledgement came too late. */
  #givenIds: string[] = [];

  /** @internal */
  constructor(connection: Connection) {
    super(connection, "inbox", {});
  }

  protected override receive({ body, sentAt }: Incoming): void {
    const note = readNote<Note>(body);
    if (hasExpired(note, sentAt)) this.expired++;
    else if (note.id === undefined) this.emit({ sender: note.sender, payload: body.rest() });
    else if (this.isHeard) this.#giveDurable(note.id, note.sender, body.rest());
  }

  #giveDurable(id: string, sender: string, payload: Uint8Array): void {
    if (!this.#givenIds.includes(id)) {
      this.#givenIds = [...this.#givenIds.slice(-REMEMBERED_IDS), id];
      this.emit({ sender, payload, id });
    }
    // Later, so that a loop has had its turn. If this fails, the message comes again.
    setTimeout(() => this.connection.request("acknowledgeMessage", { id }).catch(() => {}));
  }
}

/** What it gives is the reply. If it throws, the caller gets a fault with the error's message. */
export type Handler = (request: Message) => Payload | undefined | Promise<Payload | undefined>;

/** A method that this client answers. A request whose caller has given up is not handed over. */
export class OfferedMethod extends Opened {
  readonly #handler: Handler;

  /** @internal */
  constructor(connection: Connection, method: string, description: string, handler: Handler) {
    super(connection, "offer", { method, description });
    this.#handler = handler;
  }

  async #answerTo(request: Message): Promise<object> {
    try {
      return { payload: toBytes((await this.#handler(request)) ?? "") };
    } catch (error) {
      const fault = error instanceof HiveError ? error.fault : undefined;
      return { fault: fault ?? FAILED, message: toHiveError(error).message };
    }
  }

  protected override receive({ body, sentAt }: Incoming): void {
    const note = readNote<Note>(body);
    if (hasExpired(note, sentAt)) return;
    const session = this.connection.welcome;
    void this.#answerTo({ sender: note.sender, payload: body.rest() }).then(async (answer) => {
      // In a later session, the same number stands for another request.
      if (this.connection.welcome !== session) return;
      // The caller may have left, and nobody here waits for that news.
      await this.connection.request("answer", { request: note.request, ...answer }).catch(() => {});
    });
  }
}
