// The pieces that the views are made of.

import { h } from "./dom.js";

/** @import { Child } from "./dom.js" */

const MESSAGE_MS = 6000;

/**
 * Shows a message for a few seconds.
 * @param {string} text
 * @param {"good" | "bad"} tone
 */
export function announce(text, tone) {
  const message = h("p", { class: tone }, text);
  document.getElementById("messages")?.replaceChildren(message);
  setTimeout(() => message.remove(), MESSAGE_MS);
}

/**
 * @param {string} title
 * @param {...Child} children
 */
export function card(title, ...children) {
  const props = { class: "card", "aria-label": title, "data-key": title };
  return h("section", props, h("h2", {}, title), ...children);
}

/** @param {...Child} children */
export function remark(...children) {
  return h("p", { class: "remark" }, ...children);
}

/**
 * A second, smaller line in a table's cell.
 * @param {Child} text
 * @param {string} [tone]
 */
export function detail(text, tone = "") {
  return text ? h("small", { class: tone }, text) : null;
}

/**
 * @param {string} text
 * @param {string} [tone]
 */
export function badge(text, tone = "") {
  return h("span", { class: `badge ${tone}` }, text);
}

/**
 * @param {string} label
 * @param {() => unknown} onclick
 * @param {string} [subject] What it acts on, for a screen reader.
 */
export function button(label, onclick, subject) {
  const name = subject && `${label} ${subject}`;
  return h("button", { type: "button", "data-key": label, "aria-label": name, onclick }, label);
}

/**
 * @param {string} label
 * @param {HTMLElement} control
 */
export function field(label, control) {
  return h("label", { class: "field" }, h("span", {}, label), control);
}

/**
 * @param {[value: string, label: string][]} choices
 * @param {string | null} chosen
 */
export function select(choices, chosen) {
  /** @param {[string, string]} choice */
  const option = ([value, label]) => h("option", { value, selected: value === chosen }, label);
  return h("select", {}, choices.map(option));
}

/** @param {string} name */
export function portAddress(name) {
  return `#/ports/${encodeURIComponent(name)}`;
}

/** @param {string} name */
export function portLink(name) {
  return h("a", { href: portAddress(name) }, name);
}

/** @param {string} name */
export function slaveLink(name) {
  return h("a", { href: `#/history?${new URLSearchParams({ slave: name })}` }, name);
}

/**
 * A column's class is `wide` if a phone leaves it out, and `number` if it is aligned to the right.
 * @template Row
 * @param {[heading: string, classes: string, cell: (row: Row) => Child][]} columns
 * @param {Row[]} rows
 * @param {(row: Row) => string | number} keyOf
 */
export function table(columns, rows, keyOf) {
  const headings = columns.map(([text, classes]) => h("th", { class: classes }, text));
  /** @param {Row} row */
  const cells = (row) => columns.map(([, classes, cell]) => h("td", { class: classes }, cell(row)));
  const body = rows.map((row) => h("tr", { "data-key": keyOf(row) }, cells(row)));
  return h("table", {}, h("thead", {}, h("tr", {}, headings)), h("tbody", {}, body));
}
