// A result with everything taken out that could pass for headroom, and with its limits ranked.

const URGENCY = { breach: 0, unknown: 1, warning: 2, ok: 3 };
const STATUSES = ["ok", "stale", "incomplete", "unknown"];

const urgency = (row) => URGENCY[row.state] + (isWell(row) ? 1 : 0);
const worstStatus = (parts) => STATUSES.findLast((name) => parts.some(({ status }) => status === name));

export const keyOf = (limit, bucket) => JSON.stringify([limit, bucket ?? null]);
const rowKey = (row) => keyOf(row.id, row.bucket);
export const isWell = (row) => row.state === "ok" && row.status === "ok";
export const byState = (a, b) => urgency(a) - urgency(b);
const byUrgency = (a, b) => byState(a, b) || (b.utilisation ?? 0) - (a.utilisation ?? 0);
export const isUnder = (name, node) => name === node || name.startsWith(`${node}/`);
export const parentOf = (name) => name.slice(0, Math.max(name.lastIndexOf("/"), 0));

/** With a lost stream or a fault every node and limit is unknown, except that a breach stays a breach. */
export function trusted(frame, isLost) {
  if (!frame?.risk) return null;
  const { risk } = frame;
  const isDark = isLost || frame.faults.length > 0;
  // Most nodes come with only their status and DV01.
  const nodes = new Map(
    Object.entries(risk.nodes).map(([name, node]) => [name, { reasons: [], unavailable: {}, ...node }]),
  );
  if (isDark) for (const [name, node] of nodes) nodes.set(name, { ...node, status: "unknown", reasons: [] });
  const limits = risk.limits.map((row) => trustedRow(row, isDark, nodes.get(row.node)));
  // A request's exposure is a live figure. Once it is decided, that is a record of what was seen.
  const increases = risk.workflow.increases.map((held) => ({
    ...held,
    exposure: held.exposure && trustedRow(held.exposure, isDark && held.status === "requested"),
  }));
  limits.sort(byUrgency);
  const counts = { breach: 0, unknown: 0, warning: 0, ok: 0, stale: 0 };
  for (const row of limits) counts[row.state] += 1;
  counts.stale = limits.filter((row) => row.state !== "unknown" && row.status === "stale").length;
  return {
    ...risk,
    nodes,
    limits,
    workflow: { ...risk.workflow, increases },
    tally: counts,
    rows: new Map(limits.map((row) => [row.key, row])),
    limitsAt: Map.groupBy(limits, (row) => row.node),
    worstAt: worstAt(limits),
    open: risk.workflow.breaches.filter((breach) => !breach.closed),
    proposals: isDark ? [] : risk.proposals,
  };
}

function trustedRow(row, isDark, node) {
  const status = isDark ? "unknown" : row.status;
  const own = row.reasons.length || status === "ok" ? row.reasons : node?.reasons;
  const reasons = isDark ? [] : (own ?? []);
  const state = isDark && row.state !== "breach" ? "unknown" : row.state;
  const isBlind = isDark || state === "unknown" || (status === "incomplete" && !(row.utilisation > 1));
  const withheld = isBlind && { value: null, utilisation: null };
  return { ...row, key: rowKey(row), state, status, reasons, ...withheld };
}

/** For each node, the most pressing row at or under it. */
function worstAt(ranked) {
  const worst = new Map();
  for (const row of ranked) {
    for (let name = row.node; name && !worst.has(name); name = parentOf(name)) worst.set(name, row);
  }
  return worst;
}

/** The worst status among some parts, with all their reasons. */
function doubtOf(parts) {
  const reasons = parts.flatMap((part) => (part.status === "ok" ? [] : part.reasons));
  return { status: worstStatus(parts) ?? "ok", reasons: [...new Set(reasons)] };
}

/** A proposal or a verdict, in doubt if it or any of its limits was when it was made, or if one is now. */
export function judged(risk, made) {
  const after = made.after.map((row, n) => {
    const versions = [row, made.before[n], risk.rows.get(rowKey(row))];
    return { ...row, ...doubtOf(versions.filter(Boolean)) };
  });
  return { after, ...doubtOf([{ status: made.status ?? "ok", reasons: made.reasons }, ...after]) };
}

/** A monitor that has been sent no trades is within every limit, which says nothing of the real books. */
export const hasNoTrades = (risk) => rootsOf(risk).every((name) => risk.nodes.get(name).trades === 0);

export const silentFeeds = (risk) =>
  Object.keys(risk.feeds).filter((name) => risk.feeds[name].status === "silent");

/** Why there could be a breach that the result does not show, or false. */
export function blindness(risk, isSound) {
  if (!isSound || risk.tally.unknown) return "not every limit can be checked";
  if (!risk.limits.length) return "there are no limits";
  if (risk.limits.some((row) => row.status === "incomplete")) return "some limits rest on incomplete data";
  if (risk.tally.stale)
    return `${risk.tally.stale < risk.limits.length ? "some" : "all"} limits rest on stale data`;
  if (silentFeeds(risk).length) return "a trade feed is silent";
  return hasNoTrades(risk) && "there are no live trades";
}

export const isWhole = (node) => node.status === "ok" || node.status === "stale";

/** An incomplete node's sums leave trades out, so they are no figure of the node's. */
export const whole = (node, figure) => (isWhole(node) ? figure : null);

export const rootsOf = (risk) => [...risk.nodes.keys()].filter((name) => !risk.nodes.has(parentOf(name)));

/** Those at the limit's own node come first. */
export function proposalsFor(risk, row) {
  return risk.proposals
    .filter((proposal) => proposal.before.some((held) => held.id === row.id && held.bucket === row.bucket))
    .sort((a, b) => (b.node === row.node) - (a.node === row.node));
}
