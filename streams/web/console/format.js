// Figures, times and names as text. What is not known is a dash, never a zero.

import { isSound, state } from "./state.js";

export const UNKNOWN = "—";

const described = (measure) => (measure === "pnl" ? { label: "P&L" } : state.session.measures[measure]);
const formats = new Map();
const STAMP = /\b(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(?:Z| UTC|([-+]\d\d:\d\d))/g;
const NUMBER = /^([-+]?(?:\d{1,3}(?:,\d{3})+|\d*)(?:\.\d+)?) ?([a-z]*)$/;

function kept(name, make) {
  if (!formats.has(name)) formats.set(name, make());
  return formats.get(name);
}

export function number(value, digits = 0, signDisplay = "negative") {
  if (!Number.isFinite(value)) return UNKNOWN;
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay };
  return kept(digits + signDisplay, () => new Intl.NumberFormat("en-US", options))
    .format(value)
    .replace("-", "−");
}

export const signed = (value, digits = 0) => number(value, digits, "exceptZero");
export const percent = (share, digits = 1) => (share == null ? UNKNOWN : `${number(100 * share, digits)}%`);
export const count = (n, one, many = `${one}s`) => `${number(n)} ${n === 1 ? one : many}`;
export const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
export const measureName = (measure) => described(measure)?.label ?? measure;
export const unit = (measure) => state.risk.currency + (described(measure)?.per ? `/${described(measure).per}` : "");
export const limitName = (id, bucket) => (bucket ? `${id} · ${bucket}` : id);

export const some = (names) =>
  names.slice(0, 3).join(", ") + (names.length > 3 ? ` and ${number(names.length - 3)} more` : "");

/** One of the monitor's texts. A name at its start keeps its case. */
export function sentence(text) {
  const begun = inZone(text).replace(/^[a-z](?=[a-z]* )/, (first) => first.toUpperCase());
  return begun + (/[.?]$/.test(text) ? "" : ".");
}

/** The monitor writes its texts' times in UTC, and the page shows every time in the configured zone. */
export function inZone(text) {
  if (!state.session) return text;
  return text.replace(STAMP, (stamp, day, clock, offset = "Z") => {
    const when = Date.parse(`${day}T${clock}${offset}`);
    return Number.isNaN(when) ? stamp : time(when).slice(0, clock.length > 5 ? undefined : -3);
  });
}

export function bounds({ min, max, measure }) {
  if (min == null || (max != null && min === -max && described(measure)?.is_loss)) return `≤ ${number(max)}`;
  if (max == null) return `≥ ${number(min)}`;
  return min === -max ? `±${number(max)}` : `${number(min)} to ${number(max)}`;
}

/** A share of an order. Rounding never makes it whole while some is still to come. */
export const filledShare = (share, isWhole) => percent(isWhole ? share : Math.min(share, 0.99), 0);

/** In the monitor's time zone, with the date unless it is the valuation date. */
export function time(when, { isBare = false } = {}) {
  if (when == null) return UNKNOWN;
  const timeZone = state.session.timezone;
  const format = kept(
    timeZone,
    () => new Intl.DateTimeFormat("sv-SE", { dateStyle: "short", timeStyle: "medium", timeZone }),
  );
  const [day, clock] = format.format(new Date(when)).split(" ");
  return isBare || day === state.risk?.date ? clock : `${day} ${clock}`;
}

export function duration(ms) {
  if (!Number.isFinite(ms)) return UNKNOWN;
  const seconds = Math.max(0, Math.floor(ms / 1000));
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} days`;
}

/** By the monitor's clock, since this machine's may be wrong and the events' may be in the past. */
export function age(when) {
  if (when == null || state.risk.time == null || !isSound()) return UNKNOWN;
  return duration(Date.parse(state.risk.time) - new Date(when));
}

/** A number with one of the `suffixes`, by which it is scaled. Throws an error that names the field. */
function scaled(text, label, suffixes, example) {
  const [, digits = "", suffix] = NUMBER.exec(text.trim().toLowerCase().replace("−", "-")) ?? [];
  if (!/\d/.test(digits) || (suffix && !Object.hasOwn(suffixes, suffix)))
    throw new Error(`${label}: “${text}” is not understood; write it like ${example}`);
  return Number((digits.replaceAll(",", "") * (suffixes[suffix] ?? 1)).toPrecision(15));
}

export const decimal = (text, label, example) => scaled(text, label, {}, example);
export const amount = (text, label) => scaled(text, label, { k: 1e3, m: 1e6, bn: 1e9 }, "250,000 or 25m");
export const hours = (text, label) =>
  scaled(text, label, { m: 1 / 60, min: 1 / 60, h: 1, d: 24 }, "4, 30m or 2d");
