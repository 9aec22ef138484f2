// The ticket's fields: what each starts as for a book, and how they become a trade.

import { amount, decimal, number } from "./format.js";
import { request } from "./monitor.js";
import { chosen, state, withQuery } from "./state.js";

const SWAP = ["index", "side", "notional", "start", "end", "rate"];
const CAP = ["index", "position", "notional", "start", "end", "strike"];
const SLIGHT_RATE = 0.001; // one below this may be a decimal, typed in a field of per cent

export const KINDS = {
  swap: ["Swap", SWAP],
  bond: ["Bond", ["curve", "face", "start", "end", "coupon"]],
  stir_future: ["Short-rate future", ["contract", "month", "lots", "price"]],
  swaption: ["Swaption", ["position", "expiry", ...SWAP]],
  fra: ["FRA", SWAP],
  cap: ["Cap", CAP],
  floor: ["Floor", CAP],
  lines: ["Pasted JSON Lines", []],
};
const FIELDS = {
  index: { label: "Index" },
  curve: { label: "Curve" },
  contract: { label: "Contract" },
  side: {
    label: "Side",
    options: [
      ["receive", "Receive fixed"],
      ["pay", "Pay fixed"],
    ],
  },
  position: {
    label: "Position",
    options: [
      ["long", "Long"],
      ["short", "Short"],
    ],
  },
  notional: { label: "Notional", hint: "Such as 25m", read: amount },
  face: { label: "Face", hint: "Negative for a short", read: amount },
  lots: { label: "Lots", hint: "Negative for a short", read: (text, label) => decimal(text, label, "250") },
  price: { label: "Price", hint: "Such as 95.875", read: (text, label) => decimal(text, label, "95.875") },
  rate: { label: "Fixed rate, %", hint: "Such as 4.25", read: inPercent },
  coupon: { label: "Coupon, %", hint: "Such as 4.25", read: inPercent },
  strike: { label: "Strike, %", hint: "Such as 4.25", read: inPercent },
  month: { label: "Month", hint: "Such as 2025-06" },
  expiry: { label: "Expiry", hint: "Date, or tenor from today", first: "1Y" },
  start: { label: "Start", first: "spot" },
  end: { label: "End", hint: "Date, or tenor from start", first: "10Y" },
};

export const marketPath = (date) => withQuery("/session", { date });

function inPercent(text, label, { rate_range: [low, high] }) {
  const rate = Number((decimal(text.replace(/ ?%$/, ""), label, "4.25") / 100).toPrecision(12));
  if (rate >= low && rate <= high) return rate;
  const range = `${number(100 * low)}% to ${number(100 * high)}%`;
  throw new Error(`${label}: ${text} is outside ${range}; the field is in per cent, so 4.25 is 4.25%`);
}

/** Of each curve in a node, the sum of its deltas' sizes. */
export function weightsOf(risk, node) {
  const deltas = { ...node.delta, ...node.basis_delta };
  const weight = (curve) =>
    Object.keys(curve.quotes).reduce((sum, quote) => sum + Math.abs(deltas[quote] ?? 0), 0);
  return new Map(Object.entries(risk.curves).map(([name, curve]) => [name, weight(curve)]));
}

/** What the field may name. It starts in the currency of the book's largest risk, or else empty. */
function choiceOf(name, kind, { curves, contracts }, weights) {
  const weight = (curve) => weights.get(curve) ?? 0;
  const ranked = Object.keys(curves).sort((a, b) => weight(b) - weight(a));
  const currency = weight(ranked[0]) ? curves[ranked[0]].currency : state.risk.currency;
  const indices = ranked.filter((curve) => curves[curve].spot && (kind !== "fra" || curves[curve].tenor));
  const names = {
    index: indices,
    curve: [...ranked.filter((curve) => !curves[curve].spot), ...indices],
    contract: ranked.flatMap((curve) => Object.keys(contracts).filter((key) => contracts[key] === curve)),
  }[name];
  const first = names.find((key) => curves[name === "contract" ? contracts[key] : key].currency === currency);
  const options = names.toSorted().map((key) => [key, key]);
  if (first) return { first, options };
  const hint =
    kind === "fra"
      ? `${currency} has no term index; check a one-period swap`
      : `None in ${currency} is configured`;
  return { options: [["", "Choose…"], ...options], hint };
}

