// The frame round every view: signing in, the state of the connection, navigation and keys.

import { commandNews, drawDialog } from "./actions.js";
import { books } from "./books.js";
import { breaches } from "./breaches.js";
import { reviewCommands } from "./commands.js";
import { curves } from "./curves.js";
import { fitTables, h, patch } from "./dom.js";
import { count, duration, number, sentence, time } from "./format.js";
import { checkPulse, connect, follow, signIn, signOut } from "./monitor.js";
import { overview } from "./overview.js";
import { badge, button, callout, empty, field } from "./parts.js";
import { audit, increases, orders, rejected } from "./records.js";
import { drawWith, href, isSound, redraw, route, state, stillFor } from "./state.js";
import { ticket } from "./ticket.js";
import { silentFeeds } from "./trust.js";

const NOTICE_MS = 6000;
const THEMES = ["auto", "light", "dark"];
const TALLIED = { breach: "in breach", warning: "in warning", unknown: "unknown", stale: "stale" };
const having = (list, status) => list.filter((held) => held.status === status).length;
const VIEWS = [
  ["overview", "Overview", overview],
  ["books", "Books", books],
  ["breaches", "Breaches", breaches, (risk) => risk.open.length],
  ["increases", "Increases", increases, (risk) => having(risk.workflow.increases, "requested")],
  ["orders", "Orders", orders, (risk) => risk.proposals.length + having(risk.workflow.orders, "open")],
  ["curves", "Curves", curves],
  ["what-if", "What-if", ticket],
  ["rejected", "Rejected", rejected, (risk) => risk.rejected.filter((held) => held.open).length],
  ["audit", "Audit", audit],
];
const page = document.getElementById("page");
const brand = h("span.brand", null, h("img", { src: "/console/icon.svg", alt: "" }), "curvewatch");

function draw() {
  const theme = localStorage.getItem("theme") ?? "auto";
  document.documentElement.dataset.theme = theme;
  document.title = [headline(), "curvewatch"].filter(Boolean).join(" · ");
  try {
    reviewCommands();
    patch(
      page,
      state.needsToken && !state.session && !sessionStorage.getItem("token") ? [signInForm()] : frame(theme),
    );
    drawDialog();
    fitTables();
  } catch (error) {
    // A page that has stopped drawing would go on showing its last figures.
    patch(page, [
      h(
        "div.alarm",
        { role: "alert" },
        `The console cannot draw this view (${error.message}). Press 1, or reload.`,
      ),
    ]);
    throw error;
  }
}

function headline() {
  if (state.lost) return "Connection lost";
  if (!isSound()) return "Monitor not ready";
  if (!state.risk) return null;
  const { tally, nodes, limits } = state.risk;
  const has = (status) => [...nodes.values(), ...limits].some((held) => held.status === status);
  const news = [
    tally.breach > 0 && count(tally.breach, "breach", "breaches"),
    tally.unknown > 0 && `${count(tally.unknown, "limit")} unknown`,
    has("incomplete") ? "Incomplete data" : has("stale") && "Stale data",
    silentFeeds(state.risk).length > 0 && "Silent feed",
  ];
  return news.filter(Boolean).join(" · ");
}

function signInForm() {
  const onsubmit = (event) => {
    event.preventDefault();
    signIn(event.target.elements.token.value.trim());
  };
  const problem = state.refusal ?? (state.lost && sentence(state.lost));
  return h(
    "form.sign-in",
    { onsubmit },
    h("h1", null, brand),
    field(
      "Token",
      { name: "token", type: "password", required: true, autofocus: true },
      "This tab keeps it until it is closed.",
    ),
    h("div", { role: "alert" }, problem && callout("bad", problem)),
    h("button.primary", null, "Sign in"),
  );
}

