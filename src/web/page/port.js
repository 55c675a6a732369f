// One port: its terminal or its transcript, its figures, and the buttons that act on it.

import { act } from "./actions.js";
import { request, subscribe } from "./control.js";
import * as describe from "./describe.js";
import { h, update } from "./dom.js";
import { amount, reason, text } from "./format.js";
import { graphWithLegend } from "./graph.js";
import { Keyboard } from "./keyboard.js";
import { terminal } from "./terminal.js";
import { transcript } from "./transcript.js";
import { active } from "./transfers.js";
import { announce, button, card, field, portAddress, remark, select } from "./widgets.js";

/**
 * @param {Context} context
 * @param {string} name
 * @param {boolean} showsTranscript
 */
export function port(context, name, showsTranscript) {
  const { monitor, signal, user } = context;
  const keyboard = new Keyboard(name, signal);
  const [state, notices, figures] = [h("span"), h("div"), h("div", { class: "stack" })];
  const power = h("div");
  request("describe", { port: name }).then(
    ({ newline, power_pause }) => {
      keyboard.newline = text(newline);
      if (power_pause !== null) power.append(powerButtons(name));
    },
    // The terminal or the transcript reports the same error.
    () => {},
  );
  const keepOpen = () => {
    const onStart = () => announce(`${name} stays open while you are on this page.`, "good");
    subscribe(
      signal,
      "open",
      { port: name },
      { onStart, onError: (it) => announce(reason(it), "bad") },
    );
  };
  monitor.watch(signal, ({ ports, slaves }) => {
    const found = ports.find((it) => it.name === name);
    if (!found) return;
    const [problem, isClosed] = [describe.portProblem(found), found.state === "closed"];
    const offersOpening = isClosed && user.role !== "watch" && !showsTranscript;
    const transfers = slaves.flatMap(({ name: slave, transfer }) =>
      transfer && found.holders.includes(slave) ? active(slave, transfer) : [],
    );
    update(state, describe.stateBadge(found));
    update(
      notices,
      problem && h("p", { class: "alert" }, problem),
      offersOpening &&
        h(
          "div",
          { class: "toolbar" },
          button("Open the port", keepOpen),
          remark("Nothing is using it, so it is closed."),
        ),
    );
    update(
      figures,
      transfers.length > 0 && card("Transfer", h("ul", { class: "transfers" }, transfers)),
      card("Traffic", graphWithLegend(monitor.trafficOf(found))),
      card("Details", details(found, user)),
    );
  });

  /** @type {(label: string, path: string, isCurrent: boolean) => HTMLElement} */
  const tab = (label, path, isCurrent) =>
    h("a", { href: portAddress(name) + path, "aria-current": isCurrent && "page" }, label);
  const tabs = [
    tab("Terminal", "", !showsTranscript),
    tab("Transcript", "/transcript", showsTranscript),
  ];
  const body = showsTranscript ? transcript(context, name) : terminal(context, name, keyboard);
  const sendBreak = () => act("break", { port: name }, "A break has been sent.");
  const controls = card(
    "Control",
    button("Send a break", sendBreak),
    power,
    user.role === "admin" && reserving(name),
  );
  controls.classList.add("controls");
  return [
    h(
      "div",
      { class: "heading" },
      h("h1", {}, name),
      state,
      h("nav", { class: "tabs", "aria-label": "Port" }, tabs),
    ),
    h(
      "div",
      { class: "with-aside" },
      h("div", { class: "stack" }, notices, body),
      h("aside", { class: "stack" }, user.role !== "watch" && controls, figures),
    ),
  ];
}

/** @param {string} port */
function powerButtons(port) {
  /** @type {(action: string, done: string) => () => unknown} */
  const switching = (action, done) => () =>
    (action === "on" || confirm(`Cut the power of ${port}?`)) &&
    act("power", { port, action }, `The power of ${port} ${done}.`);
  return h(
    "div",
    { class: "buttons" },
    button("Power on", switching("on", "is on")),
    button("Power off", switching("off", "is off")),
    button("Cycle", switching("cycle", "has been cycled"), "the power"),
  );
}

/** @param {string} port */
function reserving(port) {
  const length = select(
    [
      ["15m", "15 minutes"],
      ["1h", "1 hour"],
      ["8h", "8 hours"],
    ],
    "1h",
  );
  const reserve = () => act("reserve", { port, for: length.value }, `${port} is reserved for you.`);
  const release = () => act("release", { port }, `${port} is not reserved.`);
  return h(
    "div",
    { class: "toolbar" },
    field("Reserve for", length),
    button("Reserve", reserve),
    button("Release", release),
  );
}

/**
 * @param {Port} port
 * @param {User} user
 */
function details(port, user) {
  const isOwn = port.reservation?.id === user.reservation;
  const rows = [
    ["Device", port.device],
    ["Settings", describe.settings(port)],
    ["Used by", port.holders.join(", ")],
    [isOwn ? "Yours" : "Reserved", describe.reservation(port)],
    ["Served at", port.serving.join(", ")],
    ["Clients", port.clients.map(({ name, state }) => `${name} (${state})`).join(", ")],
    ["Received", amount(port.bytes_in)],
    ["Sent", amount(port.bytes_out)],
  ];
  const present = rows.filter(([, value]) => value);
  return h(
    "dl",
    {},
    present.flatMap(([term, value]) => [h("dt", {}, term), h("dd", {}, value)]),
  );
}
