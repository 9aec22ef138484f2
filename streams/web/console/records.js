// The lists: increases, orders, rejected events and the audit trail.

import { boundsOf, decisionButtons, dismissManyButton, dismissRejectionButton, heldBy } from "./actions.js";
import { h } from "./dom.js";
import {
  UNKNOWN,
  bounds,
  filledShare,
  inZone,
  number,
  percent,
  sentence,
  some,
  time,
  unit,
  words,
} from "./format.js";
import { answerTo, request } from "./monitor.js";
import {
  badge,
  button,
  doubtFlag,
  filter,
  flag,
  limitLink,
  nodeLink,
  noted,
  panel,
  quiet,
  stack,
  table,
  waiting,
} from "./parts.js";
import { describe, proposalPanel } from "./proposal.js";
import { choose, chosen, notify, state, withQuery } from "./state.js";

const AUDIT_PAGE = 500;
const LEAST_REJECTED_ROWS = 100;
const MOST_REJECTED_ROWS = 500; // until more are asked for; drawing thousands would stall the page
const RETRY_MS = 3000;
const key = (held) => held.id;

const above = (figure, ...notes) => [
  figure,
  notes.map((note) => note && h("div", null, h("small", null, note))),
];

function exposure({ exposure: row, bucket, status }) {
  if (!row) return UNKNOWN;
  const used = row.utilisation != null && `${percent(row.utilisation)} used`;
  const when = status !== "requested" && "at the time";
  return above([number(row.value), doubtFlag(row)], used, row.bucket !== bucket && row.bucket, when);
}

export function increaseTable(rows, none) {
  return table(
    "increases",
    [
      ["State", (held) => badge(held.status)],
      ["Limit", (held) => limitLink(held.limit, held.bucket), "name"],
      [
        "Bound without it",
        (held) =>
          above(boundsOf(held, "in_force"), held.configured && `configured ${boundsOf(held, "configured")}`),
        "figure",
      ],
      ["New bound", (held) => above(h("strong", null, bounds(held)), unit(held.measure)), "figure"],
      ["Exposure", exposure, "figure"],
      ["Until", (held) => time(held.until)],
      ["Asked by", (held) => noted(held.requested), "text"],
      rows.some((held) => held.decided || held.ended) && [
        "Decided by",
        (held) => [noted(held.decided), held.ended && h("div", null, quiet("ended by "), noted(held.ended))],
        "text",
      ],
      ["", decisionButtons],
    ],
    rows,
    { key, none },
  );
}

export function increases({ workflow }) {
  const having = (...statuses) => workflow.increases.filter((held) => statuses.includes(held.status));
  return h(
    "div.stack.increases",
    null,
    panel(
      "Waiting for approval",
      { note: "by a risk user other than the one who asked" },
      increaseTable(having("requested"), "None. To ask for one, open a limit from the overview."),
    ),
    panel("In force", {}, increaseTable(having("approved"))),
    panel("Past increases", {}, increaseTable(having("refused", "expired", "ended"))),
  );
}

/** The trades that were booked against an order, and those in its book that are no fill of it. */
function ticketLines({ tickets, unfilled }) {
  const line = (label, test) => {
    const ids = tickets.filter(test).map(key);
    return ids.length > 0 && h("div.quiet", { title: ids.join(", ") }, `${label}: ${some(ids)}`);
  };
  return [
    line("Fills", (ticket) => ticket.used > 0),
    unfilled.length > 0 && [
      line("Unpriced, so not counted", (ticket) => !ticket.matches),
      line("Booked, but no fill of it", (ticket) => ticket.matches && !ticket.used),
    ],
  ];
}

export const filled = (order) => filledShare(order.filled, !order.unfilled.length);

export function orderTable(rows) {
  const line = (order) => (trade, n) => {
    const { what, size, dates, level } = describe(trade);
    const share = order.shares[n];
    const isShort = order.filled > 0 && order.unfilled.includes(trade.id);
    return h(
      "div",
      null,
      `${what} ${size} `,
      quiet(`${dates} at ${level}`),
      isShort && flag(share ? `${filledShare(share, false)} filled` : "unfilled"),
    );
  };
  return table(
    "orders",
    [
      [
        "State",
        (order) => [
          order.status === "open" && order.filled > 0 ? badge("open", "Partly filled") : badge(order.status),
          order.status === "open" && order.awaits_webhook && flag("not delivered"),
        ],
      ],
      ["Booked", filled, "figure strong"],
      ["Sent", (order) => time(order.time)],
      ["Node", (order) => nodeLink(order.node), "name"],
      ["Trades", (order) => [order.trades.map(line(order)), ticketLines(order)], "text"],
      [`Cost, ${state.risk.currency}`, (order) => number(order.cost), "figure"],
      ["Accepted by", noted, "text"],
      ["Expires", (order) => order.status === "open" && time(order.expires), "quiet"],
    ],
    rows,
    { key, none: "None. Accepting a proposal sends one to the desk." },
  );
}

export function orders({ proposals, workflow }) {
  const most = chosen("proposals", 5);
  return stack(
    proposals.slice(0, most).map((proposal) => proposalPanel(proposal)),
    proposals.length > most &&
      button(`Show more of the ${proposals.length} proposals`, () => choose("proposals", most + 5)),
    panel("Orders", { note: "requests to the desk; the monitor never trades" }, orderTable(workflow.orders)),
  );
}

