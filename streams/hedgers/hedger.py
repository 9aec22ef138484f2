"""A method's plan as a proposal: bookable trades, and the limits after them by revaluation."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date, timedelta
from functools import partial
from importlib import import_module
from typing import Any

import msgspec
from msgspec.structs import replace

from pricing.errors import PricingError
from pricing.instruments.kinds import AnyInstrument
from pricing.market.market import Market
from pricing.risk.position import Position
from streams.config.hedges import KeyRateOptions
from streams.config.measures import MEASURES
from streams.config.settings import Settings
from streams.engine.data_quality import WAITING
from streams.engine.limits.table import LimitUsage
from streams.errors import InputError
from streams.events.books import is_under
from streams.events.inputs import Trade
from streams.events.outputs import LimitRow, Order, Proposal, doubt_of, severity, stable_id
from streams.hedgers.context import HedgeContext, HedgePlan, HedgeReply, HedgeRequest
from streams.hedgers.pricing_basis import priced_on
from streams.hedgers.wording import BLIND, why


class Hedger:
    """Answers hedge requests by their rules' methods. `held` gives every position by trade id."""

    def __init__(self, settings: Settings, held: Callable[[], Mapping[str, Position]]) -> None:
        self._settings, self._held = settings, held
        self._cache: dict[str, dict[str, Any]] = {}

    def propose(self, request: HedgeRequest, market: Market) -> HedgeReply:
        rule = request.rule
        try:
            context = self._context(request, market)
            return _reply(context, _plan(context))
        except PricingError as error:
            raise InputError(f"no {rule.method} hedge for {rule.node}: {error}") from None

    def answer(self, request: HedgeRequest, market: Market, failure: str | None = None) -> HedgeReply:
        """A breach must not go unanswered: after a `failure` of the rule's method, its fallback stands in."""
        if failure is None:
            try:
                return self._by_the_fitting_method(request, market)
            except InputError as error:
                failure = str(error)
        rule = request.rule
        if rule.instruments:
            context = self._context(request._replace(rule=rule.fallback()), market)
            plan = _plan(context)
        else:
            context, plan = self._context(request, market), HedgePlan(f"No hedge was found: {failure}.")
        watch = partial(_is_still, market.today) if rule.definition.is_always_on else None  # until tomorrow
        return _reply(context, plan._replace(details={**plan.details, "fallback": failure}, watch=watch))

    def _by_the_fitting_method(self, request: HedgeRequest, market: Market) -> HedgeReply:
        """Where VaR or a stress is at stake, a rule left at the default gets the cheapest downside hedge."""
        rule, table = request.rule, request.table
        if (rule.method, rule.key_rate) != ("key-rate", KeyRateOptions()):
            return self.propose(request, market)
        ours = [
            n
            for n in table.scenario_rows
            if n not in request.others and is_under(rule.book, table.limits[n].node)
        ]
        if not _raises_a_tail(table.rows(request.usage, ours)):
            reply = self.propose(request, market)
            ids = {table.limits[n].id for n in ours}
            if not _raises_a_tail(row for row in reply.proposal.after if row.id in ids):
                return reply
        twin = rule.using("downside", replace(rule.downside, objective="least-cost"))
        return self.propose(request._replace(rule=twin), market)

    def _context(self, request: HedgeRequest, market: Market) -> HedgeContext:
        cache = self._cache.setdefault(request.rule.node, {})
        return HedgeContext(self._settings, request, market, self._held, cache)


def _plan(context: HedgeContext) -> HedgePlan:
    """A method loads on first use, so that a command that hedges nothing does not wait for the solvers."""
    plan: HedgePlan = import_module(f"streams.hedgers.{context.rule.definition.module}").plan(context)
    return plan


def _is_still(today: int | None, row: object, market: Market) -> bool:
    return market.today == today


def _raises_a_tail(rows: Iterable[LimitRow]) -> bool:
    return any(MEASURES[row.measure].hedged_as and row.state in ("warning", "breach") for row in rows)


def _reply(context: HedgeContext, plan: HedgePlan) -> HedgeReply:
    proposal, standing = _proposal(context, plan), context.request.standing
    if standing and _still_serves(standing, proposal, context):
        proposal = standing
    return HedgeReply(proposal, plan.watch)


