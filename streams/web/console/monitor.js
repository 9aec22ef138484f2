// Talking to the monitor: signing in, requests, and the stream with its watchdog.

import { redraw, state, withQuery } from "./state.js";
import { trusted } from "./trust.js";

const SILENT_AFTER_MS = 4000; // the monitor writes twice a second
const PATIENCE_MS = 15000; // for a connection that has brought nothing yet
const RETRY_MS = 1000;
const MOST_ANSWERS = 30;

let connection = null;
let followed = null;

/** An error `isRefusal` if the monitor is known to have done nothing. */
export async function request(path, options = {}) {
  const headers = state.token ? { Authorization: `Bearer ${state.token}` } : {};
  const response = await fetch(path, { ...options, headers, credentials: "omit" }).catch(() => {
    throw new Error("the monitor does not answer");
  });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({}));
  if (response.status === 401)
    signOut("The monitor does not know this token. Check it, or ask for a new one.");
  else if (response.status === 403 && path === "/session" && state.needsToken) signOut(`Refused: ${error}.`);
  const isRefusal = response.status < 500;
  throw Object.assign(new Error(error ?? `the monitor answered ${response.status}`), { isRefusal });
}

export const post = async (path, body, signal) =>
  (await request(path, { method: "POST", body, signal })).json();

export function signIn(token) {
  if (!/^[ -~]+$/.test(token)) return signOut("That is no token. Paste the one that you were given.");
  Object.assign(state, { token, refusal: null });
  connect();
}

export function signOut(refusal = null) {
  connection?.abort();
  connection = null;
  sessionStorage.removeItem("token");
  Object.assign(state, { needsToken: true, refusal, choices: new Map(), answers: new Map() });
  state.commands.clear();
  for (const name of ["token", "session", "frame", "risk", "lost", "heardAt", "notice"]) state[name] = null;
  redraw();
}

/** The stream brings one node in full, and the rest in outline. */
export function follow(node) {
  if (node === followed) return;
  followed = node;
  if (connection) connect();
}

export async function connect() {
  connection?.abort();
  const own = (connection = Object.assign(new AbortController(), { openedAt: Date.now() }));
  let reason = "the monitor closed the connection";
  try {
    state.session = await (await request("/session", { signal: own.signal })).json();
    if (state.token) sessionStorage.setItem("token", state.token);
    await read(await request(withQuery("/stream", { node: followed }), { signal: own.signal }));
  } catch (error) {
    reason = error instanceof TypeError ? "the connection broke" : error.message;
  }
  if (connection !== own) return;
  lose(reason);
  setTimeout(() => connection === own && connect(), RETRY_MS);
}

async function read(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = chunk.value.split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop();
    if (lines.some(Boolean)) hear(lines.findLast((line) => line.startsWith("data:")));
  }
}

function hear(line) {
  const wasLost = state.lost;
  if (line) {
    const frame = JSON.parse(line.slice("data:".length));
    if (frame.risk?.snapshot !== state.frame?.risk?.snapshot) state.changedAt = Date.now();
    // A monitor that is starting has a fault and no result, and the breaches last seen must stay in view.
    state.frame = { ...frame, risk: frame.risk ?? state.frame?.risk ?? null };
  }
  Object.assign(state, { heardAt: Date.now(), lost: null });
  if (wasLost) state.answers.clear();
  if (line || wasLost) state.risk = trusted(state.frame, false);
  redraw();
}

function lose(reason) {
  if (!state.lost) Object.assign(state, { lost: reason, risk: trusted(state.frame, true) });
  redraw();
}

export function checkPulse() {
  if (!connection) return;
  const now = Date.now();
  if (now - (state.heardAt ?? connection.openedAt) > SILENT_AFTER_MS) lose("the monitor has gone silent");
  if (now - Math.max(state.heardAt, connection.openedAt) > PATIENCE_MS) connect();
}

/** The last answer to a GET, with `data`, `error` and `isPending`; it is asked for again once `isOld`. */
export function answerTo(path, isOld) {
  const held = state.answers.get(path);
  if (!state.lost && (!held || (!held.isPending && isOld(held)))) ask(path);
  return state.answers.get(path) ?? {};
}

export async function ask(path) {
  const { answers } = state;
  const began = Date.now();
  answers.set(path, { ...answers.get(path), isPending: true });
  if (answers.size > MOST_ANSWERS) answers.delete(answers.keys().next().value);
  redraw();
  const answer = await request(path)
    .then(async (response) => ({ data: await response.json() }))
    .catch((error) => ({ error: error.message }));
  answers.set(path, { ...answer, at: Date.now(), took: Date.now() - began });
  redraw();
}
