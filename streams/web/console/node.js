// One node: its totals, its ladders against their limits, and its VaR and stress.

import { utilisationPanel } from "./charts.js";
import { h } from "./dom.js";
import {
  bounds,
  count,
  inZone,
  measureName,
  number,
  percent,
  sentence,
  signed,
  time,
  unit,
  words,
} from "./format.js";
import { gammaMap, largestTrades, vegaMap } from "./maps.js";
import {
  bar,
  button,
  callout,
  dataBadge,
  empty,
  headed,
  limitBadge,
  limitTable,
  nodeLink,
  panel,
  reachOf,
  table,
  tile,
  toneOf,
} from "./parts.js";
import { choose, chosen, isSound } from "./state.js";
import { isUnder, isWhole, whole } from "./trust.js";

const MOST_CAUTIONS = 4; // the overview lists them all

/** Of the most pressing limit at or under a node. */
function limitNews(row, node) {
  if (row.state === "ok") return "Limits OK";
  return `Limit ${row.node === node ? "" : "below "}${row.state === "unknown" ? "" : "in "}${row.state}`;
}

export function nodeView(risk, name) {
  const node = risk.nodes.get(name);
  const limits = risk.limitsAt.get(name) ?? [];
  const mayPeek = node.status === "incomplete";
  const isPartial = mayPeek && chosen(`partial ${name}`, false);
  const below = limits.length ? limits : risk.limits.filter((row) => isUnder(row.node, name));
  const worst = risk.worstAt.get(name);
  const cautions = risk.cautions.filter(({ node: at }) => at !== null && isUnder(at, name));
  const total = (measure, value = node[measure], shown = number) =>
    tile(measureName(measure), shown(whole(node, value)), unit(measure));
  const peek = button(isPartial ? "Hide the partial sums" : "Show the partial sums", () =>
    choose(`partial ${name}`, !isPartial),
  );
  return [
    h(
      "div.line.heading",
      null,
      h("h1", null, name),
      worst && h("span", null, limitBadge(worst, limitNews(worst, name))),
      dataBadge(node.status),
      node.trades != null && h("span.quiet", null, count(node.trades, "live trade")),
    ),
    node.status === "stale" && headed("warn", "Its figures rest on stale data", node.reasons.map(sentence)),
    cautions.length > 0 &&
      headed(
        "warn",
        count(cautions.length, "caution"),
        cautions.slice(0, MOST_CAUTIONS).map(({ text }) => sentence(text)),
      ),
    mayPeek &&
      callout(
        "bad",
        h(
          "p",
          null,
          "Some trades are left out, so this node’s figures are unknown. ",
          node.reasons.map(sentence).join(" "),
        ),
        peek,
      ),
    h(
      "div.tiles.small",
      null,
      ["pv", "dv01", "gamma", "vega", "theta"].map((measure) => total(measure)),
      "var" in node && total("var"),
      total("pnl", node.pnl?.total, signed),
    ),
    below.length > 0 &&
      panel(
        limits.length ? "Limits" : "Limits below",
        {},
        limitTable("node limits", below, { hasNode: !limits.length, page: 4 }),
      ),
    h(
      "div.flow",
      null,
      node.delta &&
        (isWhole(node) || isPartial) &&
        h("div.contents", { class: isPartial && "partial" }, sensitivities(name, node, limits)),
      node.delta &&
        isWhole(node) && [
          explain(node),
          "var" in node && valueAtRisk(node),
          node.stress && ladder("stress", "Scenario", node, limits),
        ],
      utilisationPanel(name, [...new Set(below.map((row) => row.id))]),
      node.delta && isSound() && largestTrades(name, node),
    ),
    isWhole(node) && gammaMap(name),
  ];
}

function sensitivities(name, node, limits) {
  const kinds = [
    ["delta", "Quote"],
    ["key_rate", "Tenor"],
    ["basis_delta", "Quote"],
    ["fx_delta", "Currency"],
  ];
  return [kinds.map(([measure, label]) => ladder(measure, label, node, limits)), vegaMap(node)];
}

