// What people do. Each action is confirmed in a dialog that holds on to the very thing that was chosen.

import { h, patch } from "./dom.js";
import { amount, bounds, limitName, number, sentence, time, unit, words } from "./format.js";
import { post } from "./monitor.js";
import { button, callout, facts, field } from "./parts.js";
import { mayApprove, mayTrade, notify, redraw, state } from "./state.js";

const dialog = document.getElementById("dialog");
let action = null;
let opened = 0;

/** `terms` turns the form into the request's own fields. `gone` says why the action is no longer possible. */
export function confirmAction(wanted) {
  action = { terms: () => ({}), gone: () => null, ...wanted, key: (opened += 1) };
  drawDialog();
  dialog.showModal();
}

export function drawDialog() {
  if (!state.session || !state.risk) action = null;
  if (!action && dialog.open) dialog.close();
  patch(dialog, [action && form(action)]);
}

dialog.addEventListener("close", () => {
  if (!dialog.open) action = null;
  redraw();
});

// An Enter that is held down on a button must not also confirm what it opened.
dialog.addEventListener(
  "keydown",
  (event) => event.key === "Enter" && event.repeat && event.preventDefault(),
);

const obstacle = (held) =>
  state.lost ? "the connection is lost, so nothing can be sent" : !held.isSent && held.gone();

function form(held) {
  const blocked = obstacle(held);
  const problem = blocked || held.error;
  const name = { name: "by", required: true, maxlength: 100, value: localStorage.getItem("name") };
  return h(
    "form",
    { key: held.key, onsubmit: (event) => submit(event, held) },
    h("h2", { id: "dialog-title" }, held.title),
    held.body,
    state.session.role === null &&
      field("Your name", name, "No users are configured, so the audit trail takes your word."),
    field(held.needsReason ? "Reason" : "Reason (optional)", {
      name: "reason",
      required: held.needsReason,
      maxlength: 2000,
    }),
    h("div", { role: "alert" }, problem ? callout("bad", sentence(problem)) : null),
    h(
      "footer",
      null,
      h("button.primary", { "aria-disabled": blocked || held.isSent ? "true" : null }, held.verb),
      button("Cancel", () => dialog.close(), { off: false }),
    ),
  );
}

async function submit(event, held) {
  event.preventDefault();
  if (held.isSent || obstacle(held)) return;
  const { by, reason, ...rest } = Object.fromEntries(new FormData(event.target));
  if (by) localStorage.setItem("name", by);
  Object.assign(held, { isSent: true, error: null });
  redraw();
  try {
    await post(held.path, JSON.stringify({ by, reason, ...held.terms(rest) }));
    if (action === held) dialog.close();
    notify(held.done);
  } catch (error) {
    Object.assign(held, { isSent: false, error: error.message });
    if (action !== held) notify(`${held.title} failed: ${error.message}.`);
    redraw();
  }
}

export function acknowledgeButton(breach) {
  const name = limitName(breach.limit, breach.bucket);
  const begin = () =>
    confirmAction({
      title: "Acknowledge the breach",
      body: facts(
        ["Limit", name],
        ["Node", breach.node],
        ["Opened", time(breach.opened)],
        ["Cause", breach.cause.text],
      ),
      verb: "Acknowledge",
      needsReason: true,
      path: `/breaches/${breach.id}/acknowledge`,
      done: `Acknowledged ${name}.`,
    });
  return (
    mayTrade() && !breach.acknowledged && !breach.closed && button("Acknowledge", begin, { class: "primary" })
  );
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
  const begin = () =>
    confirmAction({
      title: "Ask for a temporary increase",
      body: [
        facts(
          ["Limit", limitName(row.id, row.bucket)],
          ["Bound", `${bounds(row)} ${unit(row.measure)}`],
          ["Value", number(row.value)],
        ),
        asked.map(input),
        field(
          "Hours",
          { name: "hours" },
          "Leave it empty for the usual time. Another person must approve the request.",
        ),
      ],
      verb: "Ask",
      needsReason: true,
      path: "/increases",
      terms: (given) => ({
        limit: row.id,
        bucket: row.bucket,
        hours: given.hours ? amount(given.hours, "Hours") : null,
        ...Object.fromEntries(asked.map(([name, label]) => [name, amount(given[name], label)])),
      }),
      done: "The increase is waiting for approval.",
    });
  return mayTrade() && button("Ask for an increase", begin);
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
          body: facts(
            ["Limit", limitName(increase.limit, increase.bucket)],
            ["New bound", `${bounds(increase)} ${unit(increase.measure)}`],
            ["Until", time(increase.until)],
            ["Asked by", `${increase.requested.by}: ${increase.requested.reason}`],
          ),
          verb: words(decision),
          path: `/increases/${increase.id}/${decision}`,
          done: `The increase is ${past}.`,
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

export function dismissRejectionButton(rejection) {
  const begin = () =>
    confirmAction({
      title: "Dismiss the rejection",
      body: [
        facts(["Reason", rejection.reason], ["Holds", rejection.books.join(", ") || "no book"]),
        callout("warn", "Its books will count as complete without this event."),
      ],
      verb: "Dismiss",
      path: `/rejected/${rejection.id}/dismiss`,
      done: "The rejection is dismissed.",
    });
  return rejection.open && mayApprove() && button("Dismiss", begin);
}
