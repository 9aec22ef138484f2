"""Measures of loss over scenarios, and whole lots under limits on value at risk."""

from collections.abc import Sequence
from dataclasses import replace
from math import floor
from typing import NamedTuple

import numpy as np

from hedging.lots.measures import ConvexMeasure, PartialMoment, Shortfall
from hedging.lots.problem import SLACK, LotProblem, MeasureCap, Phase
from hedging.lots.program import on_lots
from hedging.lots.search import LotSolution, best_lots
from pricing.arrays import Floats

_ROUNDS = 3  # of choosing the scenarios that VaR ignores
# These keep the mixed-integer search to about a second. Beyond them it costs more and seldom finds better.
_INSTRUMENTS, _SWITCHES, _BRANCHES, _GAP = 12, 40, 50, 0.01


def shortfall(book: Floats, per_lot: Floats, confidence: float, cost: Floats | None = None) -> Shortfall:
    """Expected shortfall, from the P&L in each scenario. `per_lot` is scenarios by instruments."""
    return Shortfall(-book, -per_lot, cost, round(len(book) * (1 - confidence), 9))


def partial_moment(
    book: Floats, per_lot: Floats, order: int, benchmark: float, cost: Floats | None = None
) -> PartialMoment:
    return PartialMoment(benchmark - book, -per_lot, cost, order)


class TailLimit(NamedTuple):
    """A limit on the expected shortfall of `losses`, or with `is_var` on their value at risk."""

    losses: Shortfall
    is_var: bool
    target: float
    limit: float

    def at(self, lots: Floats) -> float:
        return float(self.cap(lots).measure.at(lots))

    def cap(self, lots: Floats) -> MeasureCap:
        """A convex measure that is never below the true one, and equals it at these lots.

        VaR is the worst loss once the tail is set aside. With any other scenarios set aside it is no less.
        """
        measure = self.losses
        if self.is_var:
            worst_first = np.argsort(-(measure.held + measure.per_lot @ lots), kind="stable")
            counted = np.sort(worst_first[floor(measure.tail) :])
            measure = Shortfall(measure.held[counted], measure.per_lot[counted])
        return MeasureCap(measure, self.target, self.limit)


def best_lots_within(
    problem: LotProblem, tails: Sequence[TailLimit], goal: ConvexMeasure | None = None
) -> LotSolution:
    """`best_lots` under tail limits too. VaR is not convex, so under it a goal's best is a local one."""
    free = best_lots(problem, goal)
    if all(tail.at(free.lots) <= tail.target for tail in tails):
        return free
    search = _TailSearch(problem, tails, goal)
    search.start_from(np.zeros(len(problem.cost)))
    if any(tail.is_var for tail in tails):
        # ES is never below VaR, so this errs on the safe side.
        caps = [MeasureCap(tail.losses, tail.target, tail.limit) for tail in tails]
        search.start_from(best_lots(replace(problem, caps=[*problem.caps, *caps]), goal).lots)
        if goal is None and (best := search.best()).on_target:
            cheaper = _cheaper(problem, tails, best.lots)
            search.start_from(best.lots if cheaper is None else cheaper)
    return search.best()


class _TailSearch:
    def __init__(self, problem: LotProblem, tails: Sequence[TailLimit], goal: ConvexMeasure | None) -> None:
        self._problem, self._tails, self._goal = problem, tails, goal
        self._tried: dict[bytes, LotSolution] = {}  # by the scenarios that count

    def start_from(self, lots: Floats) -> None:
        for _ in range(_ROUNDS):
            near = self._around(lots)
            if (key := b"".join(cap.measure.held.tobytes() for cap in near.caps)) in self._tried:
                break
            self._tried[key] = best_lots(near, self._goal)
            lots = self._tried[key].lots

    def best(self) -> LotSolution:
        best = min(self._tried.values(), key=self._rank)
        exact = self._around(best.lots)
        return best._replace(on_target=exact.excess(best.lots, exact.aim) <= SLACK)

    def _around(self, lots: Floats) -> LotProblem:
        return replace(self._problem, caps=[*self._problem.caps, *(tail.cap(lots) for tail in self._tails)])

    def _rank(self, found: LotSolution) -> tuple[bool, float, float, float]:
        lots, exact = found.lots, self._around(found.lots)
        is_worse = any(t.at(lots) > max(t.limit, t.at(0 * lots)) * (1 + SLACK) for t in self._tails)
        over_limit, over_target = (round(exact.excess(lots, band), 4) for band in (exact.allowed, exact.aim))
        value = self._goal.at(lots) if self._goal else exact.cost @ np.abs(lots)
        return is_worse, over_limit, over_target, float(value)


def _cheaper(problem: LotProblem, tails: Sequence[TailLimit], known: Floats) -> Floats | None:
    """The mixed-integer form of VaR: a switch lets a scenario lose more, and only the tail's count may be on.

    The cost of the `known` hedge bounds what any scenario can lose, and so what its switch must allow.
    """
    budget = float(problem.cost @ np.abs(known))
    if not budget or len(known) > _INSTRUMENTS or any(3 * tail.losses.tail > _SWITCHES for tail in tails):
        return None
    shares = np.maximum(problem.cost / budget, 1e-9)
    linear = replace(problem, caps=[tail.cap(known) for tail in tails if not tail.is_var])
    program = Phase(linear, linear.aim, shares / shares.max()).program
    program.bound([on_lots(np.zeros((1, len(shares))), shares)], 0.0, 1.0)
    for tail in (tail for tail in tails if tail.is_var):
        losses = tail.losses
        room, moves = (tail.target - losses.held) / losses.scale, losses.per_lot / losses.scale
        beyond = (np.abs(moves) / shares).max(axis=1) - room
        nearest = np.argsort(np.minimum(room, room - moves @ known), kind="stable")
        at_risk = nearest[beyond[nearest] > 0]
        count = min(len(at_risk), _SWITCHES)
        first, lets = program.switches(count), np.eye(len(at_risk), count) * beyond[at_risk, None]
        program.bound([on_lots(moves[at_risk]), (first, -lets)], -np.inf, room[at_risk])
        program.bound([(first, np.ones((1, count)))], 0.0, floor(losses.tail))
    most = np.floor(1 / shares + SLACK)
    lots = np.maximum(problem.lots[0], -most), np.minimum(problem.lots[1], most)
    return program.in_whole_lots(lots, problem.max_tickets, _GAP, _BRANCHES)
