// Polls the daemon's status, and works out data rates from the ports' counters.

import { repeat } from "./control.js";

const POLL_MS = 1000;
/** The number of rates that a graph shows. */
export const SAMPLES = 60;

/** Bytes per second in both directions, oldest first. */
export class Traffic {
  /** @type {number[]} */
  inward = [];
  /** @type {number[]} */
  outward = [];

  /**
   * @param {number} inward
   * @param {number} outward
   */
  add(inward, outward) {
    this.inward = [...this.inward.slice(1 - SAMPLES), inward];
    this.outward = [...this.outward.slice(1 - SAMPLES), outward];
  }

  get latest() {
    return { inward: this.inward.at(-1) ?? 0, outward: this.outward.at(-1) ?? 0 };
  }
}

export class Monitor {
  /** @type {Status | null} */
  #status = null;
  #polledAt = 0;
  /** @type {Map<string, Traffic>} */
  #traffic = new Map();
  /** @type {Set<(status: Status) => void>} */
  #watchers = new Set();
  total = new Traffic();

  /**
   * @param {AbortSignal} signal
   * @param {(error: unknown) => unknown} onError
   */
  constructor(signal, onError) {
    repeat(signal, POLL_MS, async (it) => this.#record(await it.call("status", {})), onError);
  }

  /**
   * Calls `watcher` with the latest status, and with each later one.
   * @param {AbortSignal} signal
   * @param {(status: Status) => void} watcher
   */
  watch(signal, watcher) {
    this.#watchers.add(watcher);
    signal.addEventListener("abort", () => this.#watchers.delete(watcher));
    if (this.#status) watcher(this.#status);
  }

  get status() {
    return this.#status;
  }

  /** @param {Port} port */
  trafficOf(port) {
    return this.#traffic.get(port.name) ?? new Traffic();
  }

  /** @param {Status} status */
  #record(status) {
    const seconds = (performance.now() - this.#polledAt) / 1000;
    const before = new Map(this.#status?.ports.map((port) => [port.name, port]));
    const total = { inward: 0, outward: 0 };
    this.#traffic = new Map(status.ports.map((port) => [port.name, this.trafficOf(port)]));
    for (const port of status.ports) {
      const old = before.get(port.name);
      if (!old) continue;
      const inward = growth(old.bytes_in, port.bytes_in) / seconds;
      const outward = growth(old.bytes_out, port.bytes_out) / seconds;
      this.trafficOf(port).add(inward, outward);
      total.inward += inward;
      total.outward += outward;
    }
    if (this.#status) this.total.add(total.inward, total.outward);
    this.#status = status;
    this.#polledAt = performance.now();
    for (const watcher of this.#watchers) watcher(status);
  }
}

/**
 * A counter starts again when its port is replaced.
 * @param {number} before
 * @param {number} now
 */
function growth(before, now) {
  return now >= before ? now - before : now;
}