function fate({ open, outcome, closed, by }) {
  if (open) return badge("rejected", "Open");
  if (!outcome) return badge("closed", "Holds no book");
  const when = [by && `by ${by}`, closed && `at ${time(closed)}`].filter(Boolean).join(" ");
  return [badge("closed", words(outcome)), h("div.quiet", null, when)];
}

export function rejected(risk) {
  const { box, holds, isSet } = filter("rejected", "Filter events");
  const rows = risk.rejected.filter((item) => {
    const { open, outcome, by, reason, text, source, books, held } = item;
    return holds(open ? "open" : outcome, by, reason, text, source, ...books, ...held);
  });
  rows.sort((a, b) => b.open - a.open || b.number - a.number);
  const listed = rows.filter((held) => held.open);
  const open = risk.rejected.filter((held) => held.open).length;
  const hidden = open > listed.length ? `, ${number(open - listed.length)} of them outside the filter` : "";
  const note = `${number(open)} open${hidden}; an open one keeps what it holds incomplete`;
  const holding = (item) => {
    if (item.open) return heldBy(item, nodeLink).map((node) => h("div", null, node));
    const former = item.outcome ? heldBy({ ...item, books: item.held }) : [];
    return former.map((node) => h("div.quiet", null, "Was: ", node));
  };
  const page = Math.max(LEAST_REJECTED_ROWS, Math.min(listed.length, MOST_REJECTED_ROWS));
  return panel(
    "Rejected events",
    { note: `${number(Math.max(risk.counts.rejected, risk.rejected.length))} in all, ${note}`, tools: [dismissManyButton(listed, isSet), box] },
    table(
      "rejected",
      [
        ["State", fate],
        ["Time", (held) => time(held.time)],
        ["Source", (held) => `${held.source} line ${held.line}`, "quiet name"],
        ["Trade", (held) => held.trade, "name"],
        ["Holds", holding, "name"],
        [
          "Reason, and what was sent",
          (held) => [h("p", null, sentence(held.reason)), h("code", null, held.text)],
          "text",
        ],
        ["", (held) => h("span.tools", null, dismissRejectionButton(held))],
      ],
      rows,
      { key: (held) => `${held.id} ${held.number}`, page },
    ),
  );
}

async function download(format) {
  const date = document.getElementById("report-date").value;
  if (!date) return notify("There is no report: choose its date first.");
  try {
    const url = URL.createObjectURL(await (await request(withQuery("/report", { format, date }))).blob());
    Object.assign(document.createElement("a"), {
      href: url,
      download: `curvewatch-${date}.${format}`,
    }).click();
    setTimeout(() => URL.revokeObjectURL(url), 60000);
  } catch (error) {
    notify(`There is no report: ${error.message}.`);
  }
}

/** A person's reason follows the first colon, and stays as they wrote it. */
const told = ({ by, text }) => (by ? text.replace(/^.*?(: |$)/s, inZone) : inZone(text));

/** The stream's count of a confined user's entries can lag behind the trail's own. */
function auditTotal(counted) {
  const pages = [...state.answers].filter(([path]) => path.startsWith("/audit?"));
  return Math.max(counted, ...pages.map(([, { data }]) => data?.total ?? 0));
}

/** It pages by position, since a confined user's entries keep the firm's numbers. */
export function audit({ workflow, date }) {
  const counted = workflow.audit_entries;
  const total = auditTotal(counted);
  const newest = Math.max(0, Math.ceil(total / AUDIT_PAGE) - 2) * AUDIT_PAGE;
  const skip = chosen("audit skip", newest);
  const path = withQuery("/audit", { skip, most: 2 * AUDIT_PAGE });
  const isOld = ({ at, error }) => (error ? Date.now() - at > RETRY_MS : chosen(path) !== counted);
  const before = state.answers.get(path);
  const answer = answerTo(path, isOld);
  if (answer !== before) state.choices.set(path, counted);
  const { box, holds } = filter("audit", "Filter entries");
  const turn = (text, to, off) =>
    button(text, () => choose("audit skip", to >= newest ? null : Math.max(to, 0)), { off });
  const day = h("input", {
    id: "report-date",
    type: "date",
    "aria-label": "Date of the report",
    value: chosen("report date", date),
    oninput: (event) => choose("report date", event.target.value),
  });
  const tools = [
    newest > 0 && [
      turn("Earlier", skip - 2 * AUDIT_PAGE, !skip && "These are the first"),
      turn("Later", skip + 2 * AUDIT_PAGE, skip >= newest && "These are the latest"),
    ],
    box,
    quiet("Report for"),
    day,
    button("HTML", () => download("html")),
    button("CSV", () => download("csv")),
  ];
  const listed = () =>
    table(
      "audit",
      [
        ["No.", (entry) => entry.number, "figure quiet"],
        ["Time", (entry) => time(entry.time)],
        ["Action", (entry) => words(entry.action)],
        ["By", (entry) => entry.by ?? quiet("the monitor"), "name"],
        ["Node", (entry) => entry.node && nodeLink(entry.node), "name"],
        ["What", told, "text"],
      ],
      answer.data.entries
        .filter((entry) => holds(words(entry.action), entry.by, entry.node, told(entry)))
        .reverse(),
      { key: (entry) => entry.number },
    );
  const range = `${number(skip + 1)} to ${number(Math.min(skip + 2 * AUDIT_PAGE, total))} of ${number(total)}`;
  const note = newest > 0 ? `${range}, newest first` : "newest first";
  return panel("Audit trail", { note, tools }, waiting(answer) ?? listed());
}
