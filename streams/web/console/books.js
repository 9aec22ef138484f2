// The book hierarchy: beside the chosen node, and in brief for the first screen.

import { h } from "./dom.js";
import { number, percent, signed, unit } from "./format.js";
import { follow } from "./monitor.js";
import { nodeView } from "./node.js";
import { button, dataBadge, empty, filter, flag, limitBadge, nodeLink, panel, table } from "./parts.js";
import { choose, chosen } from "./state.js";
import { isUnder, parentOf, rootsOf, whole } from "./trust.js";

const OPEN_UP_TO = 40; // nodes; a larger hierarchy starts folded

export function books(risk, place) {
  const name = place.node ?? rootsOf(risk)[0];
  follow(name ?? null);
  const detail = risk.nodes.has(name)
    ? nodeView(risk, name)
    : empty(name ? `There is no node ${name} with trades that you may see.` : "There are no trades.");
  return h("div.split", null, hierarchy(risk, name), h("div.detail", { key: name }, detail));
}

function hierarchy(risk, current) {
  const { box, holds, isSet } = filter("nodes", "Find a node");
  const children = Map.groupBy(risk.nodes.keys(), parentOf);
  const isOpen = (name, depth) =>
    chosen(
      `open ${name}`,
      risk.nodes.size <= OPEN_UP_TO || !depth || (current !== name && isUnder(current, name)),
    );
  const walk = (name, depth) => {
    const open = children.has(name) ? isOpen(name, depth) : null;
    return [
      { name, depth, open },
      ...(open ? children.get(name).flatMap((child) => walk(child, depth + 1)) : []),
    ];
  };
  const rows = isSet
    ? [...risk.nodes.keys()].filter((name) => holds(name)).map((name) => ({ name, depth: 0, open: null }))
    : rootsOf(risk).flatMap((name) => walk(name, 0));
  const columns = [
    ["Node", (row) => branch(row, risk.nodes.get(row.name), risk.worstAt.get(row.name)), "name"],
    [
      ["DV01", h("small", null, unit("dv01"))],
      ({ name }) => number(whole(risk.nodes.get(name), risk.nodes.get(name).dv01)),
      "figure",
    ],
    worstColumn(risk, ({ name }) => name),
  ];
  const props = ({ name, open }) => ({
    "aria-current": name === current && "true",
    onkeydown: ({ key }) => {
      if (open !== null && /^Arrow(Left|Right)$/.test(key)) choose(`open ${name}`, key === "ArrowRight");
    },
  });
  return panel(
    "Books",
    { tools: box, class: "side" },
    table("tree", columns, rows, { key: (row) => row.name, props, page: 200 }),
  );
}

function worstColumn(risk, nameOf) {
  const mark = (row) =>
    row && h("span", { title: `${row.id}: ${row.state}` }, limitBadge(row, percent(row.utilisation, 0)));
  const heading = ["Worst limit", h("small", null, "here or below")];
  return [heading, (held) => mark(risk.worstAt.get(nameOf(held))), "figure"];
}

function branch({ name, depth, open }, node, worst) {
  const props = {
    class: "fold",
    off: false,
    tabindex: -1,
    "aria-expanded": String(open),
    "aria-label": `Books of ${name}`,
  };
  return h(
    "span.branch",
    { style: { "padding-left": `${depth * 0.8}rem` }, title: name },
    open === null ? h("span.fold") : button(open ? "▾" : "▸", () => choose(`open ${name}`, !open), props),
    nodeLink(name, depth ? name.slice(parentOf(name).length + 1) : name),
    ["stale", "incomplete"].includes(node.status) &&
      !(node.status === "stale" && worst?.status === "stale" && worst.state !== "unknown") &&
      flag(node.status),
  );
}

/** The top two levels of the hierarchy, with their totals. */
export function desks(risk) {
  const roots = new Set(rootsOf(risk));
  const top = [...risk.nodes].filter(([name]) => roots.has(name) || roots.has(parentOf(name)));
  const rows = top.filter(([, node]) => "pv" in node);
  const figure = (title, measure, read = (node) => node[measure], shown = number) => [
    [title, h("small", null, unit(measure))],
    ([, node]) => shown(whole(node, read(node))),
    "figure",
  ];
  const columns = [
    ["Node", ([name]) => nodeLink(name), "name"],
    worstColumn(risk, ([name]) => name),
    ["Data", ([, node]) => dataBadge(node.status)],
    figure("DV01", "dv01"),
    figure("Gamma", "gamma"),
    figure("Vega", "vega"),
    figure("Theta", "theta"),
    rows.some(([, node]) => "var" in node) && figure("VaR", "var"),
    figure("P&L", "pnl", (node) => node.pnl?.total, signed),
  ];
  const props = ([name]) => ({ class: roots.has(name) && "strong" });
  return panel(
    "Desks",
    { class: "desks", note: rows.length < top.length && `the first ${rows.length} of ${number(top.length)}` },
    table("desks", columns, rows, { key: ([name]) => name, props, none: "There are no trades." }),
  );
}
