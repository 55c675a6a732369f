// The outbound queue.

import { repeat } from "./control.js";
import { h, update } from "./dom.js";
import { moment, reason, text } from "./format.js";
import { badge, detail, remark, table } from "./widgets.js";

const POLL_MS = 3000;
/** The number of entries in a full reply. */
const PAGE = 1000;
const PRIORITIES = new Map([
  [-50, "hold"],
  [0, "normal"],
  [30, "direct"],
  [50, "crash"],
  [100, "immediate"],
]);

/** @param {Context} context */
export function queue({ signal, query }) {
  const list = h("div", { class: "card" });
  const after_id = Number(query.get("after")) || 0;
  repeat(
    signal,
    POLL_MS,
    async (connection) => {
      const entries = await connection.call("queue.list", { after_id });
      const next = h("a", { href: `#/queue?after=${entries.at(-1)?.id}` }, "Show later entries");
      update(
        list,
        entries.length ? listing(entries) : remark("Nothing is waiting to be sent."),
        entries.length === PAGE && remark(next),
      );
    },
    (error) => update(list, h("p", { class: "alert" }, reason(error))),
  );
  return [h("div", { class: "heading" }, h("h1", {}, "Queue")), list];
}

/** @param {QueueEntry[]} entries */
function listing(entries) {
  /** @param {QueueEntry} entry */
  const contents = ({ name, path, problem }) => [
    name ? text(name) : "A poll",
    detail(path && text(path), "wide"),
    detail(problem, "bad"),
  ];
  return table(
    [
      ["Entry", "wide", (it) => it.id],
      ["To", "", (it) => it.address],
      ["File", "", contents],
      ["Priority", "", (it) => badge(PRIORITIES.get(it.priority) ?? String(it.priority))],
      ["Added", "wide", (it) => moment(it.added)],
      ["Next try", "wide", (it) => it.not_before && moment(it.not_before)],
    ],
    entries,
    (entry) => entry.id,
  );
}
