// The buttons that change something. The daemon checks the role again for each request.

import { request } from "./control.js";
import { h } from "./dom.js";
import { reason } from "./format.js";
import { announce, button } from "./widgets.js";

/**
 * Makes a request, and tells the user how it went.
 * @template {keyof Methods} M
 * @param {M} method
 * @param {Methods[M][0]} params
 * @param {string} success
 */
export async function act(method, params, success) {
  try {
    await request(method, params);
    announce(success, "good");
  } catch (error) {
    announce(reason(error), "bad");
  }
}

/**
 * @param {User} user
 * @param {Slave} slave
 */
export function slaveButtons(user, { name, state, started }) {
  if (user.role !== "admin") return null;
  const launch = () => act("launch", { name }, `${name} has been launched.`);
  const abort = () => act("abort", { name }, `The current command of ${name} has been aborted.`);
  const stop = () => confirm(`Stop ${name}?`) && act("stop", { name }, `${name} has stopped.`);
  return h(
    "div",
    { class: "buttons" },
    started ? button("Abort", abort, name) : button("Launch", launch, name),
    (started || state === "restarting") && button("Stop", stop, name),
  );
}
