// The what-if ticket: would these trades fit every limit above their book?

import { h } from "./dom.js";
import { limitName, number, percent, sentence, time } from "./format.js";
import { answerTo, follow, post } from "./monitor.js";
import {
  badge,
  button,
  callout,
  changeTable,
  empty,
  facts,
  field,
  headed,
  panel,
  select,
  waiting,
} from "./parts.js";
import { describe } from "./proposal.js";
import { choose, chosen, isSound, mayTrade, state } from "./state.js";
import { KINDS, fieldsOf, marketPath, tradeOf, weightsOf } from "./ticket_terms.js";
import { judged, parentOf } from "./trust.js";

const MOST_SUGGESTIONS = 50;
const MOST_LINES = 8;
const RETRY_MS = 3000;

const draft = (name) => chosen(`ticket ${name}`, "");

/** The curves' weights in the book, or the nearest node above it. They are kept, so that no field wanders. */
function bookWeights(risk) {
  let name = draft("book").trim() || (state.session.nodes?.[0] ?? "");
  while (name && !risk.nodes.has(name)) name = parentOf(name);
  follow(name || null);
  const node = risk.nodes.get(name);
  if (node?.delta && node.dv01 && !chosen(`weights ${name}`))
    state.choices.set(`weights ${name}`, weightsOf(risk, node));
  return chosen(`weights ${name}`, new Map());
}

/** A verdict is of the ticket as it was, so an edit takes it away. */
function edit(name, value) {
  choose(`ticket ${name}`, value);
  choose("verdict", null);
}

async function check(event, kind, market) {
  event.preventDefault();
  const given = Object.fromEntries(new FormData(event.target));
  const asked = { time: state.risk.time, warnings: [] };
  choose("verdict", asked);
  try {
    if (kind !== "lines") Object.assign(asked, await tradeOf(kind, given, market));
    asked.sent = given.lines ?? JSON.stringify(asked.trade);
    asked.verdict = await post("/check", asked.sent);
  } catch (error) {
    asked.error = error.message;
  }
  if (chosen("verdict") === asked) choose("verdict", asked);
}

function input([name, { label, options, hint, value, key }]) {
  if (options)
    return h(
      "label.field",
      { key: name },
      h("span", null, label),
      select(label, options, value, (picked) => edit(key, picked), { name, required: true }),
      hint && h("small", null, hint),
    );
  const oninput = (event) => edit(key, event.target.value);
  return { ...field(label, { name, required: true, value, oninput }, hint), key: name };
}

export function ticket(risk) {
  if (!mayTrade()) return panel("What-if ticket", {}, empty("A check needs the role trader or risk."));
  if (!risk.date) return panel("What-if ticket", {}, empty("A check needs a valuation date."));
  const path = marketPath(risk.date);
  const answer = answerTo(path, ({ error, at }) => error && Date.now() - at > RETRY_MS);
  // The form outlasts a reconnection, and with it the focus.
  if (answer.data) state.choices.set("market", answer.data.market);
  const market = chosen("market");
  if (!market) return panel("What-if ticket", {}, waiting(answer));
  const kind = chosen("ticket kind", "swap");
  const books = [...risk.nodes.keys()].filter((name) => name.includes(draft("book")));
  const typed = (name) => ({ name, required: true, oninput: (event) => edit(name, event.target.value) });
  const kinds = select(
    "Kind",
    Object.entries(KINDS).map(([key, [text]]) => [key, text]),
    kind,
    (value) => edit("kind", value),
  );
  const form = h(
    "form.ticket",
    { onsubmit: (event) => check(event, kind, market) },
    h("label.field.wide", null, h("span", null, "Kind"), kinds),
    kind === "lines"
      ? h(
          "label.field.wide",
          null,
          h("span", null, "Trade or cancel events, one a line"),
          h("textarea", { ...typed("lines"), rows: 14, spellcheck: "false" }, draft("lines")),
        )
      : h("div.wide", null, field("Book", { ...typed("book"), list: "books", value: draft("book") })),
    Object.entries(fieldsOf(kind, market, bookWeights(risk))).map(input),
    h(
      "datalist",
      { id: "books" },
      books.slice(0, MOST_SUGGESTIONS).map((value) => h("option", { value })),
    ),
    h("div.wide", null, h("button.primary", null, "Check")),
  );
  return h(
    "div.split",
    null,
    panel("What-if ticket", { note: "nothing is booked", class: "side" }, form),
    h("div.detail", { "aria-live": "polite" }, outcome(chosen("verdict"))),
  );
}

