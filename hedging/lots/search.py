"""The search for whole lots: round, try neighbours, and branch only while that leaves a gap."""

from functools import lru_cache
from heapq import heappop, heappush
from itertools import count

import numpy as np
from numpy.typing import NDArray

from hedging.lots.problem import Stage
from hedging.lots.program import Band
from pricing.arrays import Floats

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

Chosen = NDArray[np.bool_]


def whole_lots(stage: Stage, fractional: Floats | None, start: Floats | None = None) -> Floats | None:
    """The best found, which is no worse than `start`. `fractional` is the stage's continuous optimum."""
    search, problem = _Search(stage), stage.problem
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
    if stage.is_linear:
        # With a hedge in hand, long searches among many instruments seldom better it.
        is_few = len(fractional) <= _FEW
        if stage.is_pinned and not is_few:
            return search.best
        branches = _BRANCHES if search.best is None or is_few else _BRANCHES // 50
        gap = _GAP_AMONG_FEW if is_few else _GAP
        found = stage.program.in_whole_lots(problem.lots, problem.max_tickets, gap, branches)
        if found is not None:
            search.descend(found)
        return search.best
    if not search.fits_tickets(fractional):
        search.thin(fractional)
        search.swap_tickets(bound)
    search.branch(bound)
    return search.best


class _Search:
    def __init__(self, stage: Stage) -> None:
        self._stage, self._lots = stage, stage.problem.lots
        self._tickets = len(stage.charge) if stage.problem.max_tickets is None else stage.problem.max_tickets
        self._solves = min(_MAX_SOLVES, max(_MAX_ROWS // max(stage.program.size, 1), 5))
        self.gap = _GAP_AMONG_FEW if len(stage.charge) <= _FEW and not stage.is_cost else _GAP
        self.best: Floats | None = None
        self._value = np.inf

    def value_of(self, lots: Floats) -> float:
        return float(self._stage.score(lots)[1])

    def fits_tickets(self, lots: Floats) -> bool:
        return bool((np.abs(lots) > _WHOLE).sum() <= self._tickets)

    def closes(self, bound: float) -> bool:
        return self._value <= bound + self.gap * abs(bound) + (0.0 if self._stage.is_cost else _NEGLIGIBLE)

    def offer(self, lots: Floats) -> None:
        fault, value = self._stage.score(lots)
        if not fault and value < self._value and self.fits_tickets(lots):
            self.best, self._value = lots, float(value)

    def descend(self, lots: Floats) -> None:
        """Changes one or two instruments by a lot at a time: first to be allowed, then for the better."""
        if not self.fits_tickets(lots):
            return
        here = tuple(map(float, self._stage.score(lots)))
        for _ in range(_MAX_STEPS):
            for steps in _steps(len(lots), 2 * len(lots) ** 2 * self._stage.program.size <= _MAX_PAIRS):
                near = lots + steps
                fits = ((self._lots[0] <= near) & (near <= self._lots[1])).all(axis=1)
                # Two new tickets at once seldom help, and are most of the pairs.
                most = min(self._tickets, int(np.count_nonzero(lots)) + 1)
                near = np.vstack([lots, near[fits & (np.count_nonzero(near, axis=1) <= most)]])
                faults, values = self._stage.score(near)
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
            n = np.argmax(is_open * (self._stage.problem.reach + self._stage.charge * _WHOLE))
            for size in sorted((np.floor(lots[n]), np.ceil(lots[n])), key=lambda s: abs(s - lots[n])):
                low[n] = high[n] = size
                if (rest := self._stage.relax((low, high))) is not None:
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
            n = np.argmin(np.where(chosen & ~needed, np.abs(lots) * self._stage.charge, np.inf))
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
            smallest_first = [n for n in np.argsort(np.abs(lots) * self._stage.charge) if chosen[n]]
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
        """Best first. A branch is a range for each instrument, and those that are counted as tickets."""
        order = count()
        queue = [(bound, next(order), *self._lots, np.zeros(len(self._lots[0]), bool))]
        for _ in range(self._solves):
            if not queue or self.closes(queue[0][0]):
                break
            *_, low, high, counted = heappop(queue)
            if (lots := self._stage.relax((low, high))) is None:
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
        weight = self._stage.charge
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
        lots = self._stage.relax(self._only(chosen))
        return (np.inf, np.zeros(len(chosen))) if lots is None else (self.value_of(lots), lots)


@lru_cache(maxsize=8)
def _steps(instruments: int, with_pairs: bool) -> list[Floats]:
    singles = np.vstack([np.eye(instruments), -np.eye(instruments)])
    first, second = np.triu_indices(len(singles), 1)
    return [singles, singles[first] + singles[second]] if with_pairs else [singles]