/** A bucket with several limits is drawn against the most pressing. */
function ladder(measure, label, node, limits) {
  const own = Map.groupBy(
    limits.filter((row) => row.measure === measure && row.bucket),
    (row) => row.bucket,
  );
  const figures = new Map(Object.entries(node[measure]));
  const rows = [...new Set([...figures.keys(), ...own.keys()])].map((bucket) => ({
    bucket,
    value: figures.get(bucket),
    limit: own.get(bucket)?.[0],
  }));
  if (!rows.length) return null;
  const reach = reachOf(rows.flatMap(({ value, limit }) => [value, limit?.min, limit?.max]));
  const drawn = ({ value, limit }) =>
    bar(value, reach, limit && { marks: [limit.min, limit.max], tone: toneOf(limit.state) });
  const columns = [
    [label, (row) => row.bucket, "name"],
    [unit(measure), (row) => number(row.value), "figure"],
    ["", drawn, "graphic"],
    own.size > 0 && ["Bound", ({ limit }) => limit && bounds(limit), "figure quiet"],
    own.size > 0 && [
      "Used",
      ({ limit }) => limit && limitBadge(limit, percent(limit.utilisation, 0)),
      "figure",
    ],
  ];
  const lacking = new Set(
    Object.entries(node.unavailable)
      .filter(([key]) => key.startsWith(`${measure}.`))
      .map(([, why]) => why),
  );
  const title = { delta: "Delta ladder", key_rate: "Key rates" }[measure] ?? measureName(measure);
  const note = measure === "stress" ? "P&L if it happened now" : own.size > 0 && "ticks mark the limits";
  return panel(
    title,
    { note },
    table(measure, columns, rows),
    [...lacking].map((why) => empty(inZone(`Unknown: ${why}.`))),
  );
}

function shares(name, label, entries, total) {
  const reach = reachOf(entries.map(([, value]) => value));
  const columns = [
    [label, ([key]) => key, "name"],
    [unit("pnl"), ([, value]) => signed(value), "figure"],
    ["", (entry) => entry !== total && bar(entry[1], reach), "graphic"],
  ];
  return table(name, columns, entries, { total, page: total ? entries.length : 6 });
}

const largestFirst = (entries) => entries.sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]));

function explain({ pnl, unavailable }) {
  if (!pnl) return panel("P&L explain", {}, empty(inZone(`Unknown: ${unavailable.pnl}.`)));
  const { since, time: until, total, delta_by_quote: byQuote, ...named } = pnl;
  const parts = Object.entries(named).map(([part, value]) => [part === "fx" ? "FX" : words(part), value]);
  const quotes = largestFirst(Object.entries(byQuote));
  return panel(
    "P&L explain",
    { note: `from the close of ${since} to ${time(until)}`, class: "aligned" },
    shares("explain", "Part", parts, ["Total", total]),
    quotes.length > 0 && shares("explain by quote", "Delta, by quote", quotes),
  );
}

function valueAtRisk(node) {
  const detail = node.var_detail;
  const note = `one day, ${+(100 * detail.confidence).toFixed(3)}%, ${detail.method}`;
  if (node.var == null)
    return panel("Value at risk", { note }, empty(inZone(`Unknown: ${node.unavailable.var}.`)));
  const pairs = (name, label, entries, named = (key) => key) => {
    const reach = reachOf(entries.map(([, pair]) => pair.var));
    const columns = [
      [label, ([key]) => named(key), "name"],
      [`VaR, ${unit("var")}`, ([, pair]) => number(pair.var), "figure"],
      [`ES, ${unit("es")}`, ([, pair]) => number(pair.es), "figure"],
      ["", ([, pair]) => bar(pair.var, reach), "graphic"],
    ];
    return entries.length > 0 && table(name, columns, entries, { page: 6 });
  };
  const ranked = (parts) => Object.entries(parts).sort((a, b) => Math.abs(b[1].var) - Math.abs(a[1].var));
  const others = Object.entries(detail.methods).filter(([method]) => method !== detail.method);
  return panel(
    "Value at risk",
    { note, class: "aligned" },
    pairs("var", "Method", [[detail.method, node], ...others], words),
    pairs("var by book", "Contribution by book", ranked(detail.by_book), (key) => nodeLink(key)),
    pairs(
      "var by quote",
      "Contribution by quote",
      ranked({ ...detail.by_bucket, "Not linear": detail.non_linear }),
    ),
    detail.doubts.map((doubt) => callout("warn", sentence(doubt))),
    empty(
      `Contributions are of the full run at ${time(detail.time)}, on history from ${detail.history.join(" to ")}.` +
        (node.by_greeks ? ` Moved by Greeks alone: ${count(node.by_greeks, "trade")}.` : ""),
    ),
  );
}
