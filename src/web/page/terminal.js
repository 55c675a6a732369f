// A port's terminal: its screen, the keys that go to it, and the choice of how it is drawn.

import { subscribe } from "./control.js";
import { h } from "./dom.js";
import { reason } from "./format.js";
import { Screen } from "./screen.js";
import { button, field, remark, select } from "./widgets.js";

/** @import { Keyboard } from "./keyboard.js" */

const SIZES = ["40x25", "80x24", "80x25", "100x30", "132x43"];

/**
 * The keys that a phone's keyboard lacks.
 * @type {[label: string, key: { key: string, ctrlKey?: boolean }][]}
 */
const EXTRA_KEYS = [
  ["Esc", { key: "Escape" }],
  ["Tab", { key: "Tab" }],
  ["^C", { key: "c", ctrlKey: true }],
  ["^D", { key: "d", ctrlKey: true }],
  ["←", { key: "ArrowLeft" }],
  ["↓", { key: "ArrowDown" }],
  ["↑", { key: "ArrowUp" }],
  ["→", { key: "ArrowRight" }],
];

/**
 * @param {Context} context
 * @param {string} port
 * @param {Keyboard} keyboard
 */
export function terminal({ signal, user }, port, keyboard) {
  const [screen, alert] = [new Screen(), h("p", { class: "alert" })];
  const input = h("textarea", {
    tabindex: -1,
    "aria-label": `Keys for ${port}`,
    autocapitalize: "off",
    autocomplete: "off",
    autocorrect: "off",
    spellcheck: "false",
  });
  const props = {
    class: "terminal",
    tabindex: 0,
    role: "region",
    "aria-label": `Terminal of ${port}`,
  };
  const view = h("div", props, screen.element);
  const mayType = user.role !== "watch";
  handleKeys(view, input, keyboard, mayType);

  let drawing = new AbortController();
  const options = screenOptions(port, (chosen) => {
    drawing.abort();
    drawing = new AbortController();
    const [columns = "", rows = ""] = chosen.size.split("x");
    view.style.setProperty("--columns", columns);
    view.style.setProperty("--rows", rows);
    subscribe(
      AbortSignal.any([signal, drawing.signal]),
      "screen",
      { port, ...chosen },
      {
        onStart: () => {
          alert.textContent = "";
          screen.clear();
        },
        onNotification: (frame) => {
          keyboard.modes = frame;
          screen.show(frame);
        },
        onError: (error) => (alert.textContent = reason(error)),
      },
    );
  });

  const extraKeys = EXTRA_KEYS.map(([label, key]) =>
    button(label, () => {
      keyboard.send(keyboard.encode(key) ?? "");
      input.focus({ preventScroll: true });
    }),
  );
  const hint = mayType
    ? "Click the terminal to type. Ctrl-V pastes, and Ctrl-] or Shift-Tab leaves it."
    : "Your role may watch this port, but not type on it.";
  return [
    alert,
    h("div", { class: "terminal-frame" }, view, input),
    mayType && h("div", { class: "buttons keys" }, extraKeys),
    h("div", { class: "toolbar" }, options),
    remark(hint),
  ];
}

/**
 * Tab moves past `view` as it does past anything else. Only `input` takes the keys for the device.
 * @param {HTMLElement} view
 * @param {HTMLTextAreaElement} input
 * @param {Keyboard} keyboard
 * @param {boolean} mayType
 */
function handleKeys(view, input, keyboard, mayType) {
  const startTyping = () => input.focus({ preventScroll: true });
  view.addEventListener("click", () => getSelection()?.isCollapsed !== false && startTyping());
  view.addEventListener("keydown", (event) => {
    const isText = event.key.length === 1 && !event.ctrlKey && !event.metaKey;
    if (isText || event.key === "Enter") startTyping();
    if (event.key === "Enter") event.preventDefault();
  });
  input.addEventListener("keydown", (event) => {
    const { key, ctrlKey, shiftKey, isComposing } = event;
    if ((ctrlKey && key === "]") || (shiftKey && key === "Tab")) {
      event.preventDefault();
      view.focus();
    } else if (mayType && !isComposing && !(ctrlKey && key === "v")) {
      const keys = keyboard.encode(event);
      if (keys === null) return;
      event.preventDefault();
      keyboard.send(keys);
      view.scrollTop = 0;
    }
  });
  const sendText = () => {
    keyboard.type(input.value);
    input.value = "";
    view.scrollTop = 0;
  };
  input.addEventListener(
    "input",
    (event) => !(/** @type {InputEvent} */ (event).isComposing) && sendText(),
  );
  input.addEventListener("compositionend", sendText);
  for (const element of [view, input]) {
    element.addEventListener("paste", (event) => {
      event.preventDefault();
      keyboard.paste(event.clipboardData?.getData("text/plain") ?? "");
    });
  }
}

/**
 * Returns the fields that choose how a port is drawn. The browser remembers the choice.
 * @param {string} port
 * @param {(options: ScreenOptions) => void} onChoice Called at once, and after each change.
 */
function screenOptions(port, onChoice) {
  const storedAs = `wpl screen ${port}`;
  const stored = new URLSearchParams(localStorage.getItem(storedAs) ?? "size=80x25");
  const size = select(
    SIZES.map((it) => [it, it.replace("x", " × ")]),
    stored.get("size"),
  );
  const charset = select(
    [
      ["utf8", "UTF-8"],
      ["cp437", "CP437"],
    ],
    stored.get("charset"),
  );
  const side = select(
    [
      ["received", "Received"],
      ["sent", "Sent"],
    ],
    stored.get("side"),
  );
  const apply = () =>
    onChoice({ size: size.value, charset: charset.value, sent: side.value === "sent" });
  for (const [name, control] of Object.entries({ size, charset, side })) {
    control.addEventListener("change", () => {
      stored.set(name, control.value);
      localStorage.setItem(storedAs, String(stored));
      apply();
    });
  }
  apply();
  return [field("Show", side), field("Size", size), field("Characters", charset)];
}
