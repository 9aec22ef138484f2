// What people do. Each action is confirmed in a dialog that holds on to the very thing that was chosen.

import { isAwaited, maySend, newsOf, send } from "./commands.js";
import { h, patch } from "./dom.js";
import {
  UNKNOWN,
  amount,
  bounds,
  count,
  hours,
  limitName,
  number,
  percent,
  sentence,
  time,
  unit,
  words,
} from "./format.js";
import { button, callout, doubtFlag, facts, field, headed, limitBadge, quiet } from "./parts.js";
import { mayApprove, mayTrade, notify, redraw, state } from "./state.js";

const MOST_IDS = 500; // in one dismissal
const MOST_LINES = 5;
const dialog = document.getElementById("dialog");
let action = null;
let opened = 0;

/**
 * An action is a command with a dialog. `terms` turns the form into the request's own fields, `caveat` gives
 * what must be said of it now, and `gone` says why it is no longer possible. A `body` that is a function
 * follows the monitor.
 */
export function confirmAction(wanted) {
  action = { terms: () => ({}), caveat: () => null, gone: () => null, ...wanted, key: (opened += 1) };
  drawDialog();
  dialog.showModal();
}

export function drawDialog() {
  if (!state.session || !state.risk) action = null;
  if (!action && dialog.open) dialog.close();
  patch(dialog, [action && form(action)]);
}

dialog.addEventListener("close", () => {
  if (!dialog.open) {
    if (action && !isAwaited(action)) state.commands.delete(action);
    action = null;
  }
  redraw();
});

// An Enter that is held down on a button must not also confirm what it opened.
dialog.addEventListener(
  "keydown",
  (event) => event.key === "Enter" && event.repeat && event.preventDefault(),
);

const obstacle = (held) => (state.lost ? "the connection is lost, so nothing can be sent" : held.gone());

function form(held) {
  const blocked = maySend(held) && obstacle(held);
  const problem = blocked || held.error;
  const news = newsOf(held);
  const name = { name: "by", required: true, maxlength: 100, value: localStorage.getItem("name") };
  return h(
    "form",
    { key: held.key, onsubmit: (event) => submit(event, held) },
    h("h2", { id: "dialog-title" }, held.title),
    typeof held.body === "function" ? held.body() : held.body,
    maySend(held) && held.caveat(),
    state.session.role === null &&
      field("Your name", name, "No users are configured, so the audit trail takes your word."),
    field(held.needsReason ? "Reason" : "Reason (optional)", {
      name: "reason",
      required: held.needsReason,
      maxlength: 2000,
    }),
    h(
      "div.stack",
      { role: "alert" },
      news && headed(...news),
      problem ? callout("bad", sentence(problem)) : null,
    ),
    h(
      "footer",
      null,
      h("button.primary", { "aria-disabled": blocked || !maySend(held) ? "true" : null }, held.verb),
      button(maySend(held) ? "Cancel" : "Close", () => dialog.close(), { off: false }),
    ),
  );
}

async function submit(event, held) {
  event.preventDefault();
  if (!maySend(held) || obstacle(held)) return;
  const { by, reason, ...rest } = Object.fromEntries(new FormData(event.target));
  if (by) localStorage.setItem("name", by);
  let terms;
  try {
    [terms, held.error] = [held.terms(rest), null];
  } catch (error) {
    held.error = error.message;
    return redraw();
  }
  await send(held, JSON.stringify({ by, reason, ...terms }));
  if (held.stage !== "done" || held.wasInDoubt) return;
  state.commands.delete(held);
  if (action === held) dialog.close();
  notify(held.done);
}

/** A band for each command whose dialog was closed before its outcome was known. */
export function commandNews() {
  const band = (held) => {
    const [tone, heading, text] = newsOf(held);
    const close = button("Close", () => (state.commands.delete(held), redraw()), { off: false });
    return h(
      "div.alarm.news",
      { key: held.key, class: tone },
      h("strong", null, heading),
      `${held.title}. ${text}`,
      !isAwaited(held) && h("span.tools", null, close),
    );
  };
  return [...state.commands].filter((held) => held !== action && newsOf(held)).map(band);
}

