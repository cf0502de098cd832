// Asking before anything is changed, telling why it was not, and logging in.

import { get, session } from "./api.js";
import { button, html } from "./dom.js";

/**
 * Stays open, with the reason, if `act` fails. Without one it only tells.
 * @param {string} title @param {Child} content @param {string} [label] @param {() => Promise<unknown>} [act]
 */
export function ask(title, content, label, act) {
  const error = html("p", { class: "error", role: "alert" });
  const confirm = html("button", { class: "primary" }, label);
  /** @param {Event} event */
  const onsubmit = async (event) => {
    event.preventDefault();
    // A second press must not do it twice.
    if (confirm.ariaBusy) return;
    confirm.ariaBusy = "true";
    await act?.().then(
      () => dialog.close(),
      (failure) => error.replaceChildren(failure.message),
    );
    confirm.ariaBusy = null;
  };
  const buttons = html(
    "div",
    { class: "buttons" },
    button(act ? "Cancel" : "Close", () => dialog.close()),
    act && confirm,
  );
  const form = html("form", { onsubmit }, html("h2", {}, title), content, error, buttons);
  /** @type {HTMLDialogElement} */
  const dialog = html("dialog", { "aria-label": title, onclose: () => dialog.remove() }, form);
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** For a button that acts at once. @param {string} title @param {() => Promise<unknown>} act */
export const telling = (title, act) => () =>
  act().catch((failure) => ask(title, html("pre", { class: "error", role: "alert" }, failure.message)));

/** @param {() => void} then */
export function logIn(then) {
  if (document.querySelector("input[type=password]")) return;
  const user = html("input", { autocomplete: "username" });
  const password = html("input", { type: "password", autocomplete: "current-password" });
  const act = async () => {
    const bytes = new TextEncoder().encode(`${user.value}:${password.value}`);
    session.authorization = user.value ? `Basic ${btoa(String.fromCharCode(...bytes))}` : `Bearer ${password.value}`;
    await get("session").catch((error) => {
      session.authorization = null;
      throw error;
    });
    then();
  };
  const fields = [html("label", {}, "User", user), html("label", {}, "Password, or a token with no user", password)];
  ask("Log in", fields, "Log in", act);
}
