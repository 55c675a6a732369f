// Shows the frames that the daemon draws for a port, and the rows that have scrolled off.

import { h } from "./dom.js";

const KEPT_ROWS = 5000;
const CUBE_LEVELS = [0, 95, 135, 175, 215, 255];

export class Screen {
  #notice = h("div", { class: "dim", hidden: true }, "[earlier output is only in the transcript]");
  #scrolled = h("div");
  #rows = h("div");
  element = h("div", { class: "rows" }, this.#notice, this.#scrolled, this.#rows);
  /**
   * The frames since the browser last painted, merged into one.
   * @type {Pick<Frame, "scrolled" | "rows"> | null}
   */
  #unpainted = null;

  clear() {
    this.#unpainted = null;
    this.#notice.hidden = true;
    this.#scrolled.replaceChildren();
    this.#rows.replaceChildren();
  }

  /** @param {Frame} frame */
  show({ scrolled, rows }) {
    const earlier = this.#unpainted;
    if (!earlier) requestAnimationFrame(() => this.#paint());
    this.#unpainted = {
      scrolled: (earlier?.scrolled ?? []).concat(scrolled).slice(-KEPT_ROWS - 1),
      rows: rows.map((row, index) => row ?? earlier?.rows[index] ?? null),
    };
  }

  #paint() {
    if (!this.#unpainted) return;
    const { scrolled, rows } = this.#unpainted;
    this.#unpainted = null;
    this.#scrolled.append(...scrolled.map(rowOf));
    for (let extra = this.#scrolled.childElementCount - KEPT_ROWS; extra > 0; extra--) {
      this.#scrolled.firstChild?.remove();
      this.#notice.hidden = false;
    }
    rows.forEach((spans, index) => {
      const old = this.#rows.children[index];
      if (spans && old) old.replaceWith(rowOf(spans));
      else if (spans) this.#rows.append(rowOf(spans));
    });
  }
}

/** @param {Span[]} spans */
function rowOf(spans) {
  return h("div", {}, spans.map(styled));
}

/** @param {Span} span */
function styled({ text, fg, bg, attributes = [] }) {
  if (fg === undefined && bg === undefined && attributes.length === 0) return text;
  const isBright = attributes.includes("bold") && typeof fg === "number" && fg < 8;
  const element = h("span", { class: attributes.join(" ") }, text);
  if (fg !== undefined) element.style.setProperty("--fg", colour(isBright ? fg + 8 : fg));
  if (bg !== undefined) element.style.setProperty("--bg", colour(bg));
  return element;
}

/**
 * Converts one of xterm's 256 colours. The first sixteen are in the style sheet.
 * @param {number | string} value
 */
function colour(value) {
  if (typeof value === "string") return value;
  if (value < 16) return `var(--colour-${value})`;
  if (value >= 232) return `rgb(${`${8 + (value - 232) * 10} `.repeat(3)})`;
  const levels = [36, 6, 1].map((step) => CUBE_LEVELS[Math.floor((value - 16) / step) % 6]);
  return `rgb(${levels.join(" ")})`;
}