const withId = (records, { id }) => records.find((held) => held.id === id);

export function acknowledgeButton(breach) {
  const name = limitName(breach.limit, breach.bucket);
  const begin = () =>
    confirmAction({
      title: "Acknowledge the breach",
      body: facts(
        ["Limit", name],
        ["Node", breach.node],
        ["Opened", time(breach.opened)],
        breach.closed && ["Closed", time(breach.closed)],
        ["Cause", sentence(breach.cause.text)],
      ),
      verb: "Acknowledge",
      needsReason: true,
      path: `/breaches/${breach.id}/acknowledge`,
      done: `Acknowledged ${name}.`,
      seen: ({ workflow }) => {
        const note = withId(workflow.breaches, breach)?.acknowledged;
        return note && `The breach of ${name} is acknowledged by ${note.by}.`;
      },
    });
  return mayTrade() && !breach.acknowledged && button("Acknowledge", begin, { class: "primary" });
}

export function increaseButton(row) {
  const sides = [
    ["min", "New minimum"],
    ["max", "New maximum"],
  ].filter(([side]) => row[side] != null);
  const asked = sides.length === 2 && row.min === -row.max ? [["size", "New limit"]] : sides;
  const input = ([name, label]) =>
    field(
      `${label}, ${unit(row.measure)}`,
      { name, required: true, value: name === "size" ? null : row[name] },
      "Such as 300,000 or 300k.",
    );
  const own = ({ workflow }) =>
    workflow.increases.filter((held) => held.limit === row.id && held.bucket === row.bucket);
  const begin = (earlier) =>
    confirmAction({
      title: "Ask for a temporary increase",
      body: [
        facts(
          ["Limit", limitName(row.id, row.bucket)],
          ["Bound", `${bounds(row)} ${unit(row.measure)}`],
          ["Value", [number(row.value), doubtFlag(row)]],
        ),
        asked.map(input),
        field(
          "Hours",
          { name: "hours" },
          "Such as 4, or 30m for minutes; empty for the usual time. Another person must approve the request.",
        ),
      ],
      verb: "Ask",
      needsReason: true,
      path: "/increases",
      terms: (given) => ({
        limit: row.id,
        bucket: row.bucket,
        hours: given.hours ? hours(given.hours, "Hours") : null,
        ...Object.fromEntries(asked.map(([name, label]) => [name, amount(given[name], label)])),
      }),
      done: "The increase is waiting for approval.",
      seen: (risk) => {
        const asked = own(risk).find((held) => !withId(earlier, held));
        return asked && `${asked.requested.by} has asked for ${bounds(asked)}, and it is ${asked.status}.`;
      },
    });
  return mayTrade() && button("Ask for an increase", () => begin(own(state.risk)));
}

/** An increase's `configured` or `in_force`, which an old record lacks. */
export const boundsOf = (increase, which) =>
  increase[which] ? bounds({ ...increase[which], measure: increase.measure }) : UNKNOWN;

/** What a decision on an increase goes by, as it is now. */
function grounds(chosen) {
  const increase = withId(state.risk.workflow.increases, chosen) ?? chosen;
  const { exposure: row, status } = increase;
  const inUnit = (text) => (text === UNKNOWN ? text : `${text} ${unit(increase.measure)}`);
  const isPast = status !== "requested";
  const exposure = row && [
    inUnit(number(row.value)),
    row.bucket !== increase.bucket && ` on ${row.bucket}`,
    row.utilisation != null && `, ${percent(row.utilisation)} used`,
    " ",
    limitBadge(row),
    row.reasons.slice(0, MOST_LINES).map((reason) => h("p.quiet", null, sentence(reason))),
  ];
  return facts(
    ["Limit", limitName(increase.limit, increase.bucket)],
    ["Configured", inUnit(boundsOf(increase, "configured"))],
    [isPast ? "In force before" : "In force", inUnit(boundsOf(increase, "in_force"))],
    ["New bound", h("strong", null, inUnit(bounds(increase)))],
    [isPast ? "Exposure at the time" : "Exposure", exposure ?? UNKNOWN],
    ["Until", time(increase.until)],
    ["Asked by", `${increase.requested.by}: ${increase.requested.reason}`],
  );
}

