"""When to request a hedge, and which proposals still stand."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np
from msgspec.structs import replace

from pricing.arrays import Ints
from streams.config.hedges import HedgeRule
from streams.config.settings import Settings
from streams.engine.data_quality import STALE, WAITING
from streams.engine.limits.table import BREACH, UNKNOWN, WARNING, LimitTable
from streams.engine.market import MarketSnapshot
from streams.engine.risk_engine import StepResult
from streams.engine.state import State
from streams.events.books import is_under, nodes_of
from streams.events.outputs import LimitRow, Order, Proposal, doubt_of, doubted, severity, stable_id
from streams.hedgers.context import HedgeReply, HedgeRequest, Watch
from streams.hedgers.pricing_basis import doubts_about, quoted, why_off_market

_DRIFT = 0.1  # of a limit: how far it may move before its proposal is withdrawn and worked out again
_MOST_OUTPRICED = 1000
_DOUBTFUL = "its trades are priced on doubtful quotes ({}), and nothing was ordered; wait for good ones"
_OFF_MARKET = "it has gone off market, since {}, and nothing was ordered; look at the one that replaces it"


@dataclass
class _RuleState:
    rule: HedgeRule
    rows: Ints  # of the limits that it answers for
    affected: list[int]  # and of all that its hedge counts in
    others: dict[int, str]
    below: list["_RuleState"]  # whose hedges count in those limits, and so come first
    request: HedgeRequest | None = None
    pending: bool = False
    due: bool = False
    raised: bool = False
    watch: Watch | None = None
    unchecked: Sequence[int] = ()  # affected rows that were unknown at its last request
    doubts: object = None  # at its last request
    marked_on: object = None  # all that the marks on that proposal follow from


class Proposals:
    """The standing proposal of each hedge rule, and the requests for new ones.

    A rule gets a request when a limit that it answers for is in warning or breach, on complete numbers.
    It gets another when one of those limits changes state or drifts, when trades under them change, when
    its proposal expires or goes off market, or when a doubt that it was made under may have gone. It waits
    for the rules below it, and takes their proposals as booked.
    """

    def __init__(self, settings: Settings, table: LimitTable, state: State) -> None:
        self.table = table
        self._quotes = settings.quotes
        self._nodes = [limit.node for limit in table.limits]
        self._rules = _rule_states(settings, self._nodes)
        self._standing = state.table("proposals", Proposal)
        self._dismissed = state.table("dismissed", tuple[str, str])  # id, and by whom
        self._marked: dict[str, Proposal] = {}  # by node: the stored one, with the doubts that came later
        self._outpriced: dict[str, tuple[str, str]] = {}  # by id: its node, and why it was withdrawn
        self._ordered: Sequence[Order] = ()
        self._answerable = np.array([limit.definition.hedged_as is not None for limit in table.limits], bool)
        made_by = state.table("rules", str)
        digests = {
            rule.node: stable_id(msgspec.to_builtins(rule, order="sorted")) for rule in settings.config.hedges
        }
        for node in made_by.rows.keys() | digests.keys():
            if made_by.rows.get(node) != digests.get(node):
                self._standing.drop(node)
                made_by.drop(node)
                if node in digests:
                    made_by.put(node, digests[node])

    @property
    def standing(self) -> tuple[Proposal, ...]:
        return tuple(
            self._as_marked(held)
            for _, held in sorted(self._standing.rows.items())
            if self._dismissed_by(held) is None
        )

    def find(self, proposal_id: str) -> tuple[Proposal | None, str | None]:
        """The standing proposal of this id, and whoever dismissed it."""
        found = next((held for held in self._standing.rows.values() if held.id == proposal_id), None)
        return found, None if found is None else self._dismissed_by(found)

    def outpriced(self, proposal_id: str) -> tuple[str, str] | None:
        """Of one that the market has lately left: its node, and what to tell whoever tries to accept it."""
        return self._outpriced.get(proposal_id)

    def objection(self, proposal: Proposal, snapshot: MarketSnapshot) -> str | None:
        """Why its trades must not be ordered. The snapshot's quotes may be newer than its market."""
        if doubts := doubts_about(proposal, snapshot):
            return _DOUBTFUL.format(doubts[0])
        latest = {name: last.latest for name in proposal.quotes if (last := snapshot.quoted.get(name))}
        moved = why_off_market(proposal, latest, self._quotes)
        return moved and _OFF_MARKET.format(moved)

    def dismiss(self, proposal: Proposal, by: str) -> None:
        """Hides a proposal until it expires, or a materially different one replaces it."""
        self._dismissed.put(proposal.node, (proposal.id, by))

    def withdraw(self, node: str) -> None:
        self._standing.drop(node)
        self._rules[node].request, self._rules[node].pending = None, False

    def expect(self, orders: Sequence[Order]) -> None:
        """Their trades are on their way, so no proposal hedges that risk again."""
        self._ordered = orders

    def requests(
        self, result: StepResult, traded_books: Collection[str] = (), *, renew: bool = True
    ) -> list[HedgeRequest]:
        """The hedges to work out now.

        Call it on each step, and again after `accept`, since a rule may have waited for that answer.
        Without `renew`, a proposal that lapses with its date is not replaced for that reason alone.
        """
        usage, market = result.usage, result.step.snapshot.market
        if not self._rules or market.context is None:
            return []
        raised = ((usage.states == WARNING) | (usage.states == BREACH)) & np.isfinite(usage.values)
        raised &= (usage.status < WAITING) & self._answerable
        traded = {node for book in traded_books for node in nodes_of(book)}
        requests = []
        for node, state in self._rules.items():
            watched = state.rows[raised[state.rows]]
            was_raised, state.raised = state.raised, bool(len(watched))
            is_whole = result.hierarchy.is_complete(node)
            if not state.raised and not (state.rule.definition.is_always_on and is_whole):
                state.request, state.pending, state.watch = None, False, None
                self._standing.drop(node)
                continue
            if was_raised > state.raised or self._is_outdated(state, result, watched, renew):
                self._standing.drop(node)
                state.due, state.pending, state.request = True, False, None
            state.due |= self._may_be_better(state, result, renew)
            self._mark(state, result)
            state.due |= (
                state.request is None or node in traded or any(self._nodes[n] in traded for n in watched)
            )
            state.due |= any(usage.states[n] != UNKNOWN for n in state.unchecked)
            if state.watch and not state.due and state.request and state.request.usage is not usage:
                state.due = not state.watch(result.rows[result.hierarchy.row_of[node]], market)
            # An answer on its way is waited for, or a busy book would never get one.
            if (
                state.due
                and not state.pending
                and not any(low.raised and (low.pending or low.due) for low in state.below)
            ):
                state.request = request_on(state.rule, result)._replace(
                    others=state.others, assumed=self._assumed(state), standing=self._standing.rows.get(node)
                )
                state.due, state.pending, state.watch = False, True, None
                state.unchecked = [n for n in state.affected if usage.states[n] == UNKNOWN]
                state.doubts = _doubts(state, result)
                requests.append(state.request)
        return requests

    def accept(self, request: HedgeRequest, reply: HedgeReply | None) -> Proposal | None:
        """The proposal, if it is news. No `reply` means that the hedger failed."""
        node = request.rule.node
        state = self._rules.get(node)
        if state is None or state.request is not request:
            return None
        state.pending, state.watch = False, reply and reply.watch
        # With nothing to trade there is something to say only if a limit stays raised.
        if reply is None or not (reply.proposal.trades or (state.raised and _stays_raised(reply.proposal))):
            self._standing.drop(node)
            return None
        if (known := self._standing.rows.get(node)) is not None and known.id == reply.proposal.id:
            return None
        self._standing.put(node, reply.proposal)
        state.marked_on = None
        self._marked.pop(node, None)
        return reply.proposal

    def _as_marked(self, proposal: Proposal) -> Proposal:
        marked = self._marked.get(proposal.node)
        return marked if marked is not None and marked.id == proposal.id else proposal

    def _may_be_better(self, state: _RuleState, result: StepResult, renew: bool) -> bool:
        """Whether its proposal was made under a doubt that may have gone."""
        made = self._standing.rows.get(state.rule.node)
        if made is None or made.status == "ok" or not (renew or made.date == result.step.date):
            return False
        return state.doubts != _doubts(state, result)

    def _mark(self, state: _RuleState, result: StepResult) -> None:
        """Marks the rule's proposal with this step's doubts. On most ticks they are the last step's."""
        if (made := self._standing.rows.get(state.rule.node)) is None:
            return
        snapshot, statuses = result.step.snapshot, result.usage.status[state.affected].tobytes()
        was, state.marked_on = state.marked_on, (statuses, result.hierarchy.reasons, snapshot.issues)
        if was == state.marked_on:
            return
        own = doubts_about(made, snapshot)
        now = {_row_key(row): row for row in result.table.rows(result.usage, state.affected)}
        before = tuple(_updated(row, now) for row in made.before)
        after = tuple(doubted(_updated(row, now), "stale" if own else "ok", own) for row in made.after)
        status, reasons = doubt_of([*before, *after])
        if own and status == "ok":  # it has no rows
            status, reasons = "stale", own
        self._marked[made.node] = replace(made, before=before, after=after, status=status, reasons=reasons)

    def _is_off_market(self, proposal: Proposal, result: StepResult) -> bool:
        """One that was dismissed is left alone, or it would come back with every move."""
        if self._dismissed_by(proposal) is not None:
            return False
        values = quoted(proposal.quotes, self._quotes, result.step.snapshot.market)
        if moved := why_off_market(proposal, values, self._quotes):
            self._outpriced[proposal.id] = proposal.node, _OFF_MARKET.format(moved)
            if len(self._outpriced) > _MOST_OUTPRICED:
                del self._outpriced[next(iter(self._outpriced))]
        return moved is not None

    def _dismissed_by(self, proposal: Proposal) -> str | None:
        dismissed, by = self._dismissed.rows.get(proposal.node, (None, None))
        return by if dismissed == proposal.id else None

    def _assumed(self, state: _RuleState) -> tuple[Proposal | Order, ...]:
        below = (self._standing.rows.get(lower.rule.node) for lower in state.below)
        root = nodes_of(state.rule.node)[0]
        return (
            *(held for held in below if held and held.trades and self._dismissed_by(held) is None),
            *(order for order in self._ordered if is_under(order.node, root)),
        )

    def _is_outdated(self, state: _RuleState, result: StepResult, watched: Ints, renew: bool) -> bool:
        snapshot, now, last = result.step.snapshot, result.usage, state.request
        if (standing := self._standing.rows.get(state.rule.node)) is not None:
            is_todays = standing.date.toordinal() == snapshot.market.today
            is_past = bool(standing.expires and snapshot.time and snapshot.time >= standing.expires)
            if (is_past or self._is_off_market(standing, result)) if is_todays else renew:
                return True
        return last is not None and bool(
            (last.usage.states[watched] != now.states[watched]).any()
            or (np.abs(last.usage.utilisation[watched] - now.utilisation[watched]) > _DRIFT).any()
            or [below.id for below in last.assumed] != [below.id for below in self._assumed(state)]
        )


