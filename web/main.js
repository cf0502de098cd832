// Shows the view that the address names, and keeps the header true.

import { get, session } from "./api.js";
import { diagram } from "./diagram.js";
import { logIn } from "./dialogs.js";
import { byId, html } from "./dom.js";
import { health } from "./health.js";
import { closeInspector } from "./inspector.js";
import { events, watch } from "./live.js";
import { trends } from "./trends.js";
import { variables } from "./variables.js";

const VIEWS = { diagram, variables, trends, health };
let current = new AbortController();

// A redraw that the user did not ask for `keepsInspector`.
async function show({ keepsInspector } = {}) {
  current.abort();
  current = new AbortController();
  const [{ signal }, watchers, [wanted, query]] = [current, [], location.hash.slice(1).split("?")];
  const name = Object.hasOwn(VIEWS, wanted) ? wanted : "diagram";
  for (const link of document.querySelectorAll("nav a")) link.classList.toggle("current", link.hash === `#${name}`);
  let view;
  try {
    Object.assign(session, await get("session"));
    view = await VIEWS[name](new URLSearchParams(query), watchers, show, signal);
  } catch (error) {
    view = {
      content: html("p", { class: "empty" }, error.status === 401 ? "Log in to see this plant." : error.message),
    };
  }
  if (signal.aborted) return;
  byId("account").hidden = !session.has_users;
  byId("account").textContent = session.user ? `Log out ${session.user}` : "Log in";
  const inspected = closeInspector();
  byId("view").replaceChildren(...[view.content].flat());
  watch("view", watchers);
  view.shown?.(keepsInspector && inspected);
}

function showConnection(status, hasNotice) {
  document.body.classList.toggle("lost", !status);
  byId("notice").hidden = !hasNotice;
  byId("state").textContent = status?.state ?? "not connected";
  byId("state").className = `badge ${status?.state === "running" ? "on" : "bad"}`;
  byId("forces").hidden = !status?.forces;
  byId("forces").textContent = `◆ ${status?.forces} forced`;
  if (status) byId("plant").textContent = document.title = status.name;
}

events.addEventListener("status", ({ detail }) => showConnection(detail, false));
events.addEventListener("lost", () => showConnection(null, true));
events.addEventListener("changed", () => show({ keepsInspector: true }));
events.addEventListener("unauthorized", () => {
  Object.assign(session, { authorization: null, user: null, has_users: true });
  byId("account").hidden = false;
  byId("account").textContent = "Log in";
  showConnection(null, false);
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
addEventListener("hashchange", show);
show();
