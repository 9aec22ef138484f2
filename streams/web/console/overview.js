// The first screen: is anything in breach, and can the numbers be trusted?

import { acknowledgeButton } from "./actions.js";
import { desks } from "./books.js";
import { breachBadge } from "./breaches.js";
import { utilisationPanel } from "./charts.js";
import { h } from "./dom.js";
import { UNKNOWN, age, bounds, count, duration, limitName, number, percent, sentence } from "./format.js";
import {
  badge,
  empty,
  filter,
  limitLink,
  limitTable,
  panel,
  quiet,
  stack,
  table,
  tile,
  toneOf,
} from "./parts.js";
import { href, isSound, state, stillFor } from "./state.js";
import { byState, isWhole, keyOf, rootsOf } from "./trust.js";

const HOLD_MS = 2000;
const MOST_CARDS = 6;
let pointedAt = 0;
let places = new Map();

export function overview(risk) {
  const { box, holds } = filter("limits", "Filter limits");
  const rows = ranked(risk).filter((row) => holds(row.id, row.node, row.measure, row.bucket, row.state));
  const limits = panel(
    "Limits",
    {
      note: "by state, then utilisation",
      tools: box,
      class: "limits",
      onpointermove: () => (pointedAt = Date.now()),
    },
    limitTable("limits", rows, {
      none: risk.limits.length
        ? "No limit matches."
        : state.session.nodes
          ? "No limit is set on your nodes. Any above them are not shown."
          : "No limits are configured, so nothing is being checked.",
    }),
  );
  return [
    h("div.tiles", null, tiles(risk)),
    h(
      "div.columns.lead",
      null,
      stack(limits, desks(risk)),
      stack(
        openBreaches(risk),
        decisions(risk),
        data(risk),
        utilisationPanel(null, [...new Set(risk.limits.map((row) => row.id))]),
      ),
    ),
  ];
}

/** Rows in one state keep their places while the pointer is moving among them. */
function ranked(risk) {
  if (Date.now() - pointedAt > HOLD_MS) {
    places = new Map(risk.limits.map((row, n) => [row.key, n]));
    return risk.limits;
  }
  return risk.limits.toSorted((a, b) => byState(a, b) || (places.get(a.key) ?? 0) - (places.get(b.key) ?? 0));
}

const quoteTimes = (input) =>
  Object.values(input.quotes)
    .filter((quote) => quote.time)
    .map((quote) => Date.parse(quote.time));
const inputsOf = (risk) => Object.entries({ ...risk.curves, ...risk.inputs });
const ageBy = (pick, times) => (times.length ? age(pick(...times)) : UNKNOWN);

function tiles(risk) {
  const { breach, warning, unknown } = risk.tally;
  const unseen = risk.open.filter((held) => !held.acknowledged).length;
  const nodes = [...risk.nodes.values()];
  const [partial, stale] = [
    nodes.filter((node) => !isWhole(node)).length,
    nodes.filter((node) => node.status === "stale").length,
  ];
  const times = inputsOf(risk).flatMap(([, input]) => quoteTimes(input));
  const stated = (label, name, text, note, view) =>
    tile(label, badge(name, text), note, { class: toneOf(name), href: href(view) });
  // A monitor that has been sent no trades is within every limit, which says nothing of the real books.
  const isEmpty = rootsOf(risk).every((name) => risk.nodes.get(name).trades === 0);
  const [trust, why] = !isSound()
    ? ["unknown", state.lost ? "the connection is lost" : "the monitor is not ready"]
    : partial
      ? ["incomplete", `${number(partial)} of ${count(nodes.length, "node")}`]
      : stale
        ? ["stale", `${number(stale)} of ${count(nodes.length, "node")}`]
        : isEmpty
          ? ["unknown", "there are no live trades"]
          : ["ok", "every trade priced, on fresh inputs"];
  const isPaused = state.session.clock === "events" && stillFor();
  const blindness =
    unknown > 0 || !isSound()
      ? "not every limit can be checked"
      : !risk.limits.length
        ? "there are no limits"
        : isEmpty && "there are no live trades";
  return [
    breach
      ? stated(
          "Breaches",
          "breach",
          `${number(breach)} in breach`,
          `${number(unseen)} not acknowledged`,
          "breaches",
        )
      : blindness
        ? stated("Breaches", "unknown", "None known", blindness, "breaches")
        : stated("Breaches", "ok", "No breach", `${count(risk.limits.length, "limit")} checked`, "breaches"),
    warning
      ? stated("Warnings", "warning", number(warning), "near a limit", "breaches")
      : tile("Warnings", isSound() ? "0" : UNKNOWN, "near a limit"),
    unknown
      ? stated("Unknown", "unknown", number(unknown), "cannot be checked", "breaches")
      : tile("Unknown", isSound() ? "0" : UNKNOWN, "cannot be checked"),
    stated("Figures", trust, undefined, why, "books"),
    tile(
      "Age of the newest quote",
      ageBy(Math.max, times),
      isPaused
        ? `by the events’ clock, still for ${duration(stillFor())}`
        : `the oldest: ${ageBy(Math.min, times)}`,
      { href: href("curves") },
    ),
  ];
}

