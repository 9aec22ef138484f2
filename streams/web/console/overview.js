// The first screen: is anything in breach, and can the numbers be trusted?

import { acknowledgeButton } from "./actions.js";
import { desks } from "./books.js";
import { breachBadge } from "./breaches.js";
import { utilisationPanel } from "./charts.js";
import { inputBadge } from "./curves.js";
import { h } from "./dom.js";
import {
  UNKNOWN,
  age,
  bounds,
  count,
  duration,
  limitName,
  number,
  percent,
  sentence,
  some,
} from "./format.js";
import {
  badge,
  doubtFlag,
  empty,
  filter,
  flag,
  limitLink,
  limitTable,
  nodeLink,
  panel,
  quiet,
  reasonList,
  stack,
  table,
  tile,
  toneOf,
} from "./parts.js";
import { filled } from "./records.js";
import { href, isSound, state, stillFor } from "./state.js";
import { blindness, byState, hasNoTrades, isWhole, judged, keyOf, rootsOf, silentFeeds } from "./trust.js";

const HOLD_MS = 2000;
const MOST_CARDS = 6;
let pointedAt = 0;
let places = new Map();

export function overview(risk) {
  const { box, holds } = filter("limits", "Filter limits");
  const rows = ranked(risk).filter((row) =>
    holds(row.id, row.node, row.measure, row.bucket, row.state, row.status !== "ok" ? row.status : null),
  );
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
        cautions(risk),
        feeds(risk),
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

/** The worst that can be said of the data, and of how much. */
function quality(risk) {
  if (!isSound()) return ["unknown", state.lost ? "the connection is lost" : "the monitor is not ready"];
  const nodes = [...risk.nodes.values()];
  const share = (part, all, noun) => `${number(part.length)} of ${count(all.length, noun)}`;
  const partial = nodes.filter((node) => !isWhole(node));
  if (partial.length) return ["incomplete", share(partial, nodes, "node")];
  const stale = nodes.filter((node) => node.status === "stale");
  if (stale.length) return ["stale", share(stale, nodes, "node")];
  const doubted = risk.limits.filter((row) => row.status !== "ok");
  if (doubted.length) return [doubted[0].status, share(doubted, risk.limits, "limit")];
  if (silentFeeds(risk).length) return ["stale", `no heartbeat from ${some(silentFeeds(risk))}`];
  if (hasNoTrades(risk)) return ["unknown", "there are no live trades"];
  const noted = risk.cautions.length > 0 && `but see ${count(risk.cautions.length, "caution")}`;
  return ["ok", noted || "every trade priced, on good inputs"];
}

function tiles(risk) {
  const { breach, warning, unknown } = risk.tally;
  const unseen = risk.open.filter((held) => !held.acknowledged).length;
  const times = inputsOf(risk).flatMap(([, input]) => quoteTimes(input));
  const ageing = inputsOf(risk).flatMap(([, input]) => (input.closed ? [] : quoteTimes(input)));
  const stated = (label, name, text, note, view) =>
    tile(label, badge(name, text), note, { class: toneOf(name), href: href(view) });
  const [trust, why] = quality(risk);
  const isPaused = state.session.clock === "events" && stillFor();
  const blind = blindness(risk, isSound());
  return [
    breach
      ? stated(
          "Breaches",
          "breach",
          `${number(breach)} in breach`,
          `${number(unseen)} not acknowledged`,
          "breaches",
        )
      : blind
        ? stated("Breaches", "unknown", "None known", blind, "breaches")
        : stated("Breaches", "ok", "No breach", `${count(risk.limits.length, "limit")} checked`, "breaches"),
    warning
      ? stated("Warnings", "warning", number(warning), "near a limit", "breaches")
      : tile("Warnings", isSound() ? "0" : UNKNOWN, blind ? "known to be near a limit" : "near a limit"),
    unknown
      ? stated("Unknown", "unknown", number(unknown), "cannot be checked", "breaches")
      : tile("Unknown", isSound() ? "0" : UNKNOWN, "cannot be checked"),
    stated("Data quality", trust, undefined, why, "books"),
    tile(
      "Age of the newest quote",
      ageBy(Math.max, times),
      isPaused
        ? `by the events’ clock, still for ${duration(stillFor())}`
        : times.length && !ageing.length
          ? "every market is closed"
          : `the oldest: ${ageBy(Math.min, ageing)}`,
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
        h("strong.tools", null, row && doubtFlag(row), percent(row?.utilisation)),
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
  const blind = blindness(risk, isSound());
  const tools = open.length > MOST_CARDS && h("a", { href: href("breaches") }, `All ${number(open.length)}`);
  return panel(
    "Open breaches",
    { tools },
    open.length
      ? h("ul.cards", null, open.slice(0, MOST_CARDS).map(card))
      : empty(!isSound() ? "Unknown." : blind ? `None, but ${blind}.` : "None."),
  );
}

function decisions(risk) {
  const { proposals, workflow, currency } = risk;
  const items = [
    ...proposals.map((held) => [
      `hedge ${held.node}`,
      "proposed",
      "orders",
      [`Hedge for ${held.node}`, doubtFlag(judged(risk, held))],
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
        held.filled > 0 ? `${filled(held)} filled` : `${count(held.unfilled.length, "trade")} to fill`,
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

function cautions(risk) {
  const items = risk.cautions.map(({ node, text }) => [node && [nodeLink(node), ": "], sentence(text)]);
  return items.length > 0 && panel("Cautions", { note: "these may be slips" }, reasonList("cautions", items));
}

function feeds(risk) {
  const status = { ok: ["open", "Heard"], silent: ["silent"], closed: ["closed"] };
  const heard = ({ age_seconds: seconds }) =>
    !isSound() ? UNKNOWN : seconds == null ? "never" : `${duration(1000 * seconds)} ago`;
  const columns = [
    ["Feed", ([name, feed]) => [name, h("small", null, ` ${some(feed.nodes ?? ["every node"])}`)], "text"],
    ["State", ([, feed]) => (isSound() ? badge(...status[feed.status]) : badge("unknown"))],
    ["Last heartbeat", ([, feed]) => heard(feed), "figure"],
  ];
  const isSilent = ([, feed]) => feed.status === "silent";
  const rows = Object.entries(risk.feeds).sort((a, b) => isSilent(b) - isSilent(a));
  return rows.length > 0 && panel("Trade feeds", {}, table("feeds", columns, rows, { page: 8 }));
}

function data(risk) {
  const inputs = inputsOf(risk).filter(
    ([, input]) => input.status !== "ok" || Object.keys(input.quotes).length,
  );
  const held = risk.rejected.filter((rejection) => rejection.open).length;
  const reasons = [...new Set(rootsOf(risk).flatMap((name) => risk.nodes.get(name).reasons))];
  const waits = (input) => Object.values(input.quotes).filter((quote) => quote.held != null).length;
  inputs.sort(([, a], [, b]) => (a.status === "ok") - (b.status === "ok"));
  const issues = [
    held > 0 && h("a", { href: href("rejected") }, `${count(held, "rejected event")} not put right`),
    risk.uncovered.length > 0 && `No limit covers ${some(risk.uncovered)}.`,
    risk.empty.length > 0 && `Limits but no trades: ${some(risk.empty)}.`,
    risk.absent.length > 0 && `Absent quotes: ${some(risk.absent)}.`,
    ...reasons.map(sentence),
  ].filter(Boolean);
  const columns = [
    ["Input", ([name]) => name, "name"],
    ["State", ([, input]) => [inputBadge(input), waits(input) > 0 && flag(`${waits(input)} held`)], "lines"],
    ["Newest", ([, input]) => ageBy(Math.max, quoteTimes(input)), "figure"],
    ["Oldest", ([, input]) => ageBy(Math.min, quoteTimes(input)), "figure"],
  ];
  return panel(
    "Data",
    { note: "age of the quotes" },
    table("inputs", columns, inputs, { page: 8 }),
    reasonList("data", issues),
  );
}
