// Shows the view that the address names.

import { alarms } from "./alarms.js";
import { get, session } from "./api.js";
import { code } from "./code.js";
import { diagram } from "./diagram.js";
import { logIn } from "./dialogs.js";
import { byId, html, nodes } from "./dom.js";
import { keepHeader } from "./header.js";
import { health } from "./health.js";
import { closeInspector } from "./inspector.js";
import { on, watch } from "./live.js";
import { overview } from "./overview.js";
import { trends } from "./trends.js";
import { variableList } from "./variables.js";

/** @type {Record<string, (context: Context) => View | Promise<View>>} */
const VIEWS = { overview, alarms, diagram, code, variables: variableList, trends, health };
let current = new AbortController();

/** A redraw that the user did not ask for `keepsInspector`. */
async function show(keepsInspector = false) {
  current.abort();
  current = new AbortController();
  const [wanted, query] = location.hash.slice(1).split("?");
  /** @type {Context} */
  const context = { parameters: new URLSearchParams(query), watchers: [], again: () => show(), signal: current.signal };
  const name = Object.hasOwn(VIEWS, wanted) ? wanted : "overview";
  for (const link of byId("tabs").querySelectorAll("a")) link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
  /** @type {View} */
  const view = await get("session")
    .then((who) => Object.assign(session, who) && VIEWS[name](context))
    .catch((error) => ({
      content: html("p", { class: "empty" }, error.status === 401 ? "Log in to see this plant." : error.message),
    }));
  if (context.signal.aborted) return;
  byId("account").hidden = !session.has_users;
  byId("account").textContent = session.user ? `Log out ${session.user}` : "Log in";
  const [hadFocus, inspected] = [byId("view").parentElement?.contains(document.activeElement), closeInspector()];
  byId("view").replaceChildren(...nodes(view.content));
  if (hadFocus) byId("view").focus();
  watch("view", context.watchers);
  view.shown?.(keepsInspector ? inspected : null);
}

keepHeader();
on("changed", () => show(true));
on("unauthorized", () => {
  Object.assign(session, { authorization: null, user: null, has_users: true });
  byId("account").hidden = false;
  byId("account").textContent = "Log in";
  logIn(show);
});
byId("account").addEventListener("click", () => (session.user ? location.reload() : logIn(show)));

const theme = document.documentElement.style;
theme.colorScheme = localStorage.getItem("theme") ?? "";
byId("theme").addEventListener("click", () => {
  const isDark = theme.colorScheme ? theme.colorScheme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  theme.colorScheme = isDark ? "light" : "dark";
  localStorage.setItem("theme", theme.colorScheme);
});
addEventListener("hashchange", () => show());
show();
