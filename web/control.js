// An engineer's buttons: reload, stop and start.

import { post } from "./api.js";
import { ask, telling } from "./dialogs.js";
import { button, html, select } from "./dom.js";

const MOST_NAMES = 40;
const KINDS = {
  added: "Added",
  changed: "Changed",
  removed: "Removed",
  reset: "Losing their values",
  safe_values_owed: "Still owed their safe values",
};
/** @type {[string, string][]} */
const STARTS = [
  ["", "Where it left off, or after a fault with retained values only"],
  ["warm", "Warm: with retained values only"],
  ["cold", "Cold: with nothing, and a backup of the retained values"],
];

/** @param {Record<string, string[]>} changes */
function describe(changes) {
  const lists = Object.entries(KINDS).filter(([kind]) => changes[kind].length);
  const entries = lists.map(([kind, title]) => {
    const [names, rest] = [changes[kind].slice(0, MOST_NAMES), changes[kind].length - MOST_NAMES];
    return [html("dt", {}, title), html("dd", {}, names.join(", "), rest > 0 && ` and ${rest} more`)];
  });
  return [
    lists.length ? html("dl", {}, entries) : html("p", {}, "The files say the same as what is running."),
    changes.warnings.map((warning) => html("pre", {}, warning)),
  ];
}

async function reload() {
  const preview = await post("reload?dry_run=true");
  ask("Reload the config", describe(preview), "Reload", async () => {
    const done = await post("reload");
    // The files may have changed meanwhile, or a device may not have taken a safe value.
    if (JSON.stringify(done) !== JSON.stringify(preview)) ask("Reloaded, but not as it was shown", describe(done));
  });
}

function stop() {
  const why = "Every output gets its safe value. Devices are still polled, and clients served.";
  ask("Stop the logic", html("p", {}, why), "Stop", () => post("stop"));
}

function start() {
  const mode = select("Kind of start", STARTS, "", () => {});
  const content = [html("p", {}, "Outputs follow the logic again at once."), html("label", {}, "Start", mode)];
  ask("Start the logic", content, "Start", () => post(mode.value ? `start?mode=${mode.value}` : "start"));
}

/** @param {string} state */
export const controls = (state) =>
  html(
    "span",
    { class: "actions" },
    button("Reload…", telling("The config cannot be loaded", reload), { "data-key": "reload" }),
    state === "running"
      ? button("Stop…", stop, { "data-key": "stop" })
      : button("Start…", start, { "data-key": "start" }),
  );
