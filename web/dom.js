// Builds elements. Children that are strings become text, so nothing from the plant is ever markup.

import { query } from "./api.js";

/** @param {Child[]} children @returns {(Node | string)[]} */
export const nodes = (...children) => /** @type {any[]} */ (children).flat(9).filter((child) => child || child === 0);

/** @template {Element} E @param {E} node @param {Attributes} attributes @param {Child[]} children */
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.slice(2), value);
    else if (value !== false && value !== undefined) node.setAttribute(name, `${value}`);
  }
  for (const child of nodes(children)) node.append(child);
  return node;
}

/** @template {keyof HTMLElementTagNameMap} T @param {T} tag @param {Attributes} [attributes] @param {Child[]} children */
export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

/** @template {keyof SVGElementTagNameMap} T @param {T} tag @param {Attributes} [attributes] @param {Child[]} children */
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {Child} label @param {(event: MouseEvent) => unknown} onclick @param {Attributes} [attributes] */
export const button = (label, onclick, attributes = {}) =>
  html("button", { type: "button", onclick, ...attributes }, label);

/** @param {Child[]} children */
export const hint = (...children) => html("div", { class: "hint" }, children);

/** @param {string} title @param {Child[]} children */
export const card = (title, ...children) => html("article", { "aria-label": title }, html("h2", {}, title), children);

/** @param {string} text @param {number} length */
export const cut = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);

/** @param {number} count @param {string} word */
export const counted = (count, word) => `${count} ${word}${count === 1 ? "" : "s"}`;

/** A heading that begins with `~` is of a column that a narrow screen leaves out. @param {string[]} headings @param {Child[][]} rows */
export function table(headings, rows) {
  /** @param {"th" | "td"} tag @param {Child[]} cells */
  const row = (tag, cells) =>
    html(
      "tr",
      {},
      cells.map((cell, at) => html(tag, { class: headings[at].startsWith("~") && "wide" }, cell)),
    );
  const head = row(
    "th",
    headings.map((heading) => heading.replace("~", "")),
  );
  return html(
    "table",
    {},
    html("thead", {}, head),
    html(
      "tbody",
      {},
      rows.map((cells) => row("td", cells)),
    ),
  );
}

/** @param {string} label @param {[string, string][]} choices Values and their labels. @param {string} value @param {(value: string) => unknown} choose */
export function select(label, choices, value, choose) {
  const options = choices.map(([each, text]) => html("option", { value: each, selected: each === value }, text));
  return html("select", { "aria-label": label, onchange: (event) => choose(event.target.value) }, options);
}

/**
 * Makes `parent` look like `children`, and leaves alone what already does, so that a button stays under the finger and
 * keeps the focus. Whatever has a listener needs a `data-key` that says what it acts on.
 * @param {Element} parent @param {Child[]} children
 */
export function update(parent, ...children) {
  const focused = parent.contains(document.activeElement) && document.activeElement?.getAttribute("data-key");
  patch(parent, html("div", {}, children));
  if (!focused || parent.contains(document.activeElement)) return;
  const same = parent.querySelector(`[data-key="${CSS.escape(focused)}"]`);
  (same instanceof HTMLElement ? same : byId("view")).focus({ preventScroll: true });
}

/** @param {Node} old @param {Node} wanted */
function patch(old, wanted) {
  const [have, want] = [[...old.childNodes], [...wanted.childNodes]];
  want.forEach((child, at) => {
    if (!have[at]) old.appendChild(child);
    else if (!have[at].cloneNode().isEqualNode(child.cloneNode())) have[at].replaceWith(child);
    else patch(have[at], child);
  });
  for (const rest of have.slice(want.length)) rest.remove();
}

/** @param {string} view @param {Parameters<typeof query>[0]} [parameters] */
export const address = (view, parameters = {}) => `#${view}?${query(parameters)}`;

/** @param {Child} label @param {Parameters<typeof address>} place */
export const link = (label, ...place) => html("a", { href: address(...place) }, label);

/** @param {Parameters<typeof address>} place */
export function go(...place) {
  if (location.hash === address(...place)) dispatchEvent(new Event("hashchange"));
  else location.hash = address(...place);
}

/** @param {Blob} content @param {string} name */
export function download(content, name) {
  const href = URL.createObjectURL(content);
  html("a", { href, download: name }).click();
  URL.revokeObjectURL(href);
}
