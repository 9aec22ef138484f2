// A node's vega and gamma as maps, and the trades that contribute most. The last two are made on request.

import { h } from "./dom.js";
import { count, measureName, number, unit, words } from "./format.js";
import { badge, bar, empty, nodeLink, onRequest, panel, reachOf, select, table } from "./parts.js";
import { choose, chosen, withQuery } from "./state.js";
import { isWhole } from "./trust.js";

const MOST_QUOTES = 12; // across a gamma map
const MOST_TRADES = 15;
const YEARS = { D: 1 / 365, W: 7 / 365, M: 1 / 12, Y: 1 };

const years = (tenor) =>
  [...tenor.matchAll(/(\d+)([DWMY])/g)].reduce((sum, [, size, step]) => sum + size * YEARS[step], 0);
const tenors = (names) => [...new Set(names)].sort((a, b) => years(a) - years(b));

/** Every cell has its signed figure, so the shading is only a guide. */
function heatMap(corner, rows, columns, valueAt, { digits = 0, heading = (name) => name } = {}) {
  const reach = reachOf(rows.flatMap((row) => columns.map((column) => valueAt(row, column))));
  const cell = (value) =>
    h(
      "td.figure.heat",
      {
        class: value < 0 && "negative",
        style: { "--heat": `${reach && value ? Math.round(45 * Math.sqrt(Math.abs(value) / reach)) : 0}%` },
      },
      value === undefined ? "" : number(value, digits),
    );
  const head = h(
    "tr",
    null,
    h("th", null, corner),
    columns.map((name) => h("th.figure", { scope: "col", title: name }, heading(name))),
  );
  const line = (row) =>
    h(
      "tr",
      null,
      h("th", { scope: "row" }, row),
      columns.map((column) => cell(valueAt(row, column))),
    );
  return h(
    "div.scroll",
    null,
    h("table.map", null, h("thead", null, head), h("tbody", null, rows.map(line))),
  );
}

export function vegaMap(node) {
  const quotes = Object.entries(node.vega_by_quote).map(([name, value]) => {
    const [, surface, expiry, tenor] = /^(.+\.SWAPTION)\.([^.]+)\.([^.]+)/.exec(name) ?? [];
    return { name, value, surface, expiry, tenor };
  });
  if (!quotes.length) return null;
  const surfaces = [
    ...Map.groupBy(
      quotes.filter((quote) => quote.surface),
      (quote) => quote.surface,
    ),
  ].map(([surface, held]) => {
    const cells = Map.groupBy(held, (quote) => `${quote.expiry} ${quote.tenor}`);
    const sum = (expiry, tenor) =>
      cells.get(`${expiry} ${tenor}`)?.reduce((total, quote) => total + quote.value, 0);
    return heatMap(
      surface,
      tenors(held.map((quote) => quote.expiry)),
      tenors(held.map((quote) => quote.tenor)),
      sum,
    );
  });
  const reach = reachOf(quotes.map((quote) => quote.value));
  const columns = [
    ["Quote", (quote) => quote.name, "name"],
    [unit("vega"), (quote) => number(quote.value), "figure"],
    ["", (quote) => bar(quote.value, reach), "graphic"],
  ];
  quotes.sort((a, b) => Math.abs(b.value) - Math.abs(a.value));
  return panel(
    "Vega map",
    { note: `${unit("vega")}; expiry down, tenor across, strikes summed` },
    surfaces,
    table("vega", columns, quotes, { page: 6 }),
  );
}

export function gammaMap(name) {
  const path = withQuery("/risk", { cross_gamma: true, node: name });
  return onRequest("Gamma map", path, { note: `${unit("gamma")}, not live` }, ({ nodes }) => {
    if (!isWhole(nodes[name])) return empty("Unknown: the node was not complete.");
    const matrix = nodes[name].cross_gamma;
    const size = (quote) => reachOf(Object.values(matrix[quote]));
    const held = Object.keys(matrix).filter((quote) => size(quote) >= 0.05);
    const largest = new Set(held.toSorted((a, b) => size(b) - size(a)).slice(0, MOST_QUOTES));
    const quotes = held.filter((quote) => largest.has(quote));
    if (!quotes.length) return empty("No pair of quotes has a gamma of 0.05 or more.");
    const heading = (quote) => [
      quote.split(".").slice(2).join("."),
      quote.split(".", 2).map((part) => h("small", null, part)),
    ];
    return [
      heatMap("Quote", quotes, quotes, (a, b) => matrix[a][b], { digits: 1, heading }),
      held.length > quotes.length &&
        empty(`The ${quotes.length} largest of ${held.length} quotes with gamma.`),
    ];
  });
}

export function largestTrades(name, node) {
  const ladders = {
    delta: node.delta,
    key_rate: node.key_rate,
    basis_delta: node.basis_delta,
    fx_delta: node.fx_delta,
    vega: node.vega_by_quote,
  };
  const options = [
    ...["dv01", "gamma", "vega", "theta", "pv"].map((measure) => [measure, measureName(measure)]),
    ...Object.entries(ladders).flatMap(([measure, ladder]) =>
      Object.keys(ladder).map((bucket) => [`${measure} ${bucket}`, `${measureName(measure)} ${bucket}`]),
    ),
  ];
  const pathOf = (option) =>
    withQuery("/trades", {
      node: name,
      measure: option.split(" ")[0],
      bucket: option.split(" ")[1],
      most: MOST_TRADES,
    });
  const option = chosen(`ranked ${name}`, "dv01");
  const tools = select("Rank by", options, option, (picked) => choose(`ranked ${name}`, picked));
  return onRequest("Largest trades", pathOf(option), { tools }, (found) => {
    const reach = reachOf(found.trades.map((trade) => trade.value));
    const columns = [
      ["Trade", (trade) => trade.id, "name"],
      ["Kind", (trade) => words(trade.kind), "quiet"],
      ["Book", (trade) => nodeLink(trade.book, trade.book.slice(name.length + 1) || name), "name"],
      [
        unit(found.measure),
        (trade) => (trade.status === "unpriced" ? badge("unpriced") : number(trade.value)),
        "figure",
      ],
      ["", (trade) => bar(trade.value, reach), "graphic"],
    ];
    return [
      table("trades", columns, found.trades),
      empty(`Of ${count(found.count, "trade")}. This list is not live.`),
    ];
  });
}