function openBreaches(risk) {
  const card = (breach) => {
    const row = risk.rows.get(keyOf(breach.limit, breach.bucket));
    return h(
      "li",
      { key: breach.id },
      h(
        "div.line",
        null,
        h("strong", null, limitLink(breach.limit, breach.bucket)),
        quiet(breach.node),
        h("strong.tools", null, percent(row?.utilisation)),
      ),
      h("p.quiet", null, sentence(breach.cause.text)),
      h(
        "div.line",
        null,
        breachBadge(breach),
        quiet(`open for ${age(breach.opened)}`),
        h("span.tools", null, acknowledgeButton(breach)),
      ),
    );
  };
  const open = risk.open.toSorted(
    (a, b) => Boolean(a.acknowledged) - Boolean(b.acknowledged) || b.peak_utilisation - a.peak_utilisation,
  );
  const tools = open.length > MOST_CARDS && h("a", { href: href("breaches") }, `All ${number(open.length)}`);
  return panel(
    "Open breaches",
    { tools },
    open.length
      ? h("ul.cards", null, open.slice(0, MOST_CARDS).map(card))
      : empty(isSound() ? "None." : "Unknown."),
  );
}

function decisions({ proposals, workflow, currency }) {
  const items = [
    ...proposals.map((held) => [
      `hedge ${held.node}`,
      "proposed",
      "orders",
      `Hedge for ${held.node}`,
      `${number(held.cost)} ${currency}`,
    ]),
    ...workflow.increases
      .filter((held) => held.status === "requested")
      .map((held) => [
        held.id,
        "requested",
        "increases",
        `Increase of ${limitName(held.limit, held.bucket)}`,
        bounds(held),
      ]),
    ...workflow.orders
      .filter((held) => held.status === "open")
      .map((held) => [
        held.id,
        "open",
        "orders",
        `Order for ${held.node}`,
        `${count(held.unfilled.length, "trade")} to fill`,
      ]),
  ];
  const columns = [
    ["State", (item) => badge(item[1])],
    ["What", (item) => h("a", { href: href(item[2]) }, item[3]), "name"],
    ["Size", (item) => item[4], "figure quiet"],
  ];
  return (
    items.length > 0 &&
    panel(
      "Waiting for someone",
      { class: "headless" },
      table("waiting", columns, items, { key: (item) => item[0], page: 5 }),
    )
  );
}

function data(risk) {
  const inputs = inputsOf(risk).filter(
    ([, input]) => input.status !== "ok" || Object.keys(input.quotes).length,
  );
  const held = risk.rejected.filter((rejection) => rejection.open).length;
  const reasons = [...new Set(rootsOf(risk).flatMap((name) => risk.nodes.get(name).reasons))];
  const some = (names) =>
    names.slice(0, 3).join(", ") + (names.length > 3 ? ` and ${names.length - 3} more` : "");
  const issues = [
    ...reasons.slice(0, 4).map(sentence),
    reasons.length > 4 && h("a", { href: href("books") }, count(reasons.length - 4, "more reason")),
    held > 0 && h("a", { href: href("rejected") }, `${count(held, "rejected event")} not put right`),
    risk.uncovered.length > 0 && `No limit covers ${some(risk.uncovered)}.`,
    risk.empty.length > 0 && `Limits but no trades: ${some(risk.empty)}.`,
    risk.absent.length > 0 && `Absent quotes: ${some(risk.absent)}.`,
  ].filter(Boolean);
  const columns = [
    ["Input", ([name]) => name, "name"],
    ["State", ([, input]) => badge(isSound() ? input.status : "unknown")],
    ["Newest", ([, input]) => ageBy(Math.max, quoteTimes(input)), "figure"],
    ["Oldest", ([, input]) => ageBy(Math.min, quoteTimes(input)), "figure"],
  ];
  return panel(
    "Data",
    { note: "age of the quotes" },
    table("inputs", columns, inputs, { page: 8 }),
    issues.length > 0 &&
      h(
        "ul.doubts",
        null,
        issues.map((issue) => h("li", null, issue)),
      ),
  );
}
