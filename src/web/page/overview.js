// The first view: problems, traffic, transfers, ports and slaves.

import { slaveButtons } from "./actions.js";
import * as describe from "./describe.js";
import { h, update } from "./dom.js";
import { amount, joined, moment, rate } from "./format.js";
import { graph, graphWithLegend } from "./graph.js";
import { transfersCard } from "./transfers.js";
import { card, detail, portLink, remark, slaveLink, table } from "./widgets.js";

/** More rows would make a slow browser stutter. The filter finds the others. */
const MAX_ROWS = 300;
const MAX_PROBLEMS = 8;

/** @param {Context} context */
export function overview(context) {
  const { monitor, signal } = context;
  const filter = h("input", {
    type: "search",
    placeholder: "Filter",
    "aria-label": "Filter ports and slaves",
  });
  const [top, summary, lists] = [h("div"), h("div"), h("div", { class: "stack" })];
  /** @param {Status | null} status */
  const show = (status) => {
    if (!status) return;
    const wanted = filter.value.trim().toLowerCase();
    update(top, problemsCard(status));
    update(summary, card("Traffic", graphWithLegend(monitor.total), remark(totals(status))));
    update(
      lists,
      portsCard(context, status.ports, wanted),
      slavesCard(context, status.slaves, wanted),
    );
  };
  filter.addEventListener("input", () => show(monitor.status));
  monitor.watch(signal, show);
  return [
    h("div", { class: "heading" }, h("h1", {}, "Overview"), filter),
    top,
    h("div", { class: "pair" }, summary, transfersCard(context)),
    lists,
  ];
}

/** @param {Status} status */
function totals({ ports, slaves }) {
  const open = ports.filter((port) => port.state === "open").length;
  const running = slaves.filter((slave) => slave.started).length;
  return `${open} of ${ports.length} ports open · ${running} of ${slaves.length} slaves running`;
}

/** @param {Status} status */
function problemsCard({ ports, slaves }) {
  const problems = [
    ...ports.map((it) => ({ link: portLink, name: it.name, text: describe.portProblem(it) })),
    ...slaves.map((it) => ({ link: slaveLink, name: it.name, text: describe.slaveProblem(it) })),
  ].filter(({ text }) => text);
  if (problems.length === 0) return null;
  const shown = problems.slice(0, MAX_PROBLEMS);
  const more = problems.length - shown.length;
  const section = card(
    "Problems",
    h(
      "ul",
      {},
      shown.map(({ link, name, text }) => h("li", {}, link(name), h("span", {}, text))),
    ),
    more > 0 && remark(`${more} more are at the top of the lists below.`),
  );
  section.classList.add("problems");
  return section;
}

/**
 * Lists the rows that the filter accepts, with those that have a problem first.
 * @template {Port | Slave} Row
 * @param {Row[]} all
 * @param {(row: Row) => boolean} isWanted
 * @param {(row: Row) => string} problemOf
 * @param {Parameters<typeof table<Row>>[0]} columns
 */
function listing(all, isWanted, problemOf, columns) {
  const rows = all.filter(isWanted);
  if (rows.length === 0) return remark(all.length ? "None matches the filter." : "There are none.");
  rows.sort((a, b) => Number(!problemOf(a)) - Number(!problemOf(b)));
  const more = rows.length - MAX_ROWS;
  return [
    table(columns, rows.slice(0, MAX_ROWS), (row) => row.name),
    more > 0 && remark(`${more} more are not shown. Use the filter to find them.`),
  ];
}

/**
 * @param {Context} context
 * @param {Port[]} ports
 * @param {string} wanted
 */
function portsCard({ monitor }, ports, wanted) {
  /** @param {Port} port */
  const isWanted = ({ name, device, state, holders }) =>
    joined(name, device, state, ...holders)
      .toLowerCase()
      .includes(wanted);
  /** @type {(port: Port, way: "inward" | "outward", total: number) => import("./dom.js").Child} */
  const flow = (port, way, total) => [
    rate(monitor.trafficOf(port).latest[way]),
    detail(amount(total)),
  ];
  const rows = listing(ports, isWanted, describe.portProblem, [
    [
      "Port",
      "",
      (it) => [
        portLink(it.name),
        detail(describe.portProblem(it), "bad wide") ?? detail(it.device),
      ],
    ],
    ["State", "state", describe.stateBadge],
    [
      "Used by",
      "wide names",
      (it) => [it.holders.join(", "), detail(describe.reservation(it), "warn")],
    ],
    ["Settings", "wide state", describe.settings],
    ["In", "wide number", (it) => flow(it, "inward", it.bytes_in)],
    ["Out", "wide number", (it) => flow(it, "outward", it.bytes_out)],
    ["Traffic", "trend", (it) => graph(monitor.trafficOf(it))],
  ]);
  return card("Ports", rows);
}

/**
 * @param {Context} context
 * @param {Slave[]} slaves
 * @param {string} wanted
 */
function slavesCard({ user }, slaves, wanted) {
  /** @param {Slave} slave */
  const isWanted = ({ name, start, state, port }) =>
    joined(name, start, state, port).toLowerCase().includes(wanted);
  /** @param {Slave} slave */
  const notes = ({ next_run, queued, restarts, outdated }) =>
    joined(
      next_run && `next run ${moment(next_run)}`,
      queued && `${queued} in its mailbox`,
      restarts && `restarts: ${restarts}`,
      outdated && "changed by a reload",
    );
  const rows = listing(slaves, isWanted, describe.slaveProblem, [
    ["Slave", "names", (it) => [slaveLink(it.name), detail(describe.position(it))]],
    ["State", "state", describe.stateBadge],
    ["Port", "wide names", (it) => it.port?.split(",").flatMap((name) => [portLink(name), " "])],
    ["Notes", "wide", (it) => [notes(it), detail(describe.slaveProblem(it), "bad")]],
    ["", "actions", (it) => slaveButtons(user, it)],
  ]);
  return card("Slaves", rows);
}
