"""One step of the problem as arrays, and the range of z that its limits allow in any state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from hedging.control.problem import Limit, Problem, Tail
from pricing.arrays import Floats, Ints

_TOLERANCE = 1e-7  # of a row's own size: HiGHS tells no finer


class LinearPrograms(NamedTuple):
    """A small linear program for each state, all solved by HiGHS as one.

    In each, `low <= rows @ positions <= high` and `least <= positions <= most`.
    """

    rows: Floats  # states by limits by instruments
    low: Floats
    high: Floats
    least: Floats
    most: Floats

    def excess(self) -> Floats:
        """States by limits: by how much each is missed when all are missed least. Zero if they are met."""
        states, limits, width = self.rows.shape
        if (
            not limits
            or ((self.low <= 0) & (self.high >= 0)).all() & ((self.least <= 0) & (self.most >= 0)).all()
        ):
            return np.zeros((states, limits))
        size, none = self._sizes(), np.zeros((states, 2 * limits))
        slack = np.eye(limits) * size[:, :, None]
        # Bounds that cross can be met by nothing, and are missed least between them.
        crossed = np.where(self.low > self.high, self.low - self.high, 0.0)
        eased = LinearPrograms(
            np.concatenate([self.rows, slack, -slack], axis=2),
            self.low - crossed,
            self.high + crossed,
            np.hstack([self.least, none]),
            np.hstack([self.most, none + np.inf]),
        )
        solved = eased.minimise(np.hstack([0 * self.least, none + 1]))[:, width:]
        missed = solved[:, :limits] + solved[:, limits:]
        return np.asarray(np.where(missed > _TOLERANCE, missed * size, 0.0) + crossed)

    def eased(self, excess: Floats) -> "LinearPrograms":
        room = np.where(excess > 0, excess + 10 * _TOLERANCE * self._sizes(), 0.0)
        return self._replace(low=self.low - room, high=self.high + room)

    def minimise(self, objective: Floats) -> Floats:
        """The positions in each state. Every program must be feasible."""
        states, limits, width = self.rows.shape
        if not limits:
            return np.where(objective > 0, self.least, self.most)
        size = self._sizes()
        rows = self.rows / size[:, :, None]
        effect = np.abs(rows).max(axis=1)
        reach = np.maximum(np.abs(self.least), np.abs(self.most))
        unit = np.minimum(1 / np.maximum(effect, 1e-300), np.where(reach > 0, reach, 1.0))
        columns = np.broadcast_to(np.arange(states * width).reshape(states, 1, width), rows.shape)
        matrix = csr_array(
            ((rows * unit[:, None]).ravel(), columns.ravel(), np.arange(states * limits + 1) * width),
            shape=(states * limits, states * width),
        )
        costs = objective * unit
        costs = costs / np.maximum(np.abs(costs).max(axis=1, keepdims=True), 1e-300)
        bounds = Bounds((self.least / unit).ravel(), (self.most / unit).ravel())
        for slack in (0.0, 10 * _TOLERANCE):  # a set that is one point may be missed by rounding
            held = LinearConstraint(
                matrix, (self.low / size).ravel() - slack, (self.high / size).ravel() + slack
            )
            result = milp(costs.ravel(), constraints=held, bounds=bounds, options={"presolve": False})
            if result.x is not None:
                return np.asarray(np.clip(result.x.reshape(states, width) * unit, self.least, self.most))
        raise ValueError(f"the limits could not be solved for ({result.message}); bring their sizes closer")

    def cheapest(self, cost: Floats, start: Floats) -> Floats:
        """The positions that cost least to come to from `start`."""
        at_start = np.einsum("slk,sk->sl", self.rows, start)
        up, down = self.most - start, start - self.least
        trades = LinearPrograms(
            np.concatenate([self.rows, -self.rows], axis=2),
            self.low - at_start,
            self.high - at_start,
            np.maximum(np.hstack([-down, -up]), 0.0),
            np.maximum(np.hstack([up, down]), 0.0),
        )
        dearest = cost.max(axis=1, keepdims=True)  # a free unit is still not for nothing
        bought, sold = np.hsplit(trades.minimise(np.tile(cost + np.where(dearest, 1e-6 * dearest, 1), 2)), 2)
        return np.asarray(start + bought - sold)

    def _sizes(self) -> Floats:
        edges = np.abs(np.nan_to_num([self.low, self.high], posinf=0.0, neginf=0.0)).max(axis=0)
        reach = np.nan_to_num(np.maximum(np.abs(self.least), np.abs(self.most)), posinf=0.0)
        widest = (np.abs(self.rows) * reach[:, None]).max(axis=2)
        size = np.maximum(edges, 1e-6 * widest)
        return np.where(size > 0, size, 1.0)


class ControlSet(NamedTuple):
    """The range of z by state. Where some limit is `unmet` it is empty, and this is what comes closest."""

    low: Floats
    high: Floats
    unmet: NDArray[np.bool_]  # states by limits, in the order of `Stage.names`


class Stage:
    """The problem at one time step, as arrays by node and then by instrument."""

    def __init__(self, problem: Problem, step: int) -> None:
        self.problem, self.step, width = problem, step, problem.instruments
        self.volatility = problem.at_nodes("volatility", problem.volatility, step, width)
        self.held = problem.at_nodes("held", problem.held, step)
        self.cost = problem.at_nodes("cost", problem.cost, step, width)
        self.least, self.most = (problem.at_nodes("positions", end, step, width) for end in problem.positions)
        if (self.cost < 0).any() or (self.least > self.most).any():
            raise ValueError("cost must not be negative, nor the least of a position above its most")
        self._linear = [limit for limit in problem.limits if isinstance(limit, Limit)]
        self._tails = [limit for limit in problem.limits if isinstance(limit, Tail)]
        self.names = [
            *(each.name for each in self._linear),
            *(each.measure for each in self._tails),
            "growth",
        ]
        self._rows = np.zeros((len(self.held), len(self._linear), width))
        for n, limit in enumerate(self._linear):
            self._rows[:, n] = problem.at_nodes(f"{limit.name}'s per_unit", limit.per_unit, step, width)

        size, nodes = np.abs(self.volatility), np.arange(len(self.held))
        moves_z = (size > 1e-9 * size.max(axis=1, keepdims=True)) & (self.most > self.least)
        prices = np.divide(self.cost, size, out=np.full(size.shape, np.inf), where=moves_z)
        self.cheapest: Ints = prices.argmin(axis=1)  # the instrument by which a change of z is priced
        self.price: Floats = np.nan_to_num(prices[nodes, self.cheapest], posinf=0.0)
        self.cache: dict[bytes, Floats] = {}  # by node and bounds: the ends of z, then each limit's excess

    def programs(self, nodes: Ints, wealth: Floats) -> LinearPrograms:
        problem, ends = self.problem, np.zeros((2, len(nodes), len(self._linear)))
        for n, limit in enumerate(self._linear):
            held = problem.at_nodes(f"{limit.name}'s held", limit.held, self.step)[nodes]
            for side, bound in enumerate((limit.low, limit.high)):
                ends[side, :, n] = problem.at_states(f"{limit.name}'s bound", bound, self.step, nodes, wealth)
            ends[:, :, n] -= held
        return LinearPrograms(self._rows[nodes], ends[0], ends[1], self.least[nodes], self.most[nodes])

    def allowed(self, nodes: Ints, wealth: Floats) -> ControlSet:
        (found,) = solve_ranges([self], [(nodes, wealth)])
        low, high, unmet = found[:, 0], found[:, 1], [*(found[:, 2:] > 0).T]
        for floor, cap in self._on_z(nodes, wealth):
            tolerance = 1e-9 * np.maximum(np.abs(low), np.abs(high))
            unmet.append((floor > high + tolerance) | (cap < low - tolerance) | (floor > cap))
            is_moot = floor == np.inf  # no z comes closer than another
            floor, cap = np.where(is_moot, low, np.minimum(floor, cap)), np.where(is_moot, high, cap)
            low, high = np.clip(floor, low, high), np.clip(cap, low, high)
        return ControlSet(low, high, np.array(unmet).T)

    def _on_z(self, nodes: Ints, wealth: Floats) -> list[tuple[Floats, Floats]]:
        """The ranges from the tails and the floor on growth, which bound z alone and so need no program."""
        problem, premium, ranges = self.problem, self.problem.market_price_of_risk, []
        for tail in self._tails:
            most = problem.at_states(f"the {tail.measure} limit", tail.most, self.step, nodes, wealth)
            spread, drift = tail.deviations * tail.years**0.5, premium * tail.years
            with np.errstate(divide="ignore", invalid="ignore"):
                short, long = (
                    np.nan_to_num(most / max(spread + side * drift, 0.0), nan=np.inf) for side in (1, -1)
                )
            ranges.append((-short, long))
        earned = problem.tree.rates[self.step][nodes] * wealth
        need = problem.at_states("min_growth", problem.min_growth, self.step, nodes, wealth) - earned
        free = np.full(len(nodes), np.inf)
        if premium:
            return [*ranges, (need / premium, free) if premium > 0 else (-free, need / premium)]
        return [*ranges, (np.where(need > 0, free, -free), free)]


def solve_ranges(stages: Sequence[Stage], states: Sequence[tuple[Ints, Floats]]) -> list[Floats]:
    """Each stage's range of z and excesses by state. What is not in its `cache` is solved together."""
    asked, new, parts, objectives = [], [], [], []
    for stage, (nodes, wealth) in zip(stages, states, strict=True):
        programs = stage.programs(nodes, wealth)
        terms = np.column_stack([nodes, programs.low, programs.high])
        differs = np.append(True, (terms[1:] != terms[:-1]).any(axis=1))  # most do not depend on wealth
        firsts = np.flatnonzero(differs).tolist()
        keys = [terms[n].tobytes() for n in firsts]
        asked.append((stage, keys, differs.cumsum() - 1))
        wanted = {key: n for key, n in zip(keys, firsts, strict=True) if key not in stage.cache}
        places = np.array(list(wanted.values()), np.int64)
        new += [(stage, key, stage.held[nodes[n]]) for key, n in wanted.items()]
        parts.append([array[places] for array in programs])
        objectives.append(stage.volatility[nodes[places]])
    if new:
        together = LinearPrograms(*map(np.concatenate, zip(*parts, strict=True)))
        objective = np.concatenate(objectives)
        excess = together.excess()
        ends = np.sort(
            [(objective * together.eased(excess).minimise(side * objective)).sum(axis=1) for side in (1, -1)],
            axis=0,
        )
        for (stage, key, held), span, missed in zip(new, ends.T, excess, strict=True):
            stage.cache[key] = np.concatenate([held + span, missed])
    return [np.array([stage.cache[key] for key in keys])[runs] for stage, keys, runs in asked]
