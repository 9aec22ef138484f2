// The lists: increases, orders, rejected events and the audit trail.

import { decisionButtons, dismissRejectionButton, heldBy } from "./actions.js";
import { h } from "./dom.js";
import { bounds, inZone, number, sentence, time, unit, words } from "./format.js";
import { answerTo, request } from "./monitor.js";
import {
  badge,
  button,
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
const RETRY_MS = 3000;
const key = (held) => held.id;

export function increaseTable(rows, none) {
  return table(
    "increases",
    [
      ["State", (held) => badge(held.status)],
      ["Limit", (held) => limitLink(held.limit, held.bucket), "name"],
      ["New bound", bounds, "figure"],
      ["Unit", (held) => unit(held.measure), "quiet"],
      ["Until", (held) => time(held.until)],
      ["Asked by", (held) => noted(held.requested), "text"],
      [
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

export function orderTable(rows) {
  const line = (order) => (trade) => {
    const { what, size, dates, level } = describe(trade);
    const isUnfilled = order.unfilled.includes(trade.id) && order.unfilled.length < order.trades.length;
    return h(
      "div",
      null,
      `${what} ${size} `,
      quiet(`${dates} at ${level}`),
      isUnfilled && flag("unfilled"),
    );
  };
  return table(
    "orders",
    [
      [
        "State",
        (order) => [
          badge(order.status),
          order.status === "open" && order.awaits_webhook && flag("not delivered"),
        ],
      ],
      ["Sent", (order) => time(order.time)],
      ["Node", (order) => nodeLink(order.node), "name"],
      ["Trades", (order) => order.trades.map(line(order)), "text"],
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
  const { box, holds } = filter("rejected", "Filter events");
  const rows = risk.rejected.filter((held) =>
    holds(held.open ? "open" : held.outcome, held.by, held.reason, held.text, held.source, ...held.books),
  );
  rows.sort((a, b) => b.open - a.open || b.number - a.number);
  const note = `${number(risk.counts.rejected)} in all; an open one keeps what it holds incomplete`;
  const holding = (held) => held.open && heldBy(held, nodeLink).map((node) => h("div", null, node));
  return panel(
    "Rejected events",
    { note, tools: box },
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
      { key: (held) => `${held.id} ${held.number}` },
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

export function audit({ workflow, date }) {
  const total = workflow.audit_entries;
  const newest = Math.max(0, Math.ceil(total / AUDIT_PAGE) - 2) * AUDIT_PAGE;
  const after = chosen("audit after", newest);
  const path = withQuery("/audit", { after, most: 2 * AUDIT_PAGE });
  const isOld = ({ at, error }) => (error ? Date.now() - at > RETRY_MS : chosen(path) !== total);
  const before = state.answers.get(path);
  const answer = answerTo(path, isOld);
  if (answer !== before) state.choices.set(path, total);
  const { box, holds } = filter("audit", "Filter entries");
  const turn = (text, to, off) =>
    button(text, () => choose("audit after", to >= newest ? null : Math.max(to, 0)), { off });
  const day = h("input", {
    id: "report-date",
    type: "date",
    "aria-label": "Date of the report",
    value: chosen("report date", date),
    oninput: (event) => choose("report date", event.target.value),
  });
  const tools = [
    newest > 0 && [
      turn("Earlier", after - 2 * AUDIT_PAGE, !after && "These are the first"),
      turn("Later", after + 2 * AUDIT_PAGE, after >= newest && "These are the latest"),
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
  const note =
    newest > 0 ? `from entry ${number(after + 1)} of ${number(total)}, newest first` : "newest first";
  return panel("Audit trail", { note, tools }, waiting(answer) ?? listed());
}
