// Figures, times and names as text. What is not known is a dash, never a zero.

import { isSound, state } from "./state.js";

export const UNKNOWN = "—";

const described = (measure) => (measure === "pnl" ? { label: "P&L" } : state.session.measures[measure]);
const formats = new Map();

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

/** A name at its start keeps its case. */
export function sentence(text) {
  return text.replace(/^[a-z](?=[a-z]* )/, (first) => first.toUpperCase()) + (/[.?]$/.test(text) ? "" : ".");
}

export function bounds({ min, max, measure }) {
  if (min == null || (max != null && described(measure)?.is_loss)) return `≤ ${number(max)}`;
  if (max == null) return `≥ ${number(min)}`;
  return min === -max ? `±${number(max)}` : `${number(min)} to ${number(max)}`;
}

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

/** Takes 25000000, 25,000,000, 25m, 1.5bn or 300k. Throws an error that names the field. */
export function amount(text, label) {
  const found = /^([-+]?(?:\d{1,3}(?:,\d{3})+|\d*)(?:\.\d+)?) ?(k|m|bn)?$/i.exec(
    text.trim().replace("−", "-"),
  );
  if (!found || !/\d/.test(found[1]))
    throw new Error(`${label}: “${text}” is no number; write one like 4.25, 250,000 or 25m`);
  return Number(`${found[1].replaceAll(",", "")}e${{ k: 3, m: 6, bn: 9 }[found[2]?.toLowerCase()] ?? 0}`);
}
