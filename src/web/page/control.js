// A client of the daemon's control protocol, over a WebSocket.

import { privateUrl } from "./session.js";

const RETRY_MS = 2000;

/** The connection has closed, as opposed to the daemon's having refused a request. */
export class Disconnected extends Error {}

/**
 * The daemon answers a connection's requests one at a time, so each job has a connection of its
 * own. It opens with the first request, and again with the next request after it has closed.
 */
export class Connection {
  /** @type {Promise<WebSocket> | null} */
  #socket = null;
  /** @type {{ resolve: (result: never) => void, reject: (error: Error) => void }[]} */
  #unanswered = [];
  #signal;
  /** @type {(params: never) => void} */
  onNotification = () => {};
  onClose = () => {};

  /** @param {AbortSignal} signal Closes the connection for good. */
  constructor(signal) {
    this.#signal = signal;
  }

  /**
   * @template {keyof Methods} M
   * @param {M} method
   * @param {Methods[M][0]} params
   * @returns {Promise<Methods[M][1]>}
   */
  async call(method, params) {
    this.#signal.throwIfAborted();
    const socket = await (this.#socket ??= this.#open());
    this.#signal.throwIfAborted();
    socket.send(JSON.stringify({ jsonrpc: "2.0", id: 1, method, params }));
    return new Promise((resolve, reject) => this.#unanswered.push({ resolve, reject }));
  }

  /** @returns {Promise<WebSocket>} */
  #open() {
    const socket = new WebSocket(privateUrl("control").href.replace(/^http/, "ws"));
    const close = () => socket.close();
    socket.onmessage = ({ data }) => {
      const { id, result, error, params } = JSON.parse(data);
      if (id === undefined) this.onNotification(/** @type {never} */ (params));
      else if (error) this.#unanswered.shift()?.reject(new Error(error.message));
      else this.#unanswered.shift()?.resolve(/** @type {never} */ (result));
    };
    return new Promise((resolve, reject) => {
      socket.onopen = () => {
        this.#signal.addEventListener("abort", close);
        if (this.#signal.aborted) close();
        resolve(socket);
      };
      socket.onclose = (event) => {
        const error = new Disconnected(event.reason || "the daemon cannot be reached");
        this.#signal.removeEventListener("abort", close);
        this.#socket = null;
        reject(error);
        for (const request of this.#unanswered.splice(0)) request.reject(error);
        this.onClose();
      };
    });
  }
}

/**
 * Makes one request on a connection of its own, so that nothing waits behind a slow one.
 * @template {keyof Methods} M
 * @param {M} method
 * @param {Methods[M][0]} params
 */
export async function request(method, params) {
  const done = new AbortController();
  try {
    return await new Connection(done.signal).call(method, params);
  } finally {
    done.abort();
  }
}

/**
 * Runs `work` again and again, with a pause between the runs, while the page can be seen.
 * @param {AbortSignal} signal
 * @param {number} pauseMs
 * @param {(connection: Connection) => Promise<void>} work
 * @param {(error: unknown) => unknown} onError
 */
export async function repeat(signal, pauseMs, work, onError) {
  const connection = new Connection(signal);
  while (!signal.aborted) {
    try {
      await work(connection);
    } catch (error) {
      if (!signal.aborted) await onError(error);
    }
    await new Promise((resolve) => setTimeout(resolve, pauseMs));
    if (document.hidden) {
      await new Promise((seen) => addEventListener("visibilitychange", seen, { once: true }));
    }
  }
}

/**
 * Subscribes, and starts afresh whenever the connection has been lost.
 * @template {keyof Methods} M
 * @param {AbortSignal} signal
 * @param {M} method
 * @param {Methods[M][0]} params
 * @param {{
 *   onStart: (result: Methods[M][1]) => void,
 *   onNotification?: (params: Methods[M][2]) => void,
 *   onError: (error: unknown) => void,
 * }} handlers
 */
export function subscribe(signal, method, params, { onStart, onNotification, onError }) {
  /** @param {Connection} connection */
  const follow = async (connection) => {
    if (onNotification) connection.onNotification = onNotification;
    onStart(await connection.call(method, params));
    await new Promise((resolve) => (connection.onClose = () => resolve(null)));
  };
  repeat(signal, RETRY_MS, follow, onError);
}
