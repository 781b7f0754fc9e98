/** Why something has failed, for programs. The message of a {@link HiveError} says it for people. */
export type ErrorCode =
  /** The credentials are wrong, or have expired. */
  | "unauthorized"
  /** This client lacks a grant. */
  | "denied"
  | "bad-request"
  /** What is meant is not there, though it may be later. */
  | "absent"
  | "timed-out"
  /** A limit has been reached, or a name is taken. It may work later. */
  | "busy"
  /** The owner of a parameter, an event store or a peer has said no. */
  | "refused"
  /** A called node has answered with a fault. */
  | "fault"
  | "failed"
  /** There is no connection. A request that was under way may or may not have been carried out. */
  | "disconnected"
  /** Bytes break the rules of their format, or a signature is wrong. */
  | "malformed"
  /** The newest tick is older than the read allows. */
  | "stale";

export class HiveError extends Error {
  override readonly name = "HiveError";

  constructor(
    readonly code: ErrorCode,
    message: string,
    /** For the code `fault`, the number that the called node has given. */
    readonly fault?: number,
  ) {
    super(message);
  }
}

/** An error as the gateway sends it. */
export interface WireError {
  code: ErrorCode;
  message: string;
  fault?: number;
}

export function fromWire(error: WireError): HiveError {
  return new HiveError(error.code, error.message, error.fault);
}

export function malformed(what: string, problem: string): HiveError {
  return new HiveError("malformed", `bad ${what}: ${problem}`);
}

export function toHiveError(error: unknown): HiveError {
  if (error instanceof HiveError) return error;
  return new HiveError("failed", error instanceof Error ? error.message : String(error));
}