function ruling(allowed, status, warnings) {
  if (!allowed) return badge("breach", "Not allowed");
  if (status !== "ok") return badge("warning", `Allowed, on ${status} data`);
  return warnings.length ? badge("warning", "Allowed, with a warning") : badge("ok", "Allowed");
}

function summary(trade) {
  const { what, size, dates, level } = describe(trade);
  const { start } = trade.instrument.swap ?? trade.instrument;
  return `${what} ${size}, ${dates.replace("to ", `from ${start} to `)}, at ${level}`;
}

function outcome(asked) {
  const plain = (body) => panel("Verdict", {}, body);
  if (!isSound()) return plain(empty("Nothing is allowed while the monitor is out of reach or not ready."));
  if (!asked)
    return plain(
      empty("Fill in the ticket and check it, to see every limit above its book before and after."),
    );
  if (asked.error) return plain(callout("bad", sentence(asked.error)));
  if (!asked.verdict) return plain(empty("Checking…"));
  const { allowed, reasons, blocking, largest, rejected, before, snapshot } = asked.verdict;
  const doubt = judged(state.risk, asked.verdict);
  const warnings = [...asked.warnings, ...(asked.verdict.warnings ?? [])];
  // Where it is not allowed, the verdict's own reasons are listed as why not.
  const why = allowed && doubt.status !== "ok" ? [] : reasons;
  const doubts = doubt.reasons.filter((reason) => !why.includes(reason));
  const listed = (texts) => texts.slice(0, MOST_LINES).map(sentence);
  const isOld = snapshot !== state.risk.snapshot;
  const again = button("Check again", () => document.querySelector("form.ticket").requestSubmit());
  const sizes = largest?.trades.map((trade) =>
    h(
      "div",
      null,
      h("strong", null, number(trade.size)),
      ` ${trade.field}`,
      largest.trades.length > 1 && ` of ${trade.id}`,
    ),
  );
  return panel(
    "Verdict",
    {
      note: `as of ${time(asked.time)}${isOld ? "; the market or the book has moved since" : ""}`,
      tools: again,
    },
    h("p.verdict", null, ruling(allowed, doubt.status, warnings)),
    doubt.status !== "ok" && headed("warn", `It rests on ${doubt.status} data`, listed(doubts)),
    warnings.length > 0 && headed("warn", "Check the ticket", listed(warnings)),
    facts(
      asked.trade && ["Trade", summary(asked.trade)],
      blocking.length > 0 && [
        "Blocked by",
        blocking
          .slice(0, MOST_LINES)
          .map((row) => limitName(row.id, row.bucket))
          .join(", ") + (blocking.length > MOST_LINES ? "…" : ""),
      ],
      largest && [
        "Largest that fits",
        [
          sizes,
          h("span.quiet", null, `${percent(Math.floor(1000 * largest.fraction) / 1000)} of the ticket`),
        ],
      ],
      why.length > 0 && ["Why", listed(why).map((reason) => h("div", null, reason))],
      rejected.length > 0 && [
        "Rejected",
        rejected.map(({ line, reason }) => h("div", null, !asked.trade && `Line ${line}: `, sentence(reason))),
      ],
    ),
    !rejected.length && changeTable("verdict", before, doubt.after),
    h("details", null, h("summary", null, "What was checked"), h("code", null, asked.sent)),
  );
}
