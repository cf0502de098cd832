// A search box for names.

import { search } from "./api.js";
import { html } from "./dom.js";

export function finder(label, choose) {
  const names = html("datalist", { id: "names" });
  const oninput = async () => {
    const found = await search(input.value, 20);
    names.replaceChildren(...found.variables.map((each) => html("option", { value: each.name })));
  };
  const input = html("input", { type: "search", list: "names", placeholder: label, "aria-label": label, oninput });
  const onsubmit = async (event) => {
    event.preventDefault();
    const { variables } = await search(input.value, 200);
    const found = variables.find((each) => each.name.toLowerCase() === input.value.toLowerCase()) ?? variables[0];
    input.setCustomValidity(found ? "" : "Nothing has such a name");
    if (found) choose(found.name);
    else input.reportValidity();
    input.setCustomValidity("");
  };
  return html("form", { onsubmit, novalidate: "" }, input, names);
}
