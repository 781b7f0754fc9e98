/** How fast two clocks can drift apart. */
const MAX_DRIFT = 2e-4;

/**
 * Relates the gateway's clock to `performance.now()`, both in milliseconds. It goes by the message that
 * came quickest, so data that has been held up on its way counts as old as it really is.
 */
export class GatewayClock {
  /** Our time less the gateway's. It includes the shortest delay from there to here. */
  #offset = Number.POSITIVE_INFINITY;
  #observedAt = 0;

  /** Takes the gateway's time in a message that has just come. */
  observe(gatewayMs: number): void {
    const now = performance.now();
    const drifted = this.#offset + MAX_DRIFT * (now - this.#observedAt);
    this.#offset = Math.min(drifted, now - gatewayMs);
    this.#observedAt = now;
  }

  toLocal(gatewayMs: number): number {
    return gatewayMs + this.#offset;
  }

  /** It errs on the early side, which is the safe one for a deadline. */
  now(): number {
    return performance.now() - this.#offset;
  }
}
