// The pieces that every view is made of.

import { h } from "./dom.js";
import {
  bounds,
  count,
  limitName,
  measureName,
  number,
  percent,
  sentence,
  some,
  time,
  unit,
  words,
} from "./format.js";
import { ask } from "./monitor.js";
import { choose, chosen, href, state } from "./state.js";

const PAGE = 100;
const MOST_REASONS = 4;
const DOUBTS = { stale: "stale", incomplete: "partial", unknown: "last seen" };
const FULL_SCALE = 1.25; // of a limit, across a meter
const SIGNS = { bad: "■", warn: "▲", unknown: "?", unearned: "?", good: "✓", busy: "●", over: "–" };
const TONES = {
  bad: ["breach", "incomplete", "missing", "escalated", "unpriced", "rejected", "silent"],
  warn: ["warning", "stale", "unacknowledged", "lapsed"],
  unknown: ["unknown"],
  unearned: ["unearned"],
  good: ["ok", "approved", "filled", "acknowledged"],
  busy: ["requested", "open", "proposed"],
};

export const toneOf = (name) => Object.keys(TONES).find((tone) => TONES[tone].includes(name)) ?? "over";

/** A state as a sign and a word as well as a colour. */
export function badge(name, text = name === "ok" ? "OK" : words(name)) {
  const tone = toneOf(name);
  return h("span.badge", { class: tone }, h("span.sign", { "aria-hidden": "true" }, SIGNS[tone]), text);
}

export const flag = (text, title) => h("span.flag", { title }, text);

/** The mark of a limit row or a proposal whose data is in doubt. */
export const doubtFlag = ({ status, reasons }) =>
  status in DOUBTS && flag(DOUBTS[status], reasons.map(sentence).join("\n") || null);

/** A limit's state. It is green only if the data that it rests on is good. */
export function limitBadge(row, text = row.state === "ok" ? "OK" : words(row.state)) {
  const isUnearned = row.state === "ok" && row.status !== "ok";
  return [badge(isUnearned ? "unearned" : row.state, text), row.state !== "unknown" && doubtFlag(row)];
}

/** The status of data. It says so, and is never green, so that it cannot pass for the state of a limit. */
export const dataBadge = (status) =>
  status === "ok" ? h("span.quiet.data", null, "Data OK") : badge(status, `Data ${status}`);

/** The first few of some texts, and the rest on request. */
export function reasonList(name, items) {
  const most = chosen(`reasons ${name}`, MOST_REASONS);
  const more = button(count(items.length - most, "more reason"), () => choose(`reasons ${name}`, most + PAGE), {
    off: false,
  });
  const shown = items.slice(0, most).map((item) => h("li", null, item));
  return items.length > 0 && h("ul.doubts", null, shown, items.length > most && h("li", null, more));
}

/** Each reason that some limit rows give, once, with the rows that give it. */
export function rowReasons(name, rows) {
  const pairs = rows.flatMap((row) => row.reasons.map((reason) => [reason, limitName(row.id, row.bucket)]));
  const items = [...Map.groupBy(pairs, ([reason]) => reason)].map(([reason, given]) => [
    sentence(reason),
    quiet(` ${some(given.map(([, limit]) => limit))}`),
  ]);
  return reasonList(name, items);
}

export function panel(title, { note, tools, ...props }, ...body) {
  const head = h(
    "header",
    null,
    h("h2", null, title),
    note && h("span.note", null, note),
    h("span.tools", null, tools),
  );
  return h("section.panel", { "aria-label": title, ...props }, head, body);
}

export const empty = (text) => h("p.empty", null, text);
export const callout = (tone, ...body) => h("div.callout", { class: tone }, body);
export const headed = (tone, heading, ...texts) =>
  callout(
    tone,
    h("div", null, h("strong", null, heading), texts.flat().map((text) => h("p", null, text))),
  );
export const stack = (...panels) => h("div.stack", null, panels);
export const quiet = (text) => h("span.quiet", null, text);
export const nodeLink = (node, text = node) => h("a", { href: href("books", { node }) }, text);
export const limitLink = (limit, bucket, name = limitName(limit, bucket)) =>
  h("a", { href: href("breaches", { limit, bucket }), title: name }, name);
export const noted = (note) =>
  note && [note.by || "the monitor", note.reason ? quiet(`: ${note.reason}`) : null];

/** One that is off can still hold the focus, and says why it is off. */
export function button(text, onclick, { off = state.lost && "The connection is lost", ...props } = {}) {
  const why = off ? { "aria-disabled": "true", title: off } : { onclick };
  return h("button", { type: "button", ...props, ...why }, text);
}

export function facts(...pairs) {
  return h(
    "dl.facts",
    null,
    pairs.map((pair) => pair && [h("dt", null, pair[0]), h("dd", null, pair[1])]),
  );
}

export function tile(label, value, note, props) {
  const parts = [h("span.label", null, label), h("strong", null, value), h("span.note", null, note)];
  return h(props?.href ? "a.tile" : "div.tile", props, parts);
}

export function field(label, props, hint) {
  const input = h("input", { autocomplete: "off", spellcheck: "false", ...props });
  return h("label.field", null, h("span", null, label), input, hint && h("small", null, hint));
}

export function select(label, options, value, onchoose, props) {
  const listed = options.map(([key, text]) => h("option", { key, value: key }, text));
  const onchange = (event) => onchoose(event.target.value);
  return h("select", { "aria-label": label, value, onchange, ...props }, listed);
}

