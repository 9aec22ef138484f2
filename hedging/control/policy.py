"""Backward induction by Bellman's equation, and the policy that it gives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hedging.control.problem import Problem
from hedging.control.stage import ControlSet, LinearPrograms, Stage, solve_ranges
from hedging.control.utility import UtilityScale
from pricing.arrays import Floats, Ints, keep_freed_memory

_SCAN = np.linspace(0, 1, 33)  # across the whole range, so that the search is global
_ZOOM = np.array([-3, -2, -1, 1, 2, 3]) / 4
_INSIDE = np.linspace(0, 1, 17)  # of the band
_FINE, _ROUGH = 7, 4  # zooms, each four times closer
_ALL = slice(None)

_Some = Ints | slice  # of the states
_Worth = Callable[[_Some, Floats], Floats]


class _ValueFunction(NamedTuple):
    """The value before trading, by node and wealth: across the band, and falling by `marginal` beyond it."""

    grid: Floats
    low: Floats
    high: Floats
    marginal: Floats
    levels: Floats

    @property
    def has_band(self) -> bool:
        """Whether there is a no-trade band. Without costs, z before trading is no part of the state."""
        return bool(self.levels.shape[1] > 1)

    def at(self, nodes: Ints, wealth: Floats, z: Floats) -> Floats:
        """Linear in wealth, and beyond the grid's top too."""
        grid, wealth = self.grid, np.maximum(wealth, 0.0)
        cell = np.searchsorted(grid[1:-1], wealth, side="right")
        share, state = (wealth - grid.take(cell)) / np.diff(grid).take(cell), nodes * len(grid) + cell
        below, above = self._across(state, z), self._across(state + 1, z)
        return np.asarray(below + share * (above - below))

    def _across(self, state: Ints, z: Floats) -> Floats:
        if not self.has_band:
            return self.levels.take(state)
        points, low, high = self.levels.shape[1], self.low.take(state), self.high.take(state)
        inside = np.minimum(np.maximum(z, low), high)
        place = (inside - low) / (high - low + 1e-300) * (points - 1)
        cell = np.minimum(place.astype(np.int64), points - 2)
        left, right = self.levels.take(state * points + cell), self.levels.take(state * points + cell + 1)
        return np.asarray(
            left + (place - cell) * (right - left) - self.marginal.take(state) * np.abs(z - inside)
        )


