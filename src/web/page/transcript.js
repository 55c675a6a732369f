// A port's transcript, read backwards from its end, with a search and a download.

import { Connection } from "./control.js";
import { h, update } from "./dom.js";
import { moment, reason } from "./format.js";
import { privateUrl } from "./session.js";
import { button, field, remark } from "./widgets.js";

/** Reading stops once it has found this many lines, until the user asks for more. */
const WANTED_LINES = 200;
/** @type {Record<string, string>} */
const MARKS = { received: "<", sent: ">", typed: "+" };

/**
 * @param {Context} context
 * @param {string} port
 */
export function transcript({ signal }, port) {
  const search = h("input", { type: "search", maxlength: 1000 });
  const [list, footer] = [
    h("ol", { class: "lines" }),
    h("div", { class: "toolbar", role: "status" }),
  ];
  let reading = new AbortController();

  /**
   * @param {string} wanted
   * @param {object | null} before
   */
  const read = async (wanted, before) => {
    reading.abort();
    reading = new AbortController();
    const ended = AbortSignal.any([signal, reading.signal]);
    const [connection, goal] = [new Connection(ended), list.childElementCount + WANTED_LINES];
    footer.replaceChildren(remark(wanted ? "Searching…" : "Reading…"));
    try {
      do {
        const page = await connection.call("transcript", { port, search: wanted, before });
        list.prepend(...page.lines.map((line) => rowOf(line, wanted)));
        before = page.earlier;
      } while (before && list.childElementCount < goal);
      const count = `${list.childElementCount} ${wanted ? "matching lines" : "lines"}`;
      const extent = before ? `The latest ${count}.` : `${count} in the whole transcript.`;
      update(
        footer,
        remark(extent),
        before && button("Show earlier lines", () => read(wanted, before)),
      );
    } catch (error) {
      if (!ended.aborted) update(footer, h("p", { class: "alert" }, reason(error)));
    }
  };

  const form = h(
    "form",
    { class: "toolbar" },
    field("Containing", search),
    h("button", {}, "Search"),
    h(
      "a",
      { class: "button", href: privateUrl("transcript", { port }).href, download: true },
      "Download",
    ),
  );
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    list.replaceChildren();
    read(search.value, null);
  });
  read("", null);
  const props = { class: "card pane", tabindex: 0, role: "region", "aria-label": "Transcript" };
  return [form, h("div", props, list), footer];
}

/**
 * @param {TranscriptLine} line
 * @param {string} wanted
 */
function rowOf({ time, kind, text }, wanted) {
  const start = wanted ? text.toLowerCase().indexOf(wanted.toLowerCase()) : -1;
  const end = start + wanted.length;
  const parts =
    start < 0
      ? text
      : [text.slice(0, start), h("mark", {}, text.slice(start, end)), text.slice(end)];
  return h(
    "li",
    { class: kind in MARKS ? kind : "note" },
    h("time", {}, time && moment(time)),
    h("i", { class: "mark", title: kind }, MARKS[kind] ?? "*"),
    h("span", {}, parts),
  );
}
