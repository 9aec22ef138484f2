// Line charts that stretch to their panel, and utilisation through the day.

import { h } from "./dom.js";
import { percent, time } from "./format.js";
import { answerTo } from "./monitor.js";
import { empty, onRequest, panel, waiting } from "./parts.js";
import { state, withQuery } from "./state.js";

const MOST_LINES = 5;
const MOST_ROWS_UNASKED = 300; // the monitor goes through every limit's history to answer
const MANY = "With this many limits it is loaded on request.";
const REFRESH_MS = 4000;
const TIME_STEPS = [2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 43200].map(
  (s) => s * 1000,
);

/** Round values from at or below `low` to at or above `high`. */
export function roundTicks(low, high) {
  const rough = (high - low || Math.abs(high) || 1) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((times) => times * power >= rough);
  const first = Math.floor(low / step);
  return Array.from(
    { length: Math.max(Math.ceil(high / step) - first, 1) + 1 },
    (_, n) => (first + n) * step,
  );
}

/** A series has a `name` and `points` of [x, y]; a null y leaves a gap. Ticks are [value, label]. */
export function lineChart(label, series, { span: [left, right], xTicks, yTicks, rule }) {
  const [low, high] = [yTicks[0][0], yTicks.at(-1)[0]];
  const x = (value) => (100 * (value - left)) / (right - left || 1);
  const y = (value) => 100 - (100 * (value - low)) / (high - low);
  const level = (value, kind) => h("line", { class: kind, x1: 0, x2: 100, y1: y(value), y2: y(value) });
  const step = ([at, value], n, all) =>
    value == null ? "" : `${all[n - 1]?.[1] == null ? "M" : "L"}${x(at).toFixed(2)} ${y(value).toFixed(2)}h0`;
  const lines = series.map(({ points }, n) =>
    h("path", { class: `series s${n}`, d: points.map(step).join("") }),
  );
  const grid = [yTicks.map(([value]) => level(value, "grid")), rule != null && level(rule, "rule")];
  const sample = (n) => h("svg", { viewBox: "0 0 24 4" }, h("path", { class: `series s${n}`, d: "M0 2H24" }));
  return h(
    "figure.chart",
    null,
    h(
      "div.plot",
      { style: { "margin-left": `${Math.max(...yTicks.map(([, text]) => text.length), 5) + 1}ch` } },
      h(
        "svg",
        { viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img", "aria-label": label },
        grid,
        lines,
      ),
      yTicks.map(([value, text]) => h("span.y", { style: { top: `${y(value)}%` } }, text)),
      xTicks.map(([value, text]) => h("span.x", { style: { left: `${x(value)}%` } }, text)),
    ),
    h(
      "figcaption",
      null,
      series.map(({ name }, n) => h("span", null, sample(n), name)),
    ),
  );
}

/** Of the limits `ids`, which lie at or under `node`, those with the highest peaks. */
export function utilisationPanel(node, ids) {
  const title = "Utilisation through the day";
  const path = withQuery("/utilisation", { node });
  if (!ids.length) return panel(title, {}, empty("No limit applies here."));
  const note = ids.length > MOST_LINES ? `the ${MOST_LINES} highest peaks` : "with each limit’s peak";
  const chart = (data) => utilisationChart(data, ids);
  if (state.risk.limits.length > MOST_ROWS_UNASKED)
    return onRequest(title, path, { note: "not live", why: MANY }, chart);
  const answer = answerTo(path, ({ at, took }) => Date.now() - at > Math.max(REFRESH_MS, 20 * took));
  return panel(title, { note }, waiting(answer) ?? chart(answer.data));
}

const peaks = new WeakMap();

function peakOf(shares) {
  if (!peaks.has(shares))
    peaks.set(
      shares,
      shares.reduce((most, share) => Math.max(most, share ?? -1), -1),
    );
  return peaks.get(shares);
}

function utilisationChart({ times, limits }, ids) {
  const known = ids.filter((id) => Object.hasOwn(limits, id) && peakOf(limits[id]) >= 0);
  const shown = known
    .sort((a, b) => peakOf(limits[b]) - peakOf(limits[a]))
    .slice(0, MOST_LINES)
    .sort();
  if (!shown.length) return empty("Nothing has been recorded yet today.");
  const at = times.map(Date.parse);
  const span = [at[0], Math.max(at.at(-1), at[0]) + 2000];
  // Each sample holds until the next.
  const held = (share, n) => [
    [at[n], share],
    [at[n + 1] ?? span[1], share],
  ];
  const series = shown.map((id) => ({
    name: `${id} ${percent(peakOf(limits[id]))}`,
    points: limits[id].flatMap(held),
  }));
  const step = TIME_STEPS.find((ms) => (span[1] - span[0]) / ms <= 5) ?? (span[1] - span[0]) / 4;
  const xTicks = [];
  for (let tick = Math.ceil(span[0] / step) * step; tick <= span[1]; tick += step) {
    xTicks.push([tick, time(tick, { isBare: true }).slice(0, step < 60000 ? 8 : 5)]);
  }
  const top = Math.max(...shown.map((id) => peakOf(limits[id])));
  const shares = top > 1.25 ? roundTicks(0, top) : [0, 0.25, 0.5, 0.75, 1, 1.25];
  const yTicks = shares.map((share) => [share, percent(share, 0)]);
  return lineChart("Utilisation through the day", series, { span, xTicks, yTicks, rule: 1 });
}
