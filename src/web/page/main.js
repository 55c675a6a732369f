// Logs in, builds the frame around the views, and shows the view that the address names.

import { h } from "./dom.js";
import { moment, reason } from "./format.js";
import { history } from "./history.js";
import { log } from "./log.js";
import { loginForm } from "./login.js";
import { overview } from "./overview.js";
import { port } from "./port.js";
import { queue } from "./queue.js";
import { schedules } from "./schedules.js";
import { currentUser, logIn, logOut } from "./session.js";
import { Monitor } from "./status.js";
import { button } from "./widgets.js";

const LINK_PREFIX = "#login=";
const VIEWS = [
  { path: "", title: "Overview", build: overview },
  { path: "schedules", title: "Schedules", build: schedules },
  { path: "queue", title: "Queue", build: queue },
  { path: "history", title: "History", build: history },
  { path: "log", title: "Log", build: log },
];

/** Aborted when what the page shows is replaced, which closes all of its connections. */
let showing = new AbortController();

/** @param {string} [problem] Why a login is needed, if one is. */
async function start(problem = "") {
  showing.abort();
  const { signal } = (showing = new AbortController());
  if (location.hash.startsWith(LINK_PREFIX)) {
    const token = location.hash.slice(LINK_PREFIX.length);
    window.history.replaceState(null, "", "#/");
    await logIn({ token }).catch((error) => (problem = reason(error)));
  }
  const user = await currentUser().catch((error) => void (problem = reason(error)));
  if (signal.aborted) return;
  const parts = user ? frame(user, signal) : [loginForm(problem, start)];
  document.getElementById("app")?.replaceChildren(...parts);
}

/**
 * @param {User} user
 * @param {AbortSignal} signal
 */
function frame(user, signal) {
  const offline = h("p", { class: "offline", role: "alert" });
  const [main, footer] = [h("main", { class: "stack", tabindex: -1 }), h("footer")];
  const links = VIEWS.map(({ path, title }) => h("a", { href: `#/${path}` }, title));
  const monitor = new Monitor(signal, async (error) => {
    offline.textContent = `What you see is out of date, because ${reason(error)}. Trying again…`;
    if ((await currentUser().catch(() => user)) === null) start("Your session has ended.");
  });
  monitor.watch(signal, ({ version, started }) => {
    offline.textContent = "";
    footer.textContent = `wpl ${version}, running since ${moment(started)}`;
  });

  let viewing = new AbortController();
  const route = () => {
    viewing.abort();
    viewing = new AbortController();
    const [path = "", search] = location.hash.slice(2).split("?");
    const query = new URLSearchParams(search);
    const context = { user, monitor, query, signal: AbortSignal.any([signal, viewing.signal]) };
    const { title, parts } = viewAt(path, context);
    for (const link of links) link.ariaCurrent = link.text === title ? "page" : null;
    document.title = `${title} · wpl`;
    main.replaceChildren(...parts);
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  };
  addEventListener("hashchange", route, { signal });
  route();

  const header = h(
    "header",
    {},
    h("a", { class: "brand", href: "#/" }, h("img", { src: "icon.svg", alt: "" }), "wpl"),
    h("nav", { class: "tabs", "aria-label": "Views" }, links),
    h("span", { class: "user" }, user.name && h("b", {}, `${user.name} `), user.role),
    button("Log out", () => logOut().finally(start)),
  );
  return [header, offline, main, footer];
}

/**
 * @param {string} path
 * @param {Context} context
 */
function viewAt(path, context) {
  const [first, name, last] = path.split("/");
  if (first === "ports" && name) {
    // Unlike decodeURIComponent, this does not throw on a damaged address.
    const title = new URLSearchParams(`name=${name}`).get("name") ?? name;
    return { title, parts: port(context, title, last === "transcript") };
  }
  const view = VIEWS.find((view) => view.path === path);
  return { title: view?.title ?? "Overview", parts: (view?.build ?? overview)(context) };
}

addEventListener("hashchange", () => location.hash.startsWith(LINK_PREFIX) && start());
start();
