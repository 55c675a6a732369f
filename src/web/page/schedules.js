// The scheduled slaves, each with a strip of its recent results.

import { slaveButtons } from "./actions.js";
import { repeat } from "./control.js";
import { slaveProblem, stateBadge } from "./describe.js";
import { h, update } from "./dom.js";
import { duration, moment, reason } from "./format.js";
import { detail, remark, slaveLink, table } from "./widgets.js";

const POLL_MS = 500;
const RUNS = 24;

/** @param {Context} context */
export function schedules({ monitor, signal, user }) {
  const [list, alert] = [h("div", { class: "card" }), h("p", { class: "alert" })];
  /** @type {Map<string, { ended: Instant | undefined, runs: HistoryRecord[] }>} */
  const known = new Map();
  const scheduled = () => monitor.status?.slaves.filter((slave) => slave.schedule) ?? [];
  /** @param {Slave} slave */
  const lastResult = ({ last_run: run }) => run && [moment(run.ended), detail(run.result)];
  const show = () => {
    const rows = table(
      [
        ["Slave", "names", (it) => [slaveLink(it.name), detail(it.schedule)]],
        ["State", "wide state", stateBadge],
        [
          "Recent runs",
          "",
          (it) => [strip(known.get(it.name)?.runs ?? []), detail(slaveProblem(it), "bad")],
        ],
        ["Last run", "wide names", lastResult],
        ["Next run", "wide names", (it) => it.next_run && moment(it.next_run)],
        ["", "actions stacked", (it) => slaveButtons(user, it)],
      ],
      scheduled(),
      (slave) => slave.name,
    );
    update(list, scheduled().length ? rows : remark("No slave has a schedule."));
  };
  monitor.watch(signal, show);
  repeat(
    signal,
    POLL_MS,
    async (connection) => {
      const isStale = (/** @type {Slave} */ it) => known.get(it.name)?.ended !== it.last_run?.ended;
      const stale = scheduled().filter(isStale);
      for (const { name, last_run } of stale) {
        const runs = await connection.call("history", { kind: "run", slave: name, limit: RUNS });
        known.set(name, { ended: last_run?.ended, runs });
      }
      alert.textContent = "";
      if (stale.length) show();
    },
    (error) => (alert.textContent = reason(error)),
  );
  return [h("div", { class: "heading" }, h("h1", {}, "Schedules")), alert, list];
}

/** @param {HistoryRecord[]} runs */
function strip(runs) {
  const failed = runs.filter((run) => run.fault).length;
  const marks = runs.map(({ started, seconds, fault, error }) => {
    const title = `${moment(started)}, ${duration(seconds)}: ${error ?? "ok"}`;
    return h("i", { class: fault ? "bad" : "good", title });
  });
  const blanks = Array.from({ length: RUNS - runs.length }, () => h("i"));
  const label = `${failed} of the last ${runs.length} runs failed`;
  return h("div", { class: "strip", role: "img", "aria-label": label }, blanks, marks);
}