export function decisionButtons(increase) {
  const { role, user } = state.session;
  const isOwn = role !== null && increase.requested.by === user;
  const isAsked = increase.status === "requested";
  const decide = (decision, past, props) =>
    button(
      words(decision),
      () =>
        confirmAction({
          title: `${words(decision)} the increase`,
          body: () => grounds(increase),
          verb: words(decision),
          path: `/increases/${increase.id}/${decision}`,
          done: `The increase is ${past}.`,
          seen: ({ workflow }) => {
            const now = withId(workflow.increases, increase);
            const note = decision === "end" ? now?.ended : now?.decided;
            return note && `The increase is ${now.status}${note.by && `; ${note.by} decided`}.`;
          },
        }),
      props,
    );
  return h(
    "span.tools",
    null,
    isAsked &&
      mayApprove() &&
      !isOwn && [decide("approve", "approved", { class: "primary" }), decide("refuse", "refused")],
    (isAsked ? isOwn : increase.status === "approved" && (isOwn || mayApprove())) &&
      mayTrade() &&
      decide("end", "ended"),
  );
}

/** What an open rejection leaves incomplete. `named` draws a node. */
export function heldBy({ any_book: isAnywhere, within, books }, named = (node) => node) {
  if (isAnywhere && !within) return ["Every node"];
  const branches = isAnywhere ? within.map((node) => ["Every node of ", named(node)]) : [];
  return [...branches, ...books.map((book) => named(book))];
}

export function dismissRejectionButton(rejection) {
  const holds = heldBy(rejection).map((node) => h("div", null, node));
  const begin = () =>
    confirmAction({
      title: "Dismiss the rejection",
      body: [
        facts(["Reason", sentence(rejection.reason)], ["Holds", holds.length ? holds : "No book"]),
        callout("warn", "What it holds will count as complete without this event."),
      ],
      verb: "Dismiss",
      path: `/rejected/${rejection.id}/dismiss`,
      done: "The rejection is dismissed.",
      seen: ({ rejected }) => {
        const now = withId(rejected, rejection);
        if (!now) return "The rejection is no longer open.";
        return now.outcome && `The rejection is ${now.outcome}${now.by ? ` by ${now.by}` : ""}.`;
      },
    });
  return rejection.open && mayApprove() && button("Dismiss", begin);
}

/** Each text once, the commonest first. */
function tallied(texts) {
  const groups = [...Map.groupBy(texts, (text) => text)].sort(([, a], [, b]) => b.length - a.length);
  return [
    groups.slice(0, MOST_LINES).map(([text, all]) => h("div", null, text, quiet(` ×${number(all.length)}`))),
    groups.length > MOST_LINES && quiet(`and ${count(groups.length - MOST_LINES, "other")}`),
  ];
}

/** For the open rejections that are listed. One that comes after the button is pressed is left open. */
export function dismissManyButton(listed, isFiltered) {
  const chosen = isFiltered ? listed.slice(0, MOST_IDS) : listed;
  const begin = () => {
    const ids = new Set(chosen.map((held) => held.id));
    const last = Math.max(1, ...chosen.map((held) => held.number));
    const holds = chosen.flatMap((held) => heldBy(held).map((node) => [node].flat().join("")));
    confirmAction({
      title: `Dismiss ${number(chosen.length)} rejections`,
      body: [
        facts(
          ["Rejected for", tallied(chosen.map((held) => sentence(held.reason)))],
          ["They hold", holds.length ? tallied(holds) : "No book"],
        ),
        callout("warn", "What they hold will count as complete without these events."),
      ],
      verb: "Dismiss",
      needsReason: true,
      path: "/rejected/dismiss",
      terms: () => (isFiltered ? { ids: [...ids] } : { up_to: last }),
      done: "The rejections are dismissed.",
      seen: ({ rejected }) =>
        !rejected.some((held) => held.open && ids.has(held.id) && held.number <= last) &&
        "None of them is open now.",
    });
  };
  const which = !isFiltered ? "all" : chosen.length < listed.length ? "the first" : "these";
  return chosen.length > 1 && mayApprove() && button(`Dismiss ${which} ${number(chosen.length)}`, begin);
}
