// The table of variables: declared ones and tags first, and then the insides of blocks, folded away.

import { actions } from "./actions.js";
import { get, poll, request, variables } from "./api.js";
import { telling } from "./dialogs.js";
import { address, button, counted, download, hint, html, select, table } from "./dom.js";
import { watch } from "./live.js";
import { linkTo, liveReason, liveValue } from "./readings.js";

const ROWS = 200;
/** A stream takes only so many names. */
const MOST_UNFOLDED = 3;
const HEADINGS = ["Name", "Value", "~Type", "~Modbus", "~OPC UA", ""];
/** @type {[string, string][]} */
const FILTERS = [
  ["", "All values"],
  ["bad", "Bad or uncertain"],
  ["forced", "Forced"],
  ["writable", "Writable"],
];

/** @typedef {{ name: string, type: string, description: string | null }} Owner */

/** @param {Reading[]} list @param {Watcher[]} watchers */
function rowsOf(list, watchers) {
  /** @param {Reading} each */
  const row = (each) => [
    [linkTo(each.name), hint(each.description)],
    [liveValue(each.name, watchers), liveReason(each.name, watchers)],
    each.type,
    html("code", {}, each.modbus),
    html("code", {}, `ns=2;s=${each.name}`),
    actions(each, watchers),
  ];
  return list.length > 0 && table(HEADINGS, list.map(row));
}

/** @param {Owner[]} owners @param {Watcher[]} others */
function folders(owners, others) {
  /** @type {Map<HTMLDetailsElement, Watcher[]>} */
  const unfolded = new Map();
  /** @param {Owner} owner */
  const folder = ({ name, type, description }) => {
    const ontoggle = async () => {
      /** @type {Watcher[]} */
      const watchers = [];
      const list = node.open ? await variables({ prefix: `${name}.`, main: false, limit: ROWS }).catch(() => []) : [];
      if (!node.isConnected) return;
      body.replaceChildren(
        rowsOf(list, watchers) || "",
        list.length === ROWS ? hint("There are more. Search for them.") : "",
      );
      if (node.open) unfolded.set(node, watchers);
      else unfolded.delete(node);
      for (const old of [...unfolded.keys()].slice(0, -MOST_UNFOLDED)) old.open = false;
      watch("view", [...others, ...[...unfolded.values()].flat()]);
    };
    const body = html("div");
    const node = html(
      "details",
      { ontoggle },
      html("summary", {}, name, " ", hint([type, description].filter(Boolean).join(" · "))),
      body,
    );
    return node;
  };
  return owners.length > 0 && [html("h2", {}, "Inside blocks, devices and alarms"), owners.map(folder)];
}

/** @param {Context} context @returns {Promise<View>} */
export async function variableList({ parameters, signal }) {
  const filter = {
    search: parameters.get("search") ?? "",
    group: parameters.get("group") ?? "",
    only: parameters.get("only") ?? "",
  };
  const [list, count] = [html("div", { class: "scroll sheet variables" }), hint()];
  let [page, drawn] = [0, ""];
  /** @type {string[]} */
  const groups = (await get("groups")).groups;
  async function fill() {
    const { search, group, only } = filter;
    const [range, isNarrowed] = [{ group: group || undefined, offset: page * ROWS, limit: ROWS }, search || only];
    // Only these two change by themselves.
    const asked = JSON.stringify([filter, page]);
    if (drawn.startsWith(asked) && !["bad", "forced"].includes(only)) return;
    /** @type {[Reading[], Reading[], Owner[]]} */
    const [main, rest, owners] = await Promise.all([
      variables({ ...range, search, only: only || undefined, main: true }),
      isNarrowed ? variables({ ...range, search, only: only || undefined, main: false }) : [],
      isNarrowed ? [] : get("owners", range).then((found) => found.owners),
    ]);
    const wanted = asked + [...main, ...rest].map((each) => each.name);
    if (wanted === drawn || signal.aborted) return;
    if (!drawn.startsWith(asked)) list.scrollTo(0, 0);
    /** @type {Watcher[]} */
    const watchers = [];
    [drawn, previous.hidden, next.hidden] = [wanted, !page, ![main, rest, owners].some((each) => each.length === ROWS)];
    count.textContent = page || !next.hidden ? `Page ${page + 1}` : counted(main.length + rest.length, "variable");
    list.replaceChildren(html("div", {}, rowsOf([...main, ...rest], watchers), folders(owners, watchers)));
    watch("view", watchers);
  }
  let refresh = fill;
  /** @param {Partial<typeof filter>} change */
  const turnTo = (change, wantedPage = 0) => {
    page = wantedPage;
    history.replaceState(null, "", address("variables", Object.assign(filter, change)));
    refresh();
  };
  const [previous, next] = [
    button("Previous", () => turnTo({}, page - 1), { hidden: "" }),
    button("Next", () => turnTo({}, page + 1), { hidden: "" }),
  ];
  const save = async () => download(await (await request("map.csv")).blob(), "modbus-map.csv");
  const tools = html(
    "div",
    { class: "tools" },
    html("input", {
      type: "search",
      value: filter.search,
      placeholder: "Search",
      "aria-label": "Search",
      oninput: (event) => turnTo({ search: event.target.value }),
    }),
    groups.length > 0 &&
      select(
        "Group",
        ["", ...groups].map((group) => [group, group || "All groups"]),
        filter.group,
        (group) => turnTo({ group }),
      ),
    select("Show", FILTERS, filter.only, (only) => turnTo({ only })),
    count,
    previous,
    next,
    button("Modbus map (CSV)", telling("Download", save), { class: "end" }),
  );
  const shown = () => {
    refresh = poll(signal, fill);
  };
  return { content: [tools, list], shown };
}
