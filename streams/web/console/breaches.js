// A limit that needs attention: its breach and the cause, its increases, and the hedge that answers it.

import { acknowledgeButton, increaseButton } from "./actions.js";
import { utilisationPanel } from "./charts.js";
import { h } from "./dom.js";
import { bounds, limitName, measureName, number, percent, sentence, signed, time, unit } from "./format.js";
import { follow } from "./monitor.js";
import {
  badge,
  callout,
  empty,
  facts,
  flag,
  headed,
  limitBadge,
  nodeLink,
  noted,
  panel,
  rowReasons,
  stack,
  table,
  tile,
} from "./parts.js";
import { proposalPanel } from "./proposal.js";
import { increaseTable, orderTable } from "./records.js";
import { href, isSound } from "./state.js";
import { blindness, isUnder, isWell, keyOf, proposalsFor } from "./trust.js";

const CAUSES = {
  market: "The market",
  trade: "Trading",
  both: "Trading and the market",
  limit: "A change of the limit",
  start: "There from the start",
};

export function breachBadge({ closed, acknowledged, escalated }) {
  if (closed) return acknowledged ? badge("closed") : badge("unacknowledged", "Closed, not acknowledged");
  if (acknowledged) return badge("acknowledged", `Acknowledged by ${acknowledged.by}`);
  return escalated ? badge("escalated") : badge("unacknowledged", "Not acknowledged");
}

export function breaches(risk, place) {
  const pressing = risk.limits.filter((row) => !isWell(row));
  const blind = blindness(risk, isSound());
  if (place.limit == null && pressing.length) {
    // The address holds the choice, so that another limit rising to the top does not take its place.
    place = { limit: pressing[0].id, bucket: pressing[0].bucket };
    history.replaceState(null, "", href("breaches", place));
  }
  const key = keyOf(place.limit, place.bucket);
  const link = (limit, bucket, breach) =>
    h(
      "a",
      { href: href("breaches", { limit, bucket, breach }), title: limitName(limit, bucket) },
      limitName(limit, bucket),
    );
  const now = table(
    "pressing",
    [
      ["State", (row) => limitBadge(row)],
      ["Limit", (row) => link(row.id, row.bucket), "name"],
      ["Used", (row) => percent(row.utilisation), "figure"],
    ],
    pressing,
    {
      key: (row) => row.key,
      none: blind ? "None known." : "None.",
      props: (row) => ({ "aria-current": row.key === key && !place.breach && "true" }),
    },
  );
  const past = table(
    "closed",
    [
      ["Limit", (held) => link(held.limit, held.bucket, held.id), "name"],
      [
        "Closed",
        (held) => [time(held.closed), !held.acknowledged && h("div", null, flag("not acknowledged"))],
        "quiet",
      ],
      ["Peak", (held) => percent(held.peak_utilisation), "figure"],
    ],
    risk.workflow.breaches.filter((held) => held.closed),
    { key: (held) => held.id, props: (held) => ({ "aria-current": held.id === place.breach && "true" }) },
  );
  const episodes = risk.workflow.breaches.filter((held) => keyOf(held.limit, held.bucket) === key);
  const breach =
    episodes.find((held) => held.id === place.breach) ?? episodes.find((held) => !held.closed) ?? episodes[0];
  const row = risk.rows.get(key);
  follow(row?.node ?? null);
  const detail = row
    ? limitView(risk, row, breach)
    : breach
      ? episode(breach)
      : empty(
          place.limit != null
            ? `There is no limit ${place.limit} that you may see.`
            : blind
              ? `No breach is known, but ${blind}.`
              : "No limit is in breach, in warning or in doubt.",
        );
  return h(
    "div.split",
    null,
    h(
      "div.stack.side",
      null,
      panel("Needing attention", {}, now, rowReasons("pressing", pressing)),
      panel("Closed breaches", {}, past),
    ),
    h("div.detail", { key }, detail),
  );
}

function limitView(risk, row, breach) {
  const node = risk.nodes.get(row.node);
  const proposals = proposalsFor(risk, row);
  const increases = risk.workflow.increases.filter(
    (held) => held.limit === row.id && [null, row.bucket].includes(held.bucket),
  );
  const orders = risk.workflow.orders.filter(
    (held) => held.status === "open" && (isUnder(held.node, row.node) || isUnder(row.node, held.node)),
  );
  const lack = row.reasons.length
    ? row.reasons
    : [
        node?.unavailable[
          row.measure === "loss" ? "pnl" : [row.measure, row.bucket].filter(Boolean).join(".")
        ],
      ];
  const why = risk.absent.includes(row.bucket)
    ? [`The quote ${row.bucket} is absent.`]
    : lack.filter(Boolean).map(sentence);
  const room =
    row.value == null
      ? null
      : Math.min(row.value - (row.min ?? -Infinity), (row.max ?? Infinity) - row.value);
  const isPressing = ["breach", "warning"].includes(row.state);
  return [
    h(
      "div.line.heading",
      null,
      h("h1", null, limitName(row.id, row.bucket)),
      limitBadge(row),
      nodeLink(row.node),
      h("span.tools", null, increaseButton(row)),
    ),
    row.state === "unknown"
      ? why.length > 0 && callout("warn", why.join(" "))
      : ["stale", "incomplete"].includes(row.status) && headed("warn", `It rests on ${row.status} data`, why),
    h(
      "div.tiles.small",
      null,
      tile("Used", percent(row.utilisation), "of the limit"),
      tile(
        measureName(row.measure) + (row.status === "incomplete" ? ", partial" : ""),
        number(row.value),
        unit(row.measure),
      ),
      tile(
        "Bound",
        bounds(row),
        increases.some((held) => held.status === "approved")
          ? "with a temporary increase"
          : unit(row.measure),
      ),
      tile(room < 0 ? "Excess" : "Room", number(room && Math.abs(room)), unit(row.measure)),
    ),
    h("div.columns", null, breach && episode(breach), utilisationPanel(row.node, [row.id])),
    stack(
      orders.length > 0 && panel("Orders with the desk", {}, orderTable(orders)),
      proposals.map((proposal) => proposalPanel(proposal)),
      isPressing &&
        !proposals.length &&
        !orders.length &&
        isSound() &&
        panel(
          "Proposal",
          {},
          empty(
            "No proposal stands for this limit. One may be on its way or have been dismissed, or no hedge rule covers the node.",
          ),
        ),
      increases.length > 0 && panel("Increases", {}, increaseTable(increases)),
    ),
  ];
}

function episode(breach) {
  const { cause, acknowledged } = breach;
  const columns = [
    ["Trade", (trade) => trade.id, "name"],
    ["Book", (trade) => nodeLink(trade.book), "name"],
    [`Change, ${unit(breach.measure)}`, (trade) => signed(trade.change), "figure"],
  ];
  return panel(
    breach.closed ? "Past breach" : "Breach",
    { tools: [breachBadge(breach), acknowledgeButton(breach)] },
    facts(
      ["Cause", [h("strong", null, CAUSES[cause.kind]), h("p.quiet", null, sentence(cause.text))]],
      ["Opened", time(breach.opened)],
      [
        "Peak",
        `${percent(breach.peak_utilisation)} at ${time(breach.peak_time)}: ${number(breach.peak_value)} ${unit(breach.measure)}`,
      ],
      breach.escalated && ["Escalated", time(breach.escalated)],
      acknowledged && ["Acknowledged", [`${time(acknowledged.time)} by `, noted(acknowledged)]],
      breach.closed && ["Closed", time(breach.closed)],
    ),
    cause.trades.length > 0 && table("cause", columns, cause.trades),
  );
}
