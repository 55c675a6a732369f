// The transfers that are running, and the last ones that have ended.

import { repeat } from "./control.js";
import { resultBadge, subjectOf } from "./describe.js";
import { h, update } from "./dom.js";
import { amount, duration, joined, moment, rate, reason } from "./format.js";
import { card, detail, remark } from "./widgets.js";

const POLL_MS = 2000;
const ROWS = 3;

/** @param {Context} context */
export function transfersCard({ monitor, signal }) {
  const list = h("ul", { class: "transfers" });
  /** @type {HistoryRecord[]} */
  let ended = [];
  let whyNone = "";
  const show = () => {
    const slaves = monitor.status?.slaves ?? [];
    const running = slaves.flatMap(({ name, transfer }) =>
      transfer ? active(name, transfer) : [],
    );
    const rows = [...running, ...ended.slice(0, Math.max(0, ROWS - running.length)).map(finished)];
    update(list, rows.length ? rows : h("li", {}, remark(whyNone)));
  };
  monitor.watch(signal, show);
  repeat(
    signal,
    POLL_MS,
    async (connection) => {
      ended = (await connection.call("history", { kind: "file", limit: ROWS })).reverse();
      whyNone = "No file has been transferred.";
      show();
    },
    (error) => (whyNone = reason(error)),
  );
  return card("Transfers", list);
}

/**
 * @param {string} slave
 * @param {Transfer} transfer
 */
export function active(slave, transfer) {
  const { direction, protocol, size, bytes, bytes_per_second: speed, errors, status } = transfer;
  const verb = { send: "Sending", receive: "Receiving", none: "Moving" }[direction ?? "none"];
  const title = `${verb} ${transfer.file ?? "files"} by ${protocol}`;
  const figures = joined(
    slave,
    size ? `${amount(bytes)} of ${amount(size)}` : amount(bytes),
    rate(speed),
    size && speed && size > bytes && `${duration(Math.ceil((size - bytes) / speed))} left`,
    errors && `errors: ${errors}`,
    status,
  );
  const bar = h("progress", { max: size, value: size ? bytes : null, "aria-label": title });
  return h("li", { "data-key": slave }, h("div", {}, title, detail(figures)), bar);
}

/** @param {HistoryRecord} record */
function finished(record) {
  const origin = joined(record.slave, moment(record.started), record.error);
  return h("li", {}, h("div", {}, subjectOf(record), detail(origin)), resultBadge(record));
}
