// Turns keys into the bytes that a terminal sends, and sends them in order.

import { Connection } from "./control.js";
import { reason } from "./format.js";
import { announce } from "./widgets.js";

export const ESC = "\x1b";
/** The characters in one request, and in all that may wait. */
const CHUNK = 1024;
const MAX_WAITING = 1024 * 1024;

/** @type {Record<string, string>} */
const CURSOR_KEYS = {
  ArrowUp: "A",
  ArrowDown: "B",
  ArrowRight: "C",
  ArrowLeft: "D",
  Home: "H",
  End: "F",
};
/** @type {Record<string, string>} */
const ESCAPED_KEYS = {
  Escape: "",
  Insert: "[2~",
  Delete: "[3~",
  PageUp: "[5~",
  PageDown: "[6~",
  F1: "OP",
  F2: "OQ",
  F3: "OR",
  F4: "OS",
  F5: "[15~",
  F6: "[17~",
  F7: "[18~",
  F8: "[19~",
  F9: "[20~",
  F10: "[21~",
  F11: "[23~",
  F12: "[24~",
};

export class Keyboard {
  /** What Enter sends. */
  newline = "\r";
  /** What the device has asked for. */
  modes = { application_cursor: false, bracketed_paste: false };
  /** @type {string[]} */
  #waiting = [];
  #isSending = false;
  #port;
  #connection;

  /**
   * @param {string} port
   * @param {AbortSignal} signal
   */
  constructor(port, signal) {
    this.#port = port;
    this.#connection = new Connection(signal);
  }

  /**
   * Returns what a key sends, or null for text and for the browser's own keys.
   * @param {Partial<KeyboardEvent> & { key: string }} event
   */
  encode({ key, ctrlKey, altKey, shiftKey, metaKey }) {
    // Ctrl and Alt together are AltGr, which types text.
    if (metaKey || (ctrlKey && altKey)) return null;
    if (ctrlKey && /^[a-z]$/i.test(key) && shiftKey) return null;
    if (ctrlKey && /^[a-z@[\\\]^_ ]$/i.test(key))
      return String.fromCharCode(key.charCodeAt(0) & 31);
    if (ctrlKey || (shiftKey && key === "Insert")) return null;
    if (altKey) return /^[a-z.]$/i.test(key) ? ESC + key : null;
    if (key === "Enter") return this.newline;
    if (key === "Tab") return "\t";
    if (key === "Backspace") return "\x7f";
    if (key in CURSOR_KEYS)
      return ESC + (this.modes.application_cursor ? "O" : "[") + CURSOR_KEYS[key];
    return key in ESCAPED_KEYS ? ESC + ESCAPED_KEYS[key] : null;
  }

  /** @param {string} text */
  type(text) {
    this.send(text.replace(/\r\n?|\n/g, () => this.newline));
  }

  /** @param {string} text */
  paste(text) {
    // An escape in the text could end the brackets early.
    const isBracketed = this.modes.bracketed_paste;
    this.type(isBracketed ? `${ESC}[200~${text.replaceAll(ESC, "␛")}${ESC}[201~` : text);
  }

  /** @param {string} keys */
  send(keys) {
    if (this.#waiting.length + keys.length > MAX_WAITING) {
      announce(`Nothing was typed, because only ${MAX_WAITING} characters may wait.`, "bad");
      return;
    }
    for (const character of keys) this.#waiting.push(character);
    if (!this.#isSending) this.#sendWaiting();
  }

  async #sendWaiting() {
    this.#isSending = true;
    try {
      while (this.#waiting.length > 0) {
        const chunk = this.#waiting.slice(0, CHUNK);
        await this.#connection.call("type", { port: this.#port, bytes: chunk.join("") });
        this.#waiting.splice(0, chunk.length);
      }
    } catch (error) {
      // Keys that were kept for later would reach the device when nobody expects them.
      const count = this.#waiting.splice(0).length;
      const lost = count === 1 ? "A key was" : `Up to ${count} characters were`;
      announce(`${lost} not sent: ${reason(error)}`, "bad");
    }
    this.#isSending = false;
  }
}
