"""The search for whole lots: relax, round, try neighbours, and branch only while that leaves a gap."""

from dataclasses import replace
from functools import lru_cache
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hedging.lots.measures import ConvexMeasure, Norm
from hedging.lots.problem import SLACK, LotProblem, Phase
from hedging.lots.program import Band
from pricing.arrays import Floats

_TIE_BREAK = 1e-3  # a trade is left out if it does less than this share of what its cost usually buys
_THRIFT = 0.02  # the same, where chasing the last of an excess would more than double the cost
_LEEWAY = 0.005  # of a limit
# A hedge that is this near to a proven bound, as a share of it, is taken as the best.
_GAP, _GAP_AMONG_FEW = 0.01, 0.001
_FEW = 6  # instruments, among which branching is quick
_BRANCHES = 1000
_NEGLIGIBLE = 1e-4  # of a goal's scale, or of a limit
_WHOLE = 1e-4  # lots
_MAX_STEPS = 40
_MAX_SOLVES = 120  # of each kind of search
_MAX_ROWS = 25_000  # in all of those solves, so that a program with many scenarios gets fewer
_MAX_PAIRS = 1_000_000  # times the program's rows, which bounds the memory of a step
_PER_TICKET = 0.02  # of the book's risk: how much better one more ticket must fit

Chosen = NDArray[np.bool_]


class LotSolution(NamedTuple):
    """The best whole lots found."""

    lots: Floats
    on_target: bool
    fractional: Floats | None  # the continuous optimum, in any number of tickets; None if even that misses


def best_lots(problem: LotProblem, goal: ConvexMeasure | None = None) -> LotSolution:
    """Minimise the `goal`, with cost to break ties; or without one, the cost. Misses as `least_cost` does."""
    nothing = np.zeros(len(problem.cost))
    is_met = not problem.excess(nothing, problem.aim)
    if (is_met and goal is None) or not len(nothing):
        return LotSolution(nothing, is_met, nothing if is_met else None)
    workable = _workable(problem)
    charge = _charge(problem.cost, None if goal is None else goal.reach / goal.scale)
    phase = Phase(workable, workable.aim, charge, goal)
    fractional, lots = phase.relax(workable.lots), None
    # Under a cap on tickets, the search among curved measures needs an allowed hedge to start from.
    if fractional is not None and (phase.is_linear or problem.max_tickets is None):
        lots = _whole_lots(phase, fractional, nothing)
    if lots is None:
        lots = _least_bad(phase)
    is_reachable = fractional is not None and problem.excess(fractional, problem.aim) < 100 * SLACK
    return LotSolution(
        lots + 0.0, problem.excess(lots, problem.aim) <= SLACK, fractional if is_reachable else None
    )


def _workable(problem: LotProblem) -> LotProblem:
    """The problem without the sensitivities that no instrument moves, and with whole bounds."""
    low, high = np.ceil(problem.lots[0]), np.floor(problem.lots[1])
    moved = problem.per_lot[:, low < high].any(axis=1)
    return replace(
        problem,
        exposure=problem.exposure[moved],
        per_lot=problem.per_lot[moved],
        target=(problem.target[0][moved], problem.target[1][moved]),
        limit=(problem.limit[0][moved], problem.limit[1][moved]),
        lots=(low, high),
    )


def _charge(cost: Floats, reach: Floats | None, share: float = _TIE_BREAK) -> Floats:
    """The cost; or beside something that a lot moves by `reach`, just enough of it to break ties."""
    relative: Floats = cost / max(cost.max(), 1e-300) + 1e-6  # a free lot is still not for nothing
    if reach is None:
        return relative
    usual = (reach / relative)[(reach > _TIE_BREAK * reach.max()) & (cost > 0)]
    return relative * share * float(np.median(usual) if len(usual) else reach.max() or 1.0)


def _least_bad(last: Phase) -> Floats:
    """Minimise in turn the excess over the limits, the excess over the targets, and the phase's value."""
    problem, lots = last.problem, np.zeros(len(last.charge))
    band = _no_worse(problem, lots, problem.allowed)
    for wanted in (problem.allowed, problem.aim):
        if problem.excess(lots, wanted) > SLACK:
            lots = _improved(_approach(problem, band, wanted), lots)
        low, high = _no_worse(problem, lots, wanted)
        band = np.maximum(band[0], low), np.minimum(band[1], high)
    return _improved(replace(last, band=band, is_pinned=problem.excess(lots, problem.aim) > SLACK), lots)


