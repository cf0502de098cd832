// A search box for names.

import { variables } from "./api.js";
import { html } from "./dom.js";

/** Declared variables and tags come first. @param {string} search */
async function matches(search) {
  const lists = await Promise.all([true, false].map((main) => variables({ search, main, limit: 100 })));
  return lists.flat().map((each) => each.name);
}

/** @param {string} label @param {(name: string) => unknown} choose */
export function finder(label, choose) {
  const names = html("datalist", { id: "names" });
  const oninput = async () => {
    const typed = input.value;
    const found = await matches(typed).catch(() => []);
    if (typed === input.value) names.replaceChildren(...found.slice(0, 20).map((value) => html("option", { value })));
  };
  const input = html("input", { type: "search", list: "names", placeholder: label, "aria-label": label, oninput });
  /** @param {Event} event */
  const onsubmit = async (event) => {
    event.preventDefault();
    const typed = input.value.trim().toLowerCase();
    const [found, [inside]] = await Promise.all([matches(typed), variables({ prefix: `${typed}.`, limit: 1 })]).catch(
      () => [[], []],
    );
    const name = found.find((each) => each.toLowerCase() === typed) ?? inside?.name ?? found[0];
    input.setCustomValidity(name ? "" : "Nothing has such a name");
    if (name) choose(name);
    else input.reportValidity();
    input.setCustomValidity("");
  };
  return html("form", { onsubmit, novalidate: "" }, input, names);
}
