// Draws a port's recent data rates.

import { h, svg } from "./dom.js";
import { rate } from "./format.js";
import { SAMPLES } from "./status.js";

/** @import { Traffic } from "./status.js" */

const HEIGHT = 100;
/** A trickle is drawn at least this high, so that it shows beside a flood. */
const LEAST_HEIGHT = 6;

/** @param {Traffic} traffic */
function peakOf(traffic) {
  return Math.max(0, ...traffic.inward, ...traffic.outward);
}

/** @param {Traffic} traffic */
export function graph(traffic) {
  const peak = peakOf(traffic);
  /** @param {number} value */
  const height = (value) => value && Math.max(LEAST_HEIGHT, Math.round((value / peak) * 96));
  /** @type {(rates: number[], name: string) => SVGElement | null} */
  const area = (rates, name) => {
    if (!rates.some(Boolean)) return null;
    const first = SAMPLES - rates.length;
    const points = rates.map((value, index) => `${first + index},${HEIGHT - height(value)}`);
    const outline = `${first},${HEIGHT} ${points.join(" ")} ${SAMPLES},${HEIGHT}`;
    return svg("polyline", { class: name, points: outline, "data-key": name });
  };
  const props = {
    class: "graph",
    viewBox: `0 0 ${SAMPLES - 1} ${HEIGHT}`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": `Traffic in the last minute, up to ${rate(peak)}`,
  };
  return svg("svg", props, area(traffic.outward, "outward"), area(traffic.inward, "inward"));
}

/** @param {Traffic} traffic */
export function graphWithLegend(traffic) {
  const legend = h(
    "figcaption",
    {},
    h("span", { class: "inward" }, "In ", h("b", {}, rate(traffic.latest.inward))),
    h("span", { class: "outward" }, "Out ", h("b", {}, rate(traffic.latest.outward))),
    h("span", { class: "peak" }, `Peak ${rate(peakOf(traffic))}`),
  );
  return h("figure", {}, legend, graph(traffic));
}