def _approach(problem: LotProblem, band: Band, wanted: Band) -> Phase:
    """The phase that nears `wanted`, but not by vast offsetting trades that shave only a little more off."""
    keen, thrifty = (
        Phase(problem, band, _charge(problem.cost, problem.reach, share), approach=wanted)
        for share in (_TIE_BREAK, _THRIFT)
    )
    most, fewer = keen.relax(problem.lots), thrifty.relax(problem.lots)
    if most is None or fewer is None or problem.excess(most, wanted) <= 100 * SLACK:
        return keen
    return thrifty if problem.cost @ np.abs(most) > 2 * problem.cost @ np.abs(fewer) else keen


def _no_worse(problem: LotProblem, lots: Floats, wanted: Band) -> Band:
    """`wanted`, widened to where these lots leave each figure.

    Two limits on one sensitivity, as of a desk and its parent, can pull opposite ways and pin it exactly.
    Whole lots could then move nothing else, so one that is missed anyway gets some leeway.
    """
    now, scale, count = problem.figures(lots), problem.scale, len(problem.exposure)
    low, high = np.minimum(wanted[0], now), np.maximum(wanted[1], now)
    twins = (problem.per_lot[:, None] == problem.per_lot).all(axis=2)
    down, up = (np.where(twins, (room * scale)[:count], np.inf) for room in (now - low, high - now))
    play = down.min(axis=1, initial=np.inf) + up.min(axis=1, initial=np.inf)
    leeway = np.append(_LEEWAY * (play < _LEEWAY * scale[:count]), np.zeros(len(problem.caps)))
    return low - leeway * (low < wanted[0] - SLACK), high + leeway * (high > wanted[1] + SLACK)


def _improved(phase: Phase, lots: Floats) -> Floats:
    found = _whole_lots(phase, phase.relax(phase.problem.lots), lots)
    return lots if found is None else found


def _whole_lots(phase: Phase, fractional: Floats | None, start: Floats | None = None) -> Floats | None:
    """The best found, which is no worse than `start`. `fractional` is the phase's continuous optimum."""
    search, problem = _Search(phase), phase.problem
    if start is not None:
        search.offer(start)
    if fractional is None:
        return search.best
    bound = search.value_of(fractional)
    search.descend(fractional.round())
    if not search.closes(bound):
        search.dive(fractional, problem.lots)
    if start is not None and not search.closes(bound):
        search.descend(start)
    if search.closes(bound):
        return search.best
    if phase.is_linear:
        # With a hedge in hand, long searches among many instruments seldom better it.
        is_few = len(fractional) <= _FEW
        if phase.is_pinned and not is_few:
            return search.best
        branches = _BRANCHES if search.best is None or is_few else _BRANCHES // 50
        gap = _GAP_AMONG_FEW if is_few else _GAP
        found = phase.program.in_whole_lots(problem.lots, problem.max_tickets, gap, branches)
        if found is not None:
            search.descend(found)
        return search.best
    if not search.fits_tickets(fractional):
        search.thin(fractional)
        search.swap_tickets(bound)
    search.branch(bound)
    return search.best