def _proposal(context: HedgeContext, plan: HedgePlan) -> Proposal:
    request, rule, table, affected = context.request, context.rule, context.table, context.affected.tolist()
    lots = [int(size) for size in plan.lots] or [0] * len(context.universe.choices)
    dealt = [*context.universe.dealt(lots), *plan.instruments]
    try:  # whoever reads the proposal back applies a trade's own bounds
        msgspec.convert(msgspec.to_builtins(dealt), list[AnyInstrument])
    except msgspec.ValidationError:
        return _proposal(context, HedgePlan("The hedge is too large to book; lower min_lots and max_lots."))
    after = context.after(dealt)
    unmet, unchecked = _unmet_and_unknown(context, after)
    rows_before, rows_after = table.rows(request.usage, affected), table.rows(after, affected)
    status, reasons = doubt_of([*rows_before, *rows_after])
    # The same trades on the same market are another proposal once a doubt about them has gone.
    doubts = [] if status == "ok" else [[row.status for row in (*rows_before, *rows_after)]]
    proposal_id = stable_id(rule.node, request.time, request.snapshot, dealt, *doubts)
    risk = context.value(dealt)
    inputs, quotes = priced_on(dealt, risk, context.settings, context.market)
    details = {
        "lots": {name: size for name, size in zip(context.universe.labels, lots, strict=True) if size},
        **plan.details,
        "ladder": _ladder(context, risk.sum(axis=0).tolist()),
        "unmet": [table.name(n) for n in unmet],
        "unchecked": [table.name(n) for n in unchecked],
        "unavailable": context.universe.unavailable,
        "assumes": [proposal.id for proposal in request.assumed],
        "why_parts": _why_parts(context, plan.why, unmet),
    }
    return Proposal(
        id=proposal_id,
        time=request.time,
        date=date.fromordinal(context.today),
        snapshot=request.snapshot,
        expires=request.time and request.time + timedelta(seconds=rule.expires_after_seconds),
        node=rule.node,
        method=rule.method,
        trades=tuple(
            Trade(f"hedge-{proposal_id}-{n}", 1, rule.book, instrument, {"proposal": proposal_id})
            for n, instrument in enumerate(dealt, 1)
        ),
        cost=float(context.universe.costs @ [abs(size) for size in lots] if plan.cost is None else plan.cost),
        within_limits=not unmet and not unchecked,
        before=rows_before,
        after=rows_after,
        details={"why": why(details), **details},
        status=status,
        reasons=reasons,
        inputs=inputs,
        quotes=quotes,
    )


def _unmet_and_unknown(context: HedgeContext, after: LimitUsage) -> tuple[list[int], list[int]]:
    table = context.table
    binding = table.binding(after, context.affected.tolist())
    used = dict(zip(binding, (row.utilisation for row in table.rows(after, binding)), strict=True))
    return [n for n, share in used.items() if (share or 0) > 1], [n for n in used if used[n] is None]


def _why_parts(context: HedgeContext, sentence: str, unmet: list[int]) -> dict[str, Any]:
    """They are kept apart, so that the sentence can be made again for someone who may not see them all."""
    request, is_blind = context.request, (context.usage.status[context.affected] >= WAITING).any()
    return {
        "method": BLIND if is_blind else sentence,
        "left_to": {context.table.name(n): request.others[n] for n in unmet if n in request.others},
        "assumed": [
            {"id": held.id, "kind": "order" if isinstance(held, Order) else "proposal", "node": held.node}
            for held in request.assumed
        ],
    }


def _ladder(context: HedgeContext, added: list[float]) -> dict[str, dict[str, list[float]]]:
    """The node's deltas and key rates, before and after."""
    if not context.has_row:
        return {}
    row, columns = context.row().tolist(), context.columns
    return {
        measure: {name: [row[n], row[n] + added[n]] for name, n in buckets.items() if row[n] or added[n]}
        for measure, buckets in (("delta", columns.delta), ("key_rate", columns.key_rate))
    }


def _still_serves(old: Proposal, new: Proposal, context: HedgeContext) -> bool:
    """Whether its trades are much the same as the new ones, and would leave the limits no worse.

    One that has gone off market is never offered. One that was made on worse inputs does not serve.
    """
    pairs = zip((*old.before, *old.after), (*new.before, *new.after), strict=False)
    if (
        any(severity(was.status) > severity(now.status) for was, now in pairs)
        or "why_parts" not in old.details
    ):
        return False
    if (old.method, old.date, old.details["assumes"]) != (new.method, new.date, new.details["assumes"]):
        return False
    was, now, material = old.details["lots"], new.details["lots"], context.rule.material
    if was or now:
        change = sum(abs(was.get(name, 0) - now.get(name, 0)) for name in was.keys() | now.keys())
        if change > material * sum(map(abs, now.values())):
            return False
    try:
        instruments = [trade.instrument for trade in old.trades]
        rows = (context.value(held).sum(axis=0) for held in (instruments, [t.instrument for t in new.trades]))
        states = context.table.rows(context.after(instruments), context.affected.tolist())
    except PricingError:
        return False
    then, fresh = (row[1:] for row in rows)  # all but the value
    known = fresh == fresh
    if not (was or now) and abs(then - fresh)[known].sum() > material * abs(fresh[known]).sum():
        return False
    expected = [row.state for row in new.after]
    return [row.state for row in states] == expected == [row.state for row in old.after]