/** The kind's fields by name, each with the `value` that it shows and the `key` that an edit goes under. */
export function fieldsOf(kind, market, weights) {
  const fields = {};
  for (const name of KINDS[kind][1]) {
    const { spot, tenor } = market.curves[fields.index?.value] ?? {};
    const field = { ...FIELDS[name], key: name === "start" || name === "end" ? `${kind} ${name}` : name };
    if (["index", "curve", "contract"].includes(name))
      Object.assign(field, choiceOf(name, kind, market, weights));
    else if (name === "end" && kind === "fra") field.first = tenor ?? "3M";
    else if (name === "start" && kind === "bond")
      Object.assign(field, { first: state.risk.date, hint: "Date, or tenor from today" });
    else if (name === "start") {
      const when = kind === "swaption" ? " after expiry" : spot ? ` (${spot})` : "";
      field.hint = `Spot${when}, date, or tenor from spot`;
    }
    const typed = chosen(`ticket ${field.key}`);
    const isOffered = !field.options || field.options.some(([key]) => key === typed);
    field.value = (isOffered ? typed : null) ?? field.first ?? field.options?.[0][0] ?? "";
    fields[name] = field;
  }
  return fields;
}

/** A tenor gives an unadjusted date, held to the month's last day. */
function dateOf(text, label, from) {
  const [, size, step] = /^(\d{1,3})([DWMY])$/.exec(text.toUpperCase()) ?? [];
  if (!step) {
    if (new Date(text).toJSON()?.slice(0, 10) === text) return text;
    throw new Error(`${label}: “${text}” is no date or tenor; write one like 2035-02-12 or 10Y`);
  }
  const date = new Date(from);
  const [year, month, day] = [
    date.getUTCFullYear(),
    date.getUTCMonth() + size * ({ M: 1, Y: 12 }[step] ?? 0),
    date.getUTCDate(),
  ];
  const within = Math.min(day, new Date(Date.UTC(year, month + 1, 0)).getUTCDate());
  return new Date(Date.UTC(year, month, within + size * ({ D: 1, W: 7 }[step] ?? 0)))
    .toISOString()
    .slice(0, 10);
}

/** Days count from the day of dealing, as in T+2, and longer tenors from its spot. */
async function startOf(text, { index, expiry: dealt = state.risk.date }) {
  if (!index || /D$/i.test(text)) return dateOf(text, "Start", dealt);
  const { spot } = (await (await request(marketPath(dealt))).json()).market.curves[index];
  return text.toLowerCase() === "spot" ? spot : dateOf(text, "Start", spot);
}

/** The trade that a form's values describe, and warnings of any that look like slips. */
export async function tradeOf(kind, given, market) {
  const [terms, warnings] = [{}, []];
  for (const name of KINDS[kind][1]) {
    const { label, read = (text) => text } = FIELDS[name];
    const text = given[name].trim();
    if (name === "start") terms.start = await startOf(text, terms);
    else if (name === "expiry") terms.expiry = dateOf(text, label, state.risk.date);
    else if (name === "end") terms.end = dateOf(text, label, terms.start);
    else terms[name] = read(text, label, market);
    if (read === inPercent && terms[name] && Math.abs(terms[name]) < SLIGHT_RATE && !text.endsWith("%"))
      warnings.push(`${label}: ${text} was read as ${text}%, since the field is in per cent`);
  }
  const { position, expiry, ...swap } = terms;
  const instrument =
    kind === "swaption" ? { kind, position, expiry, swap: { kind: "swap", ...swap } } : { kind, ...terms };
  // Whoever books what was checked must not thereby spoil the next check.
  const id = `what-if-${crypto.getRandomValues(new BigUint64Array(1))[0].toString(16)}`;
  return { trade: { type: "trade", id, version: 1, book: given.book.trim(), instrument }, warnings };
}
