// The form that is shown until somebody has logged in.

import { h } from "./dom.js";
import { reason } from "./format.js";
import { logIn } from "./session.js";
import { field, remark } from "./widgets.js";

/**
 * @param {string} problem Why the form is shown, if something went wrong.
 * @param {() => unknown} onLogin
 */
export function loginForm(problem, onLogin) {
  const name = h("input", { autocomplete: "username", autocapitalize: "off", required: true });
  const password = h("input", {
    type: "password",
    autocomplete: "current-password",
    required: true,
  });
  const alert = h("p", { class: "alert", role: "alert" }, problem);
  const form = h(
    "form",
    { class: "card login" },
    h("h1", { class: "brand" }, h("img", { src: "icon.svg", alt: "" }), "wpl"),
    field("Name", name),
    field("Password", password),
    alert,
    h("button", { class: "primary" }, "Log in"),
    remark("Or run ", h("code", {}, "wpl web"), " on the host, and open the link that it prints."),
  );
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    alert.textContent = "";
    try {
      await logIn({ name: name.value.trim(), password: password.value });
      onLogin();
    } catch (error) {
      alert.textContent = reason(error);
      password.select();
    }
  });
  requestAnimationFrame(() => name.focus());
  return h("main", {}, form);
}