class _BellmanStep:
    """One step of Bellman's equation. States are flat arrays of nodes and wealth; z is states by choices."""

    def __init__(self, stage: Stage, scale: UtilityScale, later: tuple[Stage, _ValueFunction] | None) -> None:
        tree, step = stage.problem.tree, stage.step
        self.stage, self._scale, self._later = stage, scale, None if later is None else later[1]
        self._children, self._odds = tree.children[step].T, tree.odds[step].T
        self.growth: Floats = np.exp(tree.rates[step] * tree.lengths[step])
        self.gains: Floats = tree.shocks[step].T + stage.problem.market_price_of_risk * tree.lengths[step]
        # Left alone, z moves with the book's own, and the rest as the cheapest instrument's does.
        self.carried, self.added = np.ones_like(self._odds), np.zeros_like(self._odds)
        if later is not None:
            now = stage.volatility[np.arange(len(stage.held)), stage.cheapest]
            np.divide(
                later[0].volatility[self._children, stage.cheapest], now, out=self.carried, where=now != 0
            )
            self.added = later[0].held[self._children] - self.carried * stage.held

    def worth(self, nodes: Ints, wealth: Floats, z: Floats, *, to_rank: bool = False) -> Floats:
        """The value of holding z over the step. `wealth`, after costs, is by state, or by choice too."""
        at = np.s_[:, nodes, None]
        ahead = np.where(wealth > 0, wealth * self.growth[nodes, None] + z * self.gains[at], 0.0)
        if self._later is None:
            levels = self._scale.of_wealth(ahead)
        else:
            drifted = z * self.carried[at] + self.added[at] if self._later.has_band else z
            levels = self._later.at(self._children[at], ahead, drifted)
        return self._scale.mean(levels, self._odds[at], to_rank=to_rank)

    def best(self, nodes: Ints, wealth: Floats, z: Floats, allowed: ControlSet) -> tuple[Floats, Floats]:
        """Where to go from z, and what that is worth after its cost."""

        def net(some: _Some, choices: Floats) -> Floats:
            cost = self.stage.price[nodes[some], None] * np.abs(choices - z[some, None])
            return self.worth(nodes[some], wealth[some, None] - cost, choices)

        scanned = _scan(allowed)
        chosen, level = _climb(net, scanned, net(_ALL, scanned), _FINE)
        stay = np.clip(z, allowed.low, allowed.high)
        staying = net(_ALL, stay[:, None])[:, 0]
        return np.where(staying >= level, stay, chosen), np.maximum(staying, level)

    def band(
        self, nodes: Ints, wealth: Floats, allowed: ControlSet, zooms: int = _FINE
    ) -> tuple[Floats, Floats, Floats]:
        """The z that is bought up to, the z that is sold down to, and the value that a unit of z costs."""

        is_free = not self.stage.price.any()

        def worth(some: _Some, choices: Floats) -> Floats:
            return self.worth(nodes[some], wealth[some, None], choices, to_rank=is_free)

        scanned = _scan(allowed)
        levels = worth(_ALL, scanned)
        if is_free:
            chosen, _ = _climb(worth, scanned, levels, _FINE)
            return chosen, chosen, np.zeros(len(nodes))
        # A cost is small beside wealth, so it is charged at the margin.
        free, nudge = _pick(scanned, levels)[0][:, None], 1e-4 * wealth[:, None]
        gain = self.worth(nodes, wealth[:, None] + nudge, free) - worth(_ALL, free)
        marginal = np.maximum(gain, 0.0) / np.where(nudge > 0, nudge, 1.0) * self.stage.price[nodes, None]
        low, _ = _climb(
            lambda n, z: worth(n, z) - marginal[n] * z, scanned, levels - marginal * scanned, zooms
        )
        high, _ = _climb(
            lambda n, z: worth(n, z) + marginal[n] * z, scanned, levels + marginal * scanned, zooms
        )
        return np.minimum(low, high), np.maximum(low, high), marginal[:, 0]

    def table(self, grid: Floats, nodes: Ints, wealth: Floats, allowed: ControlSet) -> _ValueFunction:
        low, high, marginal = self.band(nodes, wealth, allowed, _ROUGH)
        z = low[:, None] + (high - low)[:, None] * (_INSIDE if marginal.any() else _INSIDE[:1])
        levels, tilt = self.worth(nodes, wealth[:, None], z), marginal[:, None] * z
        # A utility that is not concave may trade even inside the band.
        from_below = np.maximum.accumulate(levels + tilt, axis=1) - tilt
        from_above = np.maximum.accumulate((levels - tilt)[:, ::-1], axis=1)[:, ::-1] + tilt
        return _ValueFunction(grid, low, high, marginal, np.maximum(from_below, from_above))


def _scan(allowed: ControlSet) -> Floats:
    """Choices of z across its range. Last comes the least risk, which settles ties."""
    low, high = allowed.low[:, None], allowed.high[:, None]
    return np.hstack([low * (1 - _SCAN) + high * _SCAN, np.clip(0.0, low, high)])


