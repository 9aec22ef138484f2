// The curves with their moves since the close, and the market's other inputs.

import { lineChart, roundTicks } from "./charts.js";
import { h } from "./dom.js";
import { UNKNOWN, age, number, percent, sentence, signed } from "./format.js";
import { bar, callout, dataBadge, facts, flag, panel, quiet, reachOf, stack, table } from "./parts.js";
import { isSound } from "./state.js";

const YEAR_MS = 365 * 86400000;
const YEAR_TICKS = [0.25, 1, 2, 5, 10, 20, 30, 50];

const isPrice = ({ name, value }) => name.startsWith("FX.") || Math.abs(value) >= 1;

/** The rate that a quote states or, for a future, implies. Other prices have none. */
function rateOf(quote, value) {
  if (value == null || !isPrice(quote)) return value;
  return /^[^.]+\.[^.]+\.\d{4}-\d\d$/.test(quote.name) ? 1 - value / 100 : null;
}

function quotesOf(input) {
  return Object.entries(input.quotes).map(([name, held]) => {
    const quote = { name, ...held };
    const [rate, closeRate] = [rateOf(quote, held.value), rateOf(quote, held.close)];
    return {
      ...quote,
      rate,
      closeRate,
      move: rate == null || closeRate == null ? null : 1e4 * (rate - closeRate),
    };
  });
}

const level = (quote, value) => (isPrice(quote) ? number(value, 4) : percent(value, 3));

/** The value in use, and under it any tick that waits to be confirmed. */
const nowColumn = (shown) => [
  isSound() ? "Now" : "Last seen",
  (quote) => [
    shown(quote, quote.value),
    quote.held != null &&
      h("div", null, flag(`held: ${shown(quote, quote.held)}`, "This tick is not used until it is confirmed")),
  ],
  "figure strong",
];

export const inputBadge = (input) => [
  dataBadge(isSound() ? input.status : "unknown"),
  input.closed && h("span.shut", { title: "Its quotes do not age until it opens" }, quiet("Market closed")),
];

function inputPanel(name, input, note, ...body) {
  const absent = Object.entries(input.absent).map(([quote, why]) => `${quote} is absent: ${why}`);
  return panel(
    name,
    { key: name, note, tools: inputBadge(input) },
    [...input.reasons, ...absent].slice(0, 6).map((reason) => callout("warn", sentence(reason))),
    body,
  );
}

export function curves(risk) {
  const others = Object.entries(risk.inputs).filter(
    ([, input]) => input.status !== "ok" || "mean_reversion" in input || quotesOf(input).length,
  );
  return h(
    "div.market",
    null,
    stack(
      Object.entries(risk.curves).map(([name, curve]) => curvePanel(name, curve, risk.date)),
      h(
        "div.flow",
        null,
        others.map(([name, input]) => otherPanel(name, input)),
      ),
    ),
  );
}

function curvePanel(name, curve, date) {
  const quotes = quotesOf(curve);
  const reach = reachOf(quotes.map((quote) => quote.move));
  const move = (quote) =>
    quote.close == null
      ? UNKNOWN
      : quote.move == null
        ? `${signed(quote.value - quote.close, 4)} in price`
        : signed(quote.move, 1);
  const columns = [
    ["Quote", (quote) => quote.name, "name"],
    nowColumn(level),
    ["Close", (quote) => level(quote, quote.close), "figure quiet"],
    ["Move, bp", move, "figure"],
    ["", (quote) => bar(quote.move, reach), "graphic"],
    ["Zero", (quote) => percent(quote.zero_rate, 3), "figure"],
    ["Forward", (quote) => percent(quote.forward_rate, 3), "figure"],
    ["Age", (quote) => age(quote.time), "figure quiet"],
  ];
  return inputPanel(
    name,
    curve,
    "moves are of the rate, since the last close",
    quotes.length > 0 &&
      h(
        "div.columns.inner",
        null,
        h("div", null, table(`curve ${name}`, columns, quotes)),
        chart(name, quotes, date),
      ),
  );
}

/** Time runs by its square root, or the short end would be a smudge. */
function chart(name, quotes, date) {
  const placed = quotes.filter((quote) => quote.node).sort((a, b) => a.node.localeCompare(b.node));
  const x = (quote) => Math.sqrt((Date.parse(quote.node) - Date.parse(date)) / YEAR_MS);
  const has = (quote, figure) =>
    quote[figure] != null && (figure === "zero_rate" || !/BASIS\./.test(quote.name)); // a spread is no level
  const series = [
    ["Quoted rate", "rate"],
    ["At the close", "closeRate"],
    ["Zero rate", "zero_rate"],
  ]
    .map(([label, figure]) => ({
      name: label,
      points: placed.filter((quote) => has(quote, figure)).map((quote) => [x(quote), quote[figure]]),
    }))
    .filter(({ points }) => points.length);
  const rates = series.flatMap(({ points }) => points.map(([, rate]) => rate));
  if (!rates.length) return null;
  const end = x(placed.at(-1)) * 1.01;
  return lineChart(`The curve ${name}`, series, {
    span: [0, end],
    xTicks: YEAR_TICKS.map((years) => [Math.sqrt(years), years < 1 ? `${12 * years}M` : `${years}Y`]).filter(
      ([at]) => at <= end,
    ),
    yTicks: roundTicks(Math.min(...rates) - 1e-4, Math.max(...rates) + 1e-4).map((rate) => [
      rate,
      percent(rate, 2),
    ]),
  });
}

/** A normal volatility in basis points, a lognormal one in per cent, and a price as it is. */
function inUnits(quote, value, shown = number) {
  if (value == null) return UNKNOWN;
  if (!/\.(SWAPTION|CAP)\./.test(quote.name)) return shown(value, 4);
  return quote.value < 0.05 ? `${shown(1e4 * value, 1)} bp` : `${shown(100 * value, 2)}%`;
}

function otherPanel(name, input) {
  const quotes = quotesOf(input);
  const move = (quote) => (quote.close == null ? UNKNOWN : inUnits(quote, quote.value - quote.close, signed));
  const columns = [
    ["Quote", (quote) => quote.name, "name"],
    nowColumn(inUnits),
    ["Close", (quote) => inUnits(quote, quote.close), "figure quiet"],
    ["Move", move, "figure"],
    ["Age", (quote) => age(quote.time), "figure quiet"],
  ];
  return inputPanel(
    name,
    input,
    null,
    quotes.length > 0 && table(`input ${name}`, columns, quotes, { page: 12 }),
    "mean_reversion" in input &&
      facts(
        ["Mean reversion", number(input.mean_reversion, 4)],
        [
          "Volatility",
          [input.volatility]
            .flat()
            .map((value) => number(value, 5))
            .join(", "),
        ],
      ),
  );
}