/** A search box, and a test of whether some texts hold every word in it. */
export function filter(name, label) {
  const text = chosen(name, "");
  const terms = text.toLowerCase().split(/\s+/).filter(Boolean);
  const oninput = (event) => choose(name, event.target.value);
  return {
    isSet: terms.length > 0,
    box: h("input", {
      type: "search",
      "aria-label": label,
      placeholder: `${label}  ( / )`,
      value: text,
      oninput,
    }),
    holds: (...texts) => terms.every((term) => texts.some((held) => held?.toLowerCase().includes(term))),
  };
}

/** Each column is [heading, cell of a row, class]. Only a page of rows is drawn until more are asked for. */
export function table(name, columns, rows, { key, props, none = "None.", page = PAGE, total } = {}) {
  if (!rows.length) return empty(none);
  const most = chosen(`rows ${name}`, page);
  const shown = columns.filter(Boolean);
  const line = (row) => shown.map(([, cell, kind]) => h("td", { class: kind }, cell(row)));
  const head = h(
    "tr",
    null,
    shown.map(([title, , kind]) => h("th", { class: kind, scope: "col" }, title)),
  );
  const body = rows.slice(0, most).map((row) => h("tr", { key: key?.(row), ...props?.(row) }, line(row)));
  const more = button("Show more", () => choose(`rows ${name}`, most + PAGE), { off: false });
  const foot = total && h("tfoot", null, h("tr", null, line(total)));
  return [
    h("div.scroll", null, h("table", null, h("thead", null, head), h("tbody", null, body), foot)),
    rows.length > most && h("p.more", null, quiet(`${number(most)} of ${number(rows.length)} rows`), more),
  ];
}

export function meter({ utilisation, state: condition }) {
  const width = `${100 * Math.min(utilisation / FULL_SCALE, 1)}%`;
  const fill = utilisation != null && h("i", { class: toneOf(condition), style: { width } });
  return h("span.meter", { class: utilisation == null && "blind", "aria-hidden": "true" }, fill);
}

/** A bar from the middle, on a scale of ±`reach`, with a tick at each of `marks`. */
export function bar(value, reach, { marks = [], tone = "" } = {}) {
  const at = (x) => 50 + (reach ? 48 * (x / reach) : 0);
  const style = { left: `${Math.min(at(value), 50)}%`, width: `${Math.abs(at(value) - 50)}%` };
  const ticks = marks.map((mark) => mark != null && h("b", { style: { left: `${at(mark)}%` } }));
  const fill = value != null && h("i", { class: tone, style });
  return h("span.bar", { class: value == null && "blind", "aria-hidden": "true" }, fill, ticks);
}

export const reachOf = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value ?? 0)), 0);

export function limitTable(name, rows, { hasNode = true, ...options } = {}) {
  const columns = [
    ["State", (row) => limitBadge(row)],
    ["Limit", (row) => limitLink(row.id, row.bucket), "name"],
    hasNode && ["Node", (row) => nodeLink(row.node), "name"],
    ["Measure", (row) => measureName(row.measure), "quiet roomy"],
    ["Value", (row) => number(row.value), "figure"],
    ["Bound", bounds, "figure quiet"],
    ["Unit", (row) => unit(row.measure), "quiet"],
    ["Used", (row) => percent(row.utilisation), "figure strong"],
    ["", meter, "graphic"],
  ];
  const props = (row) => ({ class: row.state });
  return [table(name, columns, rows, { key: (row) => row.key, props, ...options }), rowReasons(name, rows)];
}

/** Limits as they are and as they would be. */
export function changeTable(name, before, after) {
  const pairs = after.map((row, n) => [before[n], row]);
  const most = (pair) => Math.max(...pair.map((row) => row.utilisation ?? 1));
  const used = (row) => (row.state === "unknown" ? { utilisation: null } : row);
  const value = (row) => number(used(row).value);
  const columns = [
    ["Limit", ([row]) => limitLink(row.id, row.bucket), "name"],
    ["Value before", ([row]) => value(row), "figure quiet roomy"],
    ["Value after", ([, row]) => value(row), "figure"],
    ["Unit", ([row]) => unit(row.measure), "quiet"],
    ["Before", ([row]) => percent(used(row).utilisation), "figure quiet"],
    ["After", ([, row]) => percent(used(row).utilisation), "figure strong"],
    ["", (pair) => pair.map((row) => meter(used(row))), "graphic pair"],
    ["State after", ([, row]) => limitBadge(row)],
  ];
  return table(
    name,
    columns,
    pairs.sort((a, b) => most(b) - most(a)),
    { page: 12, none: "No limit is affected." },
  );
}

/** What stands in for an answer that has not come, or null if it has. */
export function waiting(answer) {
  if (state.lost) return empty("Unknown while the connection is lost.");
  if (answer.error) return callout("warn", sentence(answer.error));
  return answer.data ? null : empty("Working it out…");
}

/** A panel whose answer costs the monitor too much to be kept live. */
export function onRequest(title, path, options, show) {
  const { note, tools, why = "It revalues the book, so it is made on request." } = options;
  const answer = state.answers.get(path);
  const load = button(
    answer?.data ? "Refresh" : "Load",
    () => ask(path),
    answer?.isPending ? { off: "It is being worked out" } : {},
  );
  const dated = [note, answer?.data?.time && `as of ${time(answer.data.time)}`].filter(Boolean).join("; ");
  const body = answer ? (waiting(answer) ?? show(answer.data)) : empty(why);
  return panel(title, { note: dated, tools: [tools, load] }, body);
}