def request_on(rule: HedgeRule, result: StepResult) -> HedgeRequest:
    hierarchy, snapshot = result.hierarchy, result.step.snapshot
    incomplete = {node: said for node, said in hierarchy.reasons.items() if not hierarchy.is_complete(node)}
    above = nodes_of(rule.book)
    limited = (result.table.limits[n].node for n in result.table.scenario_rows)
    needs_scenarios = rule.definition.needs_scenarios or any(node in above for node in limited)
    return HedgeRequest(
        rule,
        snapshot.time,
        result.step.name,
        result.table,
        result.usage,
        result.rows,
        hierarchy.row_of,
        incomplete,
        frozenset(name for issue in snapshot.issues if issue.severity == STALE for name in issue.inputs),
        result.scenario_risk.outcomes(above) if needs_scenarios else None,
        result.scenario_risk.close_history if rule.options.needs_history else None,
    )


def _doubts(state: _RuleState, result: StepResult) -> object:
    inputs = {issue.inputs for issue in result.step.snapshot.issues}
    return result.usage.status[state.affected].tobytes(), inputs


def _row_key(row: LimitRow) -> tuple[str, str, str | None]:
    return row.id, row.node, row.bucket


def _updated(row: LimitRow, rows: dict[tuple[str, str, str | None], LimitRow]) -> LimitRow:
    """Its figures are no better than the inputs that they were made on, or than the same inputs now."""
    now = rows.get(_row_key(row))
    if now is None or now.status == "ok" or severity(now.status) < severity(row.status):
        return row
    return replace(row, status=now.status, reasons=now.reasons)


def _stays_raised(proposal: Proposal) -> bool:
    return any(row.state in ("warning", "breach") for row in proposal.after)


def _rule_states(settings: Settings, limit_nodes: list[str]) -> dict[str, _RuleState]:
    """Those that answer for the deepest nodes come first."""
    answering = {node: rule.node for node in set(limit_nodes) if (rule := settings.hedge_rule(node))}

    def top(rule: HedgeRule) -> str:
        return min([rule.node, *(node for node, chosen in answering.items() if chosen == rule.node)], key=len)

    states: dict[str, _RuleState] = {}
    for rule in sorted(settings.config.hedges, key=lambda rule: (-top(rule).count("/"), rule.node)):
        chosen = [answering.get(node) for node in limit_nodes]
        states[rule.node] = _RuleState(
            rule,
            np.flatnonzero([node == rule.node for node in chosen]),
            [n for n, node in enumerate(limit_nodes) if is_under(rule.book, node)],
            {n: node for n, node in enumerate(chosen) if node not in (None, rule.node)},
            [lower for lower in states.values() if is_under(lower.rule.book, top(rule))],
        )
    return states
