// What a block's author says of it: the first paragraph, and the rest folded away.

import { html } from "./dom.js";

/** Text between backticks is code. @param {string} text */
const paragraph = (text) =>
  html(
    "p",
    {},
    text.split("`").map((part, at) => (at % 2 ? html("code", {}, part) : part)),
  );

/** @param {string} doc */
export function docs(doc) {
  const parts = doc.split(/^\s*```.*$/m).flatMap((part, at) =>
    at % 2
      ? [/** @type {HTMLElement} */ (html("pre", {}, part.trim()))]
      : part
          .split(/\n\s*\n/)
          .filter((each) => each.trim())
          .map(paragraph),
  );
  const rest = parts.length > 1 && html("details", {}, html("summary", {}, "More"), parts.slice(1));
  return parts.length > 0 && html("div", { class: "doc" }, parts[0], rest);
}
