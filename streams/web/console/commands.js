// Sending a command, and finding out what became of one that got no answer.

import { sentence } from "./format.js";
import { post } from "./monitor.js";
import { isSound, redraw, state } from "./state.js";

const SLOW_MS = 4000;
const PATIENCE_MS = 30000;
const CATCH_UP_MS = 5000; // longer than a large firm's stream lags

/**
 * A command has a `path`, what to say once it is `done`, and `seen`, which says what a result shows of it.
 * Its `stage` is "sending", "unanswered", "unseen" (unanswered, and a sound monitor shows no sign of it),
 * "refused" or "done". One that `wasInDoubt` stays in `state.commands` until its outcome has been read.
 */
export async function send(command, body) {
  Object.assign(command, { stage: "sending", sentAt: Date.now(), soundSince: null });
  state.commands.add(command);
  redraw();
  const outcome = await post(command.path, body, AbortSignal.timeout(PATIENCE_MS)).then(
    () => ({ stage: "done", text: command.done }),
    (error) =>
      error.isRefusal
        ? { stage: "refused", text: sentence(error.message) }
        : { stage: "unanswered", text: sentence(error.message), wasInDoubt: true },
  );
  if (command.stage !== "done") Object.assign(command, outcome);
  redraw();
}

export function reviewCommands() {
  const now = Date.now();
  for (const command of state.commands) {
    if (command.stage === "sending" && (!isSound() || now - command.sentAt > SLOW_MS))
      command.wasInDoubt = true;
    if (!command.wasInDoubt || command.stage === "done" || command.stage === "refused") continue;
    const text = isSound() && command.seen(state.risk);
    if (text) Object.assign(command, { stage: "done", text });
    else if (command.stage !== "sending") {
      command.soundSince = isSound() ? (command.soundSince ?? now) : null;
      command.stage = now - (command.soundSince ?? now) > CATCH_UP_MS ? "unseen" : "unanswered";
    }
  }
}

export const maySend = ({ stage }) => [undefined, "refused", "unseen"].includes(stage);
export const isAwaited = ({ stage }) => stage === "sending" || stage === "unanswered";

/** A tone, a heading and a text; or null while there is nothing to tell. */
export function newsOf({ stage, text, wasInDoubt }) {
  if (stage === "refused") return ["bad", "Refused", text];
  if (!wasInDoubt) return null;
  if (stage === "done") return ["good", "Confirmed", text];
  if (stage === "unseen")
    return ["warn", "Not done", "The monitor is answering, and has no record of it. You may send it again."];
  const why = stage === "sending" ? "The monitor has not answered." : text;
  return ["warn", "Sent, and it may have been done", `${why} This page will say what became of it.`];
}
