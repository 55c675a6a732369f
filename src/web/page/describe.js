// Says in words what a port, a slave or a record of the history is about.

import { amount, joined, moment, rate, reason } from "./format.js";
import { badge } from "./widgets.js";

/** @type {Record<string, string>} */
const TONES = {
  open: "good",
  running: "good",
  waiting: "good",
  idle: "good",
  blocked: "warn",
  stopping: "warn",
  restarting: "warn",
  unavailable: "bad",
  failed: "bad",
};

/** @param {Port | Slave} subject */
export function stateBadge({ state }) {
  return badge(state, TONES[state]);
}

/** @param {Port} port */
export function portProblem({ problem, dropped_bytes, name }) {
  const dropped = dropped_bytes && `${amount(dropped_bytes)} of input was dropped unread`;
  return joined(
    problem?.startsWith(`${name}: `) ? problem.slice(name.length + 2) : problem,
    dropped,
  );
}

/** @param {Slave} slave */
export function slaveProblem({ problem, started, last_run: run, state }) {
  if (problem) return problem;
  if (started || state === "stopped" || !run?.status) return "";
  return reason(run.error ?? `it exited with status ${run.status}`);
}

/** @param {Port} port */
export function settings({ baud, format, flow }) {
  return `${baud} ${format}${flow === "none" ? "" : ` ${flow}`}`;
}

/** @param {Port} port */
export function reservation({ reservation: held }) {
  return held && `reserved by ${held.holder}${held.until ? ` until ${moment(held.until)}` : ""}`;
}

/** @param {Slave} slave */
export function position({ script, line, command, start }) {
  return script ? `${script}:${line} ${command ?? ""}` : start;
}

/** @param {HistoryRecord} record */
export function subjectOf(record) {
  switch (record.kind) {
    case "run":
      return `Ran ${record.start}`;
    case "watch":
      return `Saw ${record.line}`;
    case "call": {
      const party = record.number ? ` ${record.inbound ? "from" : "to"} ${record.number}` : "";
      const call = `${record.inbound ? "Incoming" : "Outgoing"} call${party}`;
      return joined(call, record.baud && `${record.baud} baud`);
    }
    case "file":
      return joined(
        `${record.direction === "send" ? "Sent" : "Received"} ${record.name} by ${record.protocol}`,
        amount(record.bytes),
        record.rate !== undefined && rate(record.rate),
        record.errors && `errors: ${record.errors}`,
      );
  }
}

/** @param {HistoryRecord} record */
export function resultBadge(record) {
  if (record.fault) return badge(record.fault.toLowerCase(), "bad");
  if (record.kind === "watch") return badge("matched", "warn");
  return record.kind === "file" && record.skipped ? badge("skipped") : badge("ok", "good");
}
