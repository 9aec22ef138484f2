// What the page knows, where the user is, and when to draw again.

export const state = {
  needsToken: document.documentElement.dataset.signIn === "token",
  token: sessionStorage.getItem("token"),
  refusal: null, // why the last sign-in failed
  session: null,
  frame: null, // as the monitor last sent it
  heardAt: null,
  changedAt: null,
  lost: null, // why the stream is not to be believed
  risk: null, // the frame's result, less what cannot be trusted
  notice: null,
  commands: new Set(), // that were sent, until the user has been told what became of them
  choices: new Map(), // filters, open branches and drafts
  answers: new Map(), // to what was asked for on demand
};

const LEAST_PAUSE_MS = 30;
const LONGEST_PRESS_MS = 1000;
const STILL_AFTER_MS = 5000;
let draw = null;
let isDue = false;
let pressedAt = 0;

export function drawWith(drawing) {
  draw = drawing;
  addEventListener("pointerdown", () => (pressedAt = Date.now()), true);
  addEventListener("pointerup", () => (pressedAt = 0), true);
  redraw();
}

/** Nothing moves between the press and the release of a click. */
export function redraw() {
  if (isDue) return;
  isDue = true;
  const attempt = () => {
    if (Date.now() - pressedAt < LONGEST_PRESS_MS) return setTimeout(attempt, LEAST_PAUSE_MS);
    isDue = false;
    draw();
  };
  setTimeout(attempt);
}

export function chosen(name, otherwise) {
  return state.choices.get(name) ?? otherwise;
}

export function choose(name, value) {
  state.choices.set(name, value);
  redraw();
}

export function notify(text) {
  state.notice = { text, at: Date.now() };
  redraw();
}

export function route() {
  const [view, query] = location.hash.slice(1).split("?");
  return { ...Object.fromEntries(new URLSearchParams(query)), view: view || "overview" };
}

export function withQuery(path, fields = {}) {
  const query = String(new URLSearchParams(Object.entries(fields).filter(([, value]) => value != null)));
  return query ? `${path}?${query}` : path;
}

export const href = (view, fields) => withQuery(`#${view}`, fields);

/** With no users configured there is no role, and anyone may act. */
export const mayTrade = () => state.session.role !== "viewer";
export const mayApprove = () => [null, "risk"].includes(state.session.role);
export const stillFor = () =>
  Date.now() - state.changedAt > STILL_AFTER_MS && !state.lost ? Date.now() - state.changedAt : null;
export const isSound = () => !state.lost && !state.frame?.faults.length;