function frame(theme) {
  const place = route();
  const [name, title, view] = VIEWS.find(([known]) => known === place.view) ?? VIEWS[0];
  const { risk, notice } = state;
  if (!["books", "breaches", "what-if"].includes(name)) follow(null);
  const tab = ([key, text, , waiting], n) => {
    const due = risk && waiting?.(risk);
    const props = {
      href: href(key),
      "aria-current": key === name && "page",
      "aria-keyshortcuts": n + 1,
      title: `Key ${n + 1}`,
    };
    return h("a", props, text, due > 0 && h("span.due", { class: key }, due));
  };
  const nextTheme = () => {
    localStorage.setItem("theme", THEMES[(THEMES.indexOf(theme) + 1) % THEMES.length]);
    redraw();
  };
  return [
    h(
      "header.top",
      null,
      button("Skip to the content", () => page.querySelector("main").focus(), { class: "skip", off: false }),
      brand,
      h("nav", { "aria-label": "Views" }, VIEWS.map(tab)),
      h(
        "span.tools",
        null,
        state.session?.role && h("span.quiet.user", null, `${state.session.user} (${state.session.role})`),
        button(`Theme: ${theme}`, nextTheme, { class: "plain", off: false }),
        state.needsToken && button("Sign out", () => signOut(), { class: "plain", off: false }),
      ),
    ),
    h("div", { role: "alert" }, alarms(), commandNews()),
    h(
      "main",
      { key: name, tabindex: -1, "aria-label": title, class: !isSound() && "doubted" },
      risk ? view(risk, place) : empty("There is no result yet, so every limit is unknown."),
    ),
    statusLine(),
    h(
      "div.notice",
      { role: "status" },
      notice && Date.now() - notice.at < NOTICE_MS && h("p", null, notice.text),
    ),
  ];
}

function alarms() {
  if (state.lost) {
    const text = `${sentence(state.lost)} No limit is being watched from this screen. Trying again.`;
    return h("div.alarm", null, h("strong", null, "■ Connection lost"), text);
  }
  const { faults = [], warnings = [] } = state.frame ?? {};
  return [
    faults.length > 0 &&
      h(
        "div.alarm",
        null,
        h("strong", null, "■ The figures cannot be trusted"),
        faults.map(sentence).join(" "),
      ),
    warnings.map((warning) => h("div.alarm.mild", null, h("strong", null, "▲ Warning"), sentence(warning))),
  ];
}

function statusLine() {
  const { risk, session, lost, heardAt } = state;
  const still = stillFor();
  const link = lost
    ? badge(
        "missing",
        heardAt ? `Not connected: last heard ${duration(Date.now() - heardAt)} ago` : "Not connected",
      )
    : !heardAt
      ? badge("unknown", "Connecting")
      : isSound()
        ? badge("open", "Live")
        : badge("missing", "Connected, but not ready");
  return h(
    "footer.status",
    null,
    link,
    risk && [
      h(
        "span",
        { "aria-live": "polite" },
        Object.entries(TALLIED).map(
          ([name, text]) => risk.tally[name] > 0 && badge(name, `${number(risk.tally[name])} ${text}`),
        ),
      ),
      h(
        "span.tools",
        null,
        session.nodes && h("span", null, `Confined to ${session.nodes.join(", ")}`),
        still && h("span", null, `No new figures for ${duration(still)}`),
        h("span", null, `Valuation date ${risk.date ?? "not set"}`),
        h(
          "span",
          null,
          `As of ${time(risk.time)} ${session.timezone}${session.clock === "events" ? ", by the events’ clock" : ""}`,
        ),
        h("span", null, "Keys: 1–9 views, / filter, ↑↓ rows"),
      ),
    ],
  );
}

function onKey(event) {
  if (
    event.ctrlKey ||
    event.metaKey ||
    event.altKey ||
    event.target.closest("input, textarea, select, dialog")
  )
    return;
  const step = { ArrowDown: "nextElementSibling", ArrowUp: "previousElementSibling" }[event.key];
  const target =
    event.key === "/"
      ? page.querySelector("[type=search]")
      : step && event.target.closest("tr, li")?.[step]?.querySelector("a, button.primary");
  if (target) {
    event.preventDefault();
    target.focus();
  } else if (/^[1-9]$/.test(event.key)) location.hash = href(VIEWS[event.key - 1][0]);
}

addEventListener("keydown", onKey);
addEventListener("resize", () => fitTables({ isResized: true }));
addEventListener("hashchange", () => {
  draw();
  if (document.activeElement === document.body) page.querySelector("main")?.focus();
});
const beat = () => (checkPulse(), redraw());
document.addEventListener("visibilitychange", beat);
setInterval(beat, 1000);
drawWith(draw);
if (state.token || !state.needsToken) connect();