class _Search:
    def __init__(self, phase: Phase) -> None:
        self._phase, self._lots = phase, phase.problem.lots
        self._tickets = len(phase.charge) if phase.problem.max_tickets is None else phase.problem.max_tickets
        self._solves = min(_MAX_SOLVES, max(_MAX_ROWS // max(phase.program.size, 1), 5))
        self.gap = _GAP_AMONG_FEW if len(phase.charge) <= _FEW and not phase.is_cost else _GAP
        self.best: Floats | None = None
        self._value = np.inf

    def value_of(self, lots: Floats) -> float:
        return float(self._phase.score(lots)[1])

    def fits_tickets(self, lots: Floats) -> bool:
        return bool((np.abs(lots) > _WHOLE).sum() <= self._tickets)

    def closes(self, bound: float) -> bool:
        return self._value <= bound + self.gap * abs(bound) + (0.0 if self._phase.is_cost else _NEGLIGIBLE)

    def offer(self, lots: Floats) -> None:
        fault, value = self._phase.score(lots)
        if not fault and value < self._value and self.fits_tickets(lots):
            self.best, self._value = lots, float(value)

    def descend(self, lots: Floats) -> None:
        """Changes one or two instruments by a lot at a time: first to be allowed, then for the better."""
        if not self.fits_tickets(lots):
            return
        here = tuple(map(float, self._phase.score(lots)))
        for _ in range(_MAX_STEPS):
            for steps in _steps(len(lots), 2 * len(lots) ** 2 * self._phase.program.size <= _MAX_PAIRS):
                near = lots + steps
                fits = ((self._lots[0] <= near) & (near <= self._lots[1])).all(axis=1)
                # Two new tickets at once seldom help, and are most of the pairs.
                most = min(self._tickets, int(np.count_nonzero(lots)) + 1)
                near = np.vstack([lots, near[fits & (np.count_nonzero(near, axis=1) <= most)]])
                faults, values = self._phase.score(near)
                n = np.lexsort((values, faults.round(9)))[0]
                if n and (faults[n], values[n]) < here:
                    lots, here = near[n], (faults[n], values[n])
                    break
            else:
                break
        self.offer(lots)

    def dive(self, lots: Floats, bounds: Band) -> None:
        """Rounds the coarsest instrument first, and solves again, so that the finer ones make up for it."""
        if not self.fits_tickets(lots):
            return
        low, high = (edge.copy() for edge in bounds)
        for _ in range(min(len(lots), self._solves)):
            is_open = np.abs(lots - lots.round()) > _WHOLE
            if not is_open.any():
                break
            n = np.argmax(is_open * (self._phase.problem.reach + self._phase.charge * _WHOLE))
            for size in sorted((np.floor(lots[n]), np.ceil(lots[n])), key=lambda s: abs(s - lots[n])):
                low[n] = high[n] = size
                if (rest := self._phase.relax((low, high))) is not None:
                    lots = rest
                    break
            else:
                break
        self.descend(lots.round())

    def thin(self, lots: Floats) -> None:
        """Drops the smallest trade that can be done without, and solves again, until the tickets fit."""
        needed = np.zeros(len(lots), bool)
        while not self.fits_tickets(lots):
            chosen = np.abs(lots) > _WHOLE
            if not (chosen & ~needed).any():
                return
            n = np.argmin(np.where(chosen & ~needed, np.abs(lots) * self._phase.charge, np.inf))
            chosen[n] = False
            value, fewer = self._relax_on(chosen)
            needed[n], lots = value == np.inf, lots if value == np.inf else fewer
        self.dive(lots, self._only(np.abs(lots) > _WHOLE))

    def swap_tickets(self, bound: float) -> None:
        """From the best hedge's instruments, adds one or swaps one for another while that helps."""
        if self.best is None:
            return
        chosen, each = self.best != 0, np.eye(len(self.best), dtype=bool)
        (value, lots), left = self._relax_on(chosen), 2 * self._solves
        while left > 0 and value > bound + _NEGLIGIBLE and not chosen.all():
            smallest_first = [n for n in np.argsort(np.abs(lots) * self._phase.charge) if chosen[n]]
            for others in [chosen] if chosen.sum() < self._tickets else chosen & ~each[smallest_first]:
                tried = [
                    (*self._relax_on(added), added) for added in (others | each[~chosen])[: max(left, 0)]
                ]
                left -= len(tried)
                if tried and (best := min(tried, key=lambda t: t[0]))[0] < value - _NEGLIGIBLE / 100:
                    value, lots, chosen = best
                    break
            else:
                break
        self.dive(lots, self._only(chosen))

    def branch(self, bound: float) -> None:
        """Branch and bound, best first. A branch is a range for each instrument, and the tickets counted."""
        order = count()
        queue = [(bound, next(order), *self._lots, np.zeros(len(self._lots[0]), bool))]
        for _ in range(self._solves):
            if not queue or self.closes(queue[0][0]):
                break
            *_, low, high, counted = heappop(queue)
            if (lots := self._phase.relax((low, high))) is None:
                continue
            self.offer(lots.round())
            value = self.value_of(lots)
            for child in self._split(lots, low, high, counted):
                heappush(queue, (value, next(order), *child))
        if self.best is not None:
            self.descend(self.best)

    def _split(
        self, lots: Floats, low: Floats, high: Floats, counted: Chosen
    ) -> list[tuple[Floats, Floats, Chosen]]:
        weight = self._phase.charge
        if not self.fits_tickets(lots):
            one = np.arange(len(lots)) == np.argmax(np.abs(lots) * weight * ~counted)
            still_open = counted | one | (counted.sum() + 1 < self._tickets)
            children = [
                (low * still_open, high * still_open, counted | one),
                (low * ~one, high * ~one, counted),
            ]
            # A range that leaves out zero cannot be closed.
            return [child for child in children if (child[0] >= low).all() and (child[1] <= high).all()]
        off = np.abs(lots - lots.round())
        if off.max() <= _WHOLE:
            return []
        one = np.arange(len(lots)) == np.argmax(off * weight * (off > _WHOLE))
        return [
            (low, np.where(one, np.floor(lots), high), counted),
            (np.where(one, np.ceil(lots), low), high, counted),
        ]

    def _only(self, chosen: Chosen) -> Band:
        return self._lots[0] * chosen, self._lots[1] * chosen

    def _relax_on(self, chosen: Chosen) -> tuple[float, Floats]:
        lots = self._phase.relax(self._only(chosen))
        return (np.inf, np.zeros(len(chosen))) if lots is None else (self.value_of(lots), lots)


@lru_cache(maxsize=8)
def _steps(instruments: int, with_pairs: bool) -> list[Floats]:
    singles = np.vstack([np.eye(instruments), -np.eye(instruments)])
    first, second = np.triu_indices(len(singles), 1)
    return [singles, singles[first] + singles[second]] if with_pairs else [singles]


def best_fitting(problem: LotProblem, lots: Floats, sizes: Floats, risk: Norm, budget: float) -> Floats:
    """Moves each trade to the instrument most like the book's `risk`, with no figure further off its target.

    `sizes` is what a lot of each does towards the hedge, such as its dv01. The cost stays within `budget`.
    """
    now, (low, high) = problem.figures(lots), problem.lots
    phase = Phase(problem, (np.minimum(problem.aim[0], now), np.maximum(problem.aim[1], now)), problem.cost)
    for moved in np.flatnonzero(lots * sizes):
        near = _replacements(lots, sizes, int(moved))
        near = near[((low <= near) & (near <= high)).all(axis=1) & (np.abs(near) @ problem.cost <= budget)]
        near = near[np.count_nonzero(near, axis=1) <= (problem.max_tickets or len(lots))]
        near = np.vstack([lots, near[phase.score(near)[0] == 0]])
        lots = near[np.argmin(_misfit(risk, near) + _PER_TICKET * np.count_nonzero(near, axis=1))]
    return lots + 0.0


def _misfit(risk: Norm, hedges: Floats) -> Floats:
    """The share of the risk that each would leave at its best size, so that being larger is no merit."""
    moves = hedges @ risk.per_lot.T
    lengths = np.linalg.norm(moves, axis=1) * np.linalg.norm(risk.held)
    cosines = np.divide(-moves @ risk.held, lengths, out=np.zeros(len(moves)), where=lengths > 0)
    return np.asarray(np.sqrt(1 - np.clip(cosines, 0, 1) ** 2))


def _replacements(lots: Floats, sizes: Floats, moved: int) -> Floats:
    """Each other instrument in its place: alone, or with a few lots left to make up for rounding."""
    each = np.eye(len(lots))
    others = np.flatnonzero((sizes != 0) & (each[moved] == 0))
    exact, found = lots[moved] * sizes[moved] / sizes[others], []
    for more in (-1, 0, 1):
        taken = np.trunc(exact) + more * np.sign(exact)
        rest = np.trunc((exact - taken) * sizes[others] / sizes[moved])
        for left in (0 * rest, rest, rest + np.sign(lots[moved])):
            found.append(lots + taken[:, None] * each[others] + (left - lots[moved])[:, None] * each[moved])
    return np.vstack(found)
