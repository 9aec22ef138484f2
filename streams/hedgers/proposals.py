"""When to request a hedge, and which proposals still stand."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from pricing.arrays import Ints
from streams.config.hedges import HedgeRule
from streams.config.settings import Settings
from streams.engine.data_quality import STALE, WAITING
from streams.engine.limits.table import BREACH, UNKNOWN, WARNING, LimitTable
from streams.engine.risk_engine import StepResult
from streams.engine.state import State
from streams.events.books import is_under, nodes_of
from streams.events.outputs import Order, Proposal, stable_id
from streams.hedgers.context import HedgeReply, HedgeRequest, Watch

_DRIFT = 0.1  # of a limit: how far it may move before its proposal is withdrawn and worked out again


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


class Proposals:
    """The standing proposal of each hedge rule, and the requests for new ones.

    A rule gets a request when a limit that it answers for is in warning or breach, on complete numbers.
    It gets another when one of those limits changes state or drifts, when trades under them change, or
    when its proposal expires. It waits for the rules below it, and takes their proposals as booked.
    """

    def __init__(self, settings: Settings, table: LimitTable, state: State) -> None:
        self.table = table
        self._nodes = [limit.node for limit in table.limits]
        self._rules = _rule_states(settings, self._nodes)
        self._standing = state.table("proposals", Proposal)
        self._dismissed = state.table("dismissed", tuple[str, str])  # id, and by whom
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
            held for _, held in sorted(self._standing.rows.items()) if self._dismissed_by(held) is None
        )

    def find(self, proposal_id: str) -> tuple[Proposal | None, str | None]:
        """The standing proposal of this id, and whoever dismissed it."""
        found = next((held for held in self._standing.rows.values() if held.id == proposal_id), None)
        return found, None if found is None else self._dismissed_by(found)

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
        return reply.proposal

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
            if is_past if is_todays else renew:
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