def _pick(choices: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """The last of the best."""
    place = np.arange(len(choices)), -1 - levels[:, ::-1].argmax(axis=1)
    return choices[place], levels[place]


def _climb(worth: _Worth, scanned: Floats, levels: Floats, zooms: int) -> tuple[Floats, Floats]:
    """Zoom in on the best that was scanned. A limit that binds ends the search at once."""
    low, high = scanned[:, 0], scanned[:, len(_SCAN) - 1]
    (chosen, level), span = _pick(scanned, levels), (high - low) * _SCAN[1]
    inward = np.where(chosen == low, 1, -1) * span / 4**zooms
    ends = np.flatnonzero((chosen == low) | (chosen == high))
    binds = worth(ends, (chosen + inward)[ends, None])[:, 0] <= level[ends]
    rest = np.delete(np.arange(len(chosen)), ends[binds])
    for zoom in range(zooms if len(rest) else 0):
        near = np.clip(
            chosen[rest, None] + span[rest, None] / 4**zoom * _ZOOM, low[rest, None], high[rest, None]
        )
        chosen[rest], level[rest] = _pick(
            np.column_stack([near, chosen[rest]]), np.column_stack([worth(rest, near), level[rest]])
        )
    return chosen, level


class EmptyNode(NamedTuple):
    """A node at which no positions meet the `limits`, at the grid's levels of `wealth`."""

    step: int
    node: int
    odds: float  # of the rate coming there
    wealth: tuple[float, ...]
    limits: tuple[str, ...]


class OptimalControl(NamedTuple):
    """The best z by state. Where it is not `solved` the control set is empty, and z only comes closest."""

    z: Floats
    value: Floats  # the expected utility
    certainty_equivalent: Floats  # NaN if the utility does not rise throughout
    solved: NDArray[np.bool_]


class Paths(NamedTuple):
    """Simulated steps by paths.

    `nodes` and `wealth` have the last time too; z is after trading, and 0 after ruin.
    """

    nodes: Ints
    wealth: Floats
    z: Floats
    cost: Floats
    solved: NDArray[np.bool_]


class Policy:
    """The best z in each state: a step, a node of the tree, wealth, and z before trading.

    All but the step may be arrays. At an `empty` node, values assume the positions closest to the limits.
    """

    def __init__(
        self, problem: Problem, scale: UtilityScale, steps: list[_BellmanStep], empty: list[EmptyNode]
    ) -> None:
        self.problem, self.empty, self._scale, self._steps = problem, empty, scale, steps

    def decide(self, step: int, node: ArrayLike, wealth: ArrayLike, z: ArrayLike = 0.0) -> OptimalControl:
        shape, nodes, (money, now) = self._states(step, node, wealth, z)
        allowed = self._steps[step].stage.allowed(nodes, money)
        chosen, level = (array.reshape(shape) for array in self._steps[step].best(nodes, money, now, allowed))
        certain = level if self._scale.is_wealth else np.full(shape, np.nan)
        return OptimalControl(chosen, self._scale.as_utility(level), certain, _met(allowed).reshape(shape))

    def band(self, step: int, node: ArrayLike, wealth: ArrayLike) -> tuple[Floats, Floats]:
        """The no-trade band, to whose edges z is bought up or sold down. NaN at an empty node."""
        shape, nodes, (money,) = self._states(step, node, wealth)
        allowed = self._steps[step].stage.allowed(nodes, money)
        return _where_met(allowed, self._steps[step].band(nodes, money, allowed), shape)

    def allowed(self, step: int, node: ArrayLike, wealth: ArrayLike) -> tuple[Floats, Floats]:
        """The least and the most z within the limits. NaN at an empty node."""
        shape, nodes, (money,) = self._states(step, node, wealth)
        allowed = self._steps[step].stage.allowed(nodes, money)
        return _where_met(allowed, allowed[:2], shape)

    def rank(self, step: int, node: ArrayLike, wealth: ArrayLike, z: ArrayLike) -> Floats:
        """The value of holding z over this step: the certainty equivalent, or else the expected utility."""
        shape, nodes, (money, held) = self._states(step, node, wealth, z)
        return self._steps[step].worth(nodes, money[:, None], held[:, None]).reshape(shape)

    def positions(
        self, step: int, node: ArrayLike, wealth: ArrayLike, z: ArrayLike, start: ArrayLike = 0.0
    ) -> Floats:
        """The positions with that z, within the limits, that cost least from `start`. NaN if none are."""
        shape, nodes, (money, wanted) = self._states(step, node, wealth, z)
        stage = self._steps[step].stage
        allowed, programs = stage.allowed(nodes, money), stage.programs(nodes, money)
        tolerance = 1e-9 * np.maximum(np.abs(allowed.low), np.abs(allowed.high))
        able = _met(allowed) & (allowed.low - tolerance <= wanted) & (wanted <= allowed.high + tolerance)
        added = (wanted - stage.held[nodes])[:, None]
        programs = programs._replace(
            rows=np.concatenate([programs.rows, stage.volatility[nodes, None]], axis=1),
            low=np.hstack([programs.low, added]),
            high=np.hstack([programs.high, added]),
        )
        found = np.full(programs.least.shape, np.nan)
        before = np.broadcast_to(np.asarray(start, float), (*shape, self.problem.instruments)).reshape(
            found.shape
        )
        if able.any():
            terms = np.column_stack([nodes, programs.low, programs.high, before])[able]
            _, firsts, places = np.unique(terms, axis=0, return_index=True, return_inverse=True)
            distinct = np.flatnonzero(able)[firsts]
            programs = LinearPrograms(*(array[distinct] for array in programs))
            found[able] = programs.cheapest(stage.cost[nodes[distinct]], before[distinct])[places]
        return found.reshape(*shape, -1)

    def simulate(self, wealth: float, paths: int, *, z: float | None = None, seed: int = 0) -> Paths:
        """Follow the policy along random paths from the root, where z is by default the held book's."""
        tree, random, count = self.problem.tree, np.random.default_rng(seed), len(self._steps)
        nodes, money = np.zeros((count + 1, paths), np.int64), np.full((count + 1, paths), float(wealth))
        chosen = np.zeros((count, paths))
        cost = np.zeros((count, paths))
        solved = np.ones((count, paths), bool)
        now = np.full(paths, self._steps[0].stage.held[0] if z is None else z)
        for n, step in enumerate(self._steps):
            at, alive = nodes[n], money[n] > 0
            states, places = np.unique([at, money[n], now], axis=1, return_inverse=True)
            decision = self.decide(n, states[0].astype(np.int64), states[1], states[2])
            chosen[n], solved[n] = decision.z[places] * alive, decision.solved[places] | ~alive
            cost[n] = step.stage.price[at] * np.abs(chosen[n] - now) * alive
            branch = (random.random((paths, 1)) > tree.odds[n][at, :2].cumsum(axis=1)).sum(axis=1)
            left = money[n] - cost[n]
            money[n + 1] = np.maximum(left * step.growth[at] + chosen[n] * step.gains[branch, at], 0) * (
                left > 0
            )
            nodes[n + 1] = tree.children[n][at, branch]
            now = chosen[n] * step.carried[branch, at] + step.added[branch, at]
        return Paths(nodes, money, chosen, cost, solved)

    def _states(
        self, step: int, node: ArrayLike, *rest: ArrayLike
    ) -> tuple[tuple[int, ...], Ints, list[Floats]]:
        nodes, *others = np.broadcast_arrays(
            np.asarray(node, np.int64), *(np.asarray(a, float) for a in rest)
        )
        if not 0 <= step < len(self._steps):
            raise ValueError(f"step must be from 0 to {len(self._steps) - 1}")
        if ((nodes < 0) | (nodes >= len(self.problem.tree.rates[step]))).any():
            raise ValueError(
                f"at step {step}, node must be from 0 to {len(self.problem.tree.rates[step]) - 1}"
            )
        if not nodes.size:
            raise ValueError("there is no state to work on; give at least one node, wealth or path")
        if not np.isfinite(others).all():
            raise ValueError("wealth and z must be finite")
        return nodes.shape, nodes.ravel(), [other.ravel() for other in others]


def solve(problem: Problem) -> Policy:
    """The optimal policy; check its `empty` before relying on it. Raises `ValueError` if ill formed."""
    tree, grid = problem.tree, np.asarray(problem.wealth, float)
    if grid.ndim != 1 or len(grid) < 3 or grid[0] or not (np.diff(grid) > 0).all() or grid[-1] == np.inf:
        raise ValueError("wealth must be a grid that rises from 0, such as np.linspace(0, 300, 61)")
    if not np.isfinite(problem.market_price_of_risk):
        raise ValueError("market_price_of_risk must be finite")
    keep_freed_memory()
    scale, stages = UtilityScale(problem.utility, grid), [Stage(problem, n) for n in range(len(tree.rates))]
    # No limit is asked about a wealth of nothing, where the process has stopped.
    asked = np.concatenate([grid[1:2], grid[1:]])
    states = [(np.arange(len(r)).repeat(len(grid)), np.tile(asked, len(r))) for r in tree.rates]
    solve_ranges(stages, states)
    steps, empty, later = list[_BellmanStep](), list[EmptyNode](), None
    for stage, (nodes, wealth) in zip(stages[::-1], states[::-1], strict=True):
        steps.insert(0, _BellmanStep(stage, scale, later))
        allowed = stage.allowed(nodes, wealth)
        empty[:0] = _empty(stage, allowed, grid)
        if stage.step:
            later = stage, steps[0].table(grid, nodes, np.tile(grid, len(stage.held)), allowed)
    return Policy(problem, scale, steps, empty)


def _met(allowed: ControlSet) -> NDArray[np.bool_]:
    return np.asarray(~allowed.unmet.any(axis=1))


def _where_met(
    allowed: ControlSet, ends: tuple[Floats, ...], shape: tuple[int, ...]
) -> tuple[Floats, Floats]:
    low, high = (np.where(_met(allowed), end, np.nan).reshape(shape) for end in ends[:2])
    return low, high


def _empty(stage: Stage, allowed: ControlSet, grid: Floats) -> list[EmptyNode]:
    unmet = allowed.unmet.reshape(len(stage.held), len(grid), -1)[:, 1:]
    return [
        EmptyNode(
            stage.step,
            node,
            float(stage.problem.tree.reach[stage.step][node]),
            tuple(grid[1:][unmet[node].any(axis=1)].tolist()),
            tuple(dict.fromkeys(stage.names[n] for n in np.flatnonzero(unmet[node].any(axis=0)))),
        )
        for node in np.flatnonzero(unmet.any(axis=(1, 2))).tolist()
    ]
