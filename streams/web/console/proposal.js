// A proposed hedge: its trades, its cost, the ladder and limits before and after, and the decision on it.

import { confirmAction } from "./actions.js";
import { h } from "./dom.js";
import { count, number, percent, sentence, time, unit, words } from "./format.js";
import {
  badge,
  bar,
  button,
  callout,
  changeTable,
  facts,
  headed,
  panel,
  quiet,
  reachOf,
  select,
  stack,
  table,
} from "./parts.js";
import { choose, chosen, isSound, mayTrade, state } from "./state.js";
import { judged } from "./trust.js";

const GUARD_MS = 1500; // longer than it takes to notice a change and hold back a click
const NEWS_MS = 15000;
const AWAY_MS = 2500; // the page is drawn at least once a second
const SIZES = ["notional", "face", "lots", "amount"];
const seen = new Map(); // by node

export function describe({ instrument }) {
  const { kind, swap, ...own } = instrument;
  const terms = { ...swap, ...own };
  const sized = SIZES.find((name) => terms[name] != null);
  const rate = terms.rate ?? terms.coupon ?? terms.strike;
  const side = [terms.position, terms.side].filter(Boolean).join(" ") || (terms[sized] < 0 ? "sell" : "buy");
  return {
    what: `${words(side)} ${terms.index ?? terms.curve ?? terms.contract ?? terms.pair ?? ""} ${kind.replaceAll("_", " ")}`,
    size: sized ? number(Math.abs(terms[sized])) + (sized === "lots" ? " lots" : "") : "",
    dates: [terms.expiry && `expiry ${terms.expiry}`, terms.month, terms.end && `to ${terms.end}`]
      .filter(Boolean)
      .join(", "),
    level:
      rate == null
        ? number(terms.price, 4)
        : kind.startsWith("fx") || Math.abs(rate) >= 0.5
          ? number(rate, 4)
          : percent(rate, 4),
  };
}

function tradeTable(trades) {
  const columns = [
    ["Trade", (trade) => trade.what, "name"],
    ["Dates", (trade) => trade.dates, "quiet text"],
    ["Size", (trade) => trade.size, "figure strong"],
    ["Level", (trade) => trade.level, "figure"],
  ];
  return table("hedge", columns, trades.map(describe), { page: Infinity, none: "It has no trades." });
}

/** When this proposal took the place of another that was on the screen, if it did. */
function replacedAt(proposal) {
  const last = seen.get(proposal.node);
  const now = Date.now();
  const isWatched = last && now - last.drawnAt < AWAY_MS;
  const at = !isWatched ? 0 : last.id === proposal.id ? last.at : now;
  seen.set(proposal.node, { id: proposal.id, drawnAt: now, at });
  return at;
}

const shortfall = ({ details }) =>
  details.unmet.length ? "It leaves a limit in breach" : "Not every limit could be checked";

const caveatOf = ({ status, reasons }) =>
  status !== "ok" &&
  headed(
    "warn",
    `It rests on ${status} data, so its levels and limits may be wrong`,
    reasons.slice(0, 6).map(sentence),
  );

function outlook(proposal, { status }) {
  if (!proposal.within_limits) return badge("warning", shortfall(proposal));
  return status === "ok"
    ? badge("ok", "Within limits afterwards")
    : badge("warning", "Not known to be within limits");
}

function decide(proposal, decision) {
  const standing = (risk) => risk.proposals.find((held) => held.id === proposal.id);
  const isAccepted = decision === "accept";
  confirmAction({
    title: `${words(decision)} the hedge for ${proposal.node}`,
    body: [
      tradeTable(proposal.trades),
      facts(["Cost", `${number(proposal.cost)} ${state.risk.currency}`], ["Made", time(proposal.time)]),
      isAccepted && !proposal.within_limits && callout("warn", sentence(shortfall(proposal))),
      isAccepted &&
        h("p.quiet", null, "This asks the desk to deal these trades. The monitor itself never trades."),
    ],
    verb: isAccepted ? "Send the order" : "Dismiss",
    path: `/proposals/${proposal.id}/${decision}`,
    caveat: () => isAccepted && isSound() && caveatOf(judged(state.risk, standing(state.risk) ?? proposal)),
    gone: () =>
      !isSound()
        ? "the monitor is not ready, so this proposal may no longer stand"
        : !standing(state.risk) && "this proposal no longer stands; cancel, and look at what does",
    seen: (risk) => {
      const order = risk.workflow.orders.find((held) => held.proposal === proposal.id);
      if (order) return `The order was placed by ${order.by} at ${time(order.time)}, and is ${order.status}.`;
      return !isAccepted && !standing(risk) && "The proposal no longer stands.";
    },
    done: isAccepted ? "The order is with the desk." : "The proposal is dismissed.",
  });
}

export function proposalPanel(proposal) {
  const since = Date.now() - replacedAt(proposal);
  const guard = since < GUARD_MS ? { off: "This proposal has only just replaced another" } : {};
  const { details } = proposal;
  const doubt = judged(state.risk, proposal);
  const tools = [
    h("span", { role: "status" }, since < NEWS_MS && badge("warning", "New: it has replaced the last one")),
    mayTrade() && [
      proposal.trades.length > 0 &&
        button("Accept", () => decide(proposal, "accept"), { class: "primary", ...guard }),
      button("Dismiss", () => decide(proposal, "dismiss"), guard),
    ],
  ];
  const note = `${proposal.method}, made ${time(proposal.time)}${proposal.expires ? `, expires ${time(proposal.expires)}` : ""}`;
  return panel(
    `Proposal for ${proposal.node}`,
    { key: proposal.node, note, tools },
    h(
      "div.line.summary",
      null,
      h("strong", null, `Cost ${number(proposal.cost)} ${state.risk.currency}`),
      quiet(count(proposal.trades.length, "trade")),
      outlook(proposal, doubt),
      quiet(details.why),
    ),
    caveatOf(doubt),
    details.fallback && callout("warn", `Least cost stands in. ${sentence(details.fallback)}`),
    h(
      "div.abreast",
      null,
      stack(tradeTable(proposal.trades), changeTable("proposal", proposal.before, doubt.after)),
      h("div", null, ladder(details.ladder)),
    ),
  );
}

function ladder(ladders) {
  const measure = chosen("ladder", "delta");
  const rows = Object.entries(ladders[measure] ?? {});
  const reach = reachOf(rows.flatMap(([, pair]) => pair));
  const options = [
    ["delta", `Delta, ${unit("delta")}`],
    ["key_rate", `Key rate, ${unit("key_rate")}`],
  ];
  const columns = [
    [select("Ladder", options, measure, (picked) => choose("ladder", picked)), ([bucket]) => bucket, "name"],
    ["Before", ([, pair]) => number(pair[0]), "figure quiet"],
    ["After", ([, pair]) => number(pair[1]), "figure"],
    ["", ([, pair]) => pair.map((value) => bar(value, reach)), "graphic pair"],
  ];
  if (!rows.length && measure !== "delta") choose("ladder", "delta");
  return table("ladder", columns, rows, { none: "There is no ladder for this node." });
}
