// The daemon's log, as it is written.

import { subscribe } from "./control.js";
import { h } from "./dom.js";
import { joined, moment, reason } from "./format.js";
import { field, remark, select } from "./widgets.js";

const KEPT_LINES = 2000;
const LEVELS = ["trace", "debug", "info", "warn", "error"];

/** @param {Context} context */
export function log({ signal }) {
  const search = h("input", { type: "search" });
  const level = select(
    [
      ["trace", "Everything"],
      ["warn", "Warnings and errors"],
      ["error", "Errors"],
    ],
    null,
  );
  const [list, alert] = [h("ol", { class: "lines" }), h("p", { class: "alert" })];
  /** @type {{ line: LogLine, row: HTMLElement }[]} */
  let shown = [];

  /** @param {{ line: LogLine, row: HTMLElement }} entry */
  const applyFilter = ({ line, row }) => {
    const hasText = joined(line.slave, line.message)
      .toLowerCase()
      .includes(search.value.toLowerCase());
    row.hidden = !hasText || LEVELS.indexOf(line.level) < LEVELS.indexOf(level.value);
  };
  /** @param {LogLine} line */
  const add = (line) => {
    const row = h(
      "li",
      { class: line.level },
      h("time", {}, moment(line.time)),
      h("i", {}, line.level),
      h("span", {}, line.slave && h("b", {}, `${line.slave} `), line.message),
    );
    applyFilter({ line, row });
    shown.push({ line, row });
    list.append(row);
    if (shown.length > KEPT_LINES) shown.shift()?.row.remove();
  };
  const params = { lines: KEPT_LINES, follow: true };
  subscribe(signal, "logs", params, {
    onStart: (lines) => {
      shown = [];
      alert.textContent = "";
      list.replaceChildren();
      lines.forEach(add);
    },
    onNotification: add,
    onError: (error) => (alert.textContent = reason(error)),
  });
  const oninput = () => shown.forEach(applyFilter);
  return [
    h("div", { class: "heading" }, h("h1", {}, "Log")),
    h("div", { class: "toolbar", oninput }, field("Containing", search), field("Level", level)),
    alert,
    h("div", { class: "card pane", tabindex: 0, role: "region", "aria-label": "Log" }, list),
    remark(`These are the last ${KEPT_LINES} lines at most.`),
  ];
}
