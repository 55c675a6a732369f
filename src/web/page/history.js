// The runs, calls, files and matches that have ended, with filters.

import { repeat } from "./control.js";
import { resultBadge, subjectOf } from "./describe.js";
import { h, update } from "./dom.js";
import { duration, joined, moment, reason } from "./format.js";
import { detail, field, portLink, remark, select, table } from "./widgets.js";

const POLL_MS = 3000;

/** @type {[name: string, label: string, choices: [string, string][] | null][]} */
const FILTERS = [
  [
    "kind",
    "Kind",
    [
      ["", "All"],
      ["run", "Runs"],
      ["call", "Calls"],
      ["file", "Files"],
      ["watch", "Matches"],
    ],
  ],
  ["slave", "Slave", null],
  ["port", "Port", null],
  [
    "failed",
    "Result",
    [
      ["", "Any"],
      ["yes", "Failures"],
    ],
  ],
  [
    "hours",
    "Within",
    [
      ["", "Any time"],
      ["1", "An hour"],
      ["24", "A day"],
      ["168", "A week"],
    ],
  ],
  [
    "limit",
    "At most",
    [
      ["100", "100"],
      ["1000", "1000"],
    ],
  ],
];

/** @param {Context} context */
export function history({ signal, query }) {
  const list = h("div", { class: "card" });
  let polling = new AbortController();
  const load = () => {
    polling.abort();
    polling = new AbortController();
    repeat(
      AbortSignal.any([signal, polling.signal]),
      POLL_MS,
      async (connection) => {
        const filter = filterOf(query);
        update(list, listing((await connection.call("history", filter)).reverse(), filter.limit));
      },
      (error) => update(list, h("p", { class: "alert" }, reason(error))),
    );
  };
  const fields = FILTERS.map(([name, label, choices]) => {
    const value = query.get(name);
    const control = choices ? select(choices, value) : h("input", { type: "search", value });
    control.addEventListener("change", () => {
      if (control.value.trim()) query.set(name, control.value.trim());
      else query.delete(name);
      // The address can be bookmarked. Replacing it does not build the view again.
      window.history.replaceState(null, "", `#/history?${query}`);
      load();
    });
    return field(label, control);
  });
  load();
  return [
    h("div", { class: "heading" }, h("h1", {}, "History")),
    h("div", { class: "toolbar" }, fields),
    list,
  ];
}

/**
 * @param {URLSearchParams} query
 * @returns {HistoryFilter}
 */
function filterOf(query) {
  const hours = Number(query.get("hours"));
  return {
    kind: query.get("kind") ?? undefined,
    slave: query.get("slave") ?? undefined,
    port: query.get("port") ?? undefined,
    failed: query.has("failed"),
    since: hours ? new Date(Date.now() - hours * 3_600_000).toISOString() : undefined,
    limit: Number(query.get("limit")) || 100,
  };
}

/**
 * @param {HistoryRecord[]} records
 * @param {number} limit
 */
function listing(records, limit) {
  if (records.length === 0) return remark("No record matches.");
  const rows = table(
    [
      ["Started", "", (it) => [moment(it.started), detail(it.slave, "narrow")]],
      ["Took", "wide number", (it) => duration(it.seconds)],
      ["Slave", "wide", (it) => it.slave],
      ["Port", "wide", (it) => it.port && portLink(it.port)],
      ["What", "", (it) => [subjectOf(it), detail(it.error, "bad")]],
      ["Result", "", resultBadge],
    ],
    records,
    (it) => joined(it.started, it.slave, it.kind),
  );
  return [rows, records.length === limit && remark(`Only the latest ${limit} are shown.`)];
}
