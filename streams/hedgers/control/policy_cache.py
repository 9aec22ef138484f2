"""The solved policy, when it must be solved again, and the watch that says whether its answer holds."""

from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from hedging.control import Policy, solve
from pricing.arrays import BP, Floats
from pricing.market.market import Market
from pricing.risk.columns import DV01, GAMMA, VEGA
from streams.config.hedges import BUSINESS_DAYS
from streams.errors import InputError
from streams.hedgers.control.problem import ControlSetup, problem_of

_SHARE = 0.05  # of its own scale: how far anything that the policy rests on may move
_MOVE_BP = 25.0
_LISTED = 20  # of the empty nodes


class PolicyInputs(NamedTuple):
    """What a policy rests on: some things exactly, and `values` to within `room`."""

    exact: object
    values: Floats
    room: Floats

    def still_fit(self, now: "PolicyInputs") -> bool:
        return self.exact == now.exact and bool((np.abs(now.values - self.values) <= self.room).all())


class CachedPolicy(NamedTuple):
    """A solved policy, with what it rests on and its share of a proposal's details."""

    policy: Policy
    capital: float
    inputs: PolicyInputs
    details: dict[str, Any]


@dataclass(frozen=True, eq=False)
class BandWatch:
    """A `Watch` that holds while the row's z, gamma and vega stay in range, and the market nearby."""

    loading: Floats  # by column
    low: Floats
    high: Floats
    levels: Floats
    move_bp: float
    inputs: frozenset[str]
    today: int | None  # None if it outlasts the day

    def __call__(self, row: Floats, market: Market) -> bool:
        if self.today not in (None, market.today) or market.inputs.keys() != self.inputs:
            return False
        figures, levels = np.array([np.nan_to_num(row) @ self.loading, row[GAMMA], row[VEGA]]), market.levels
        is_near = (np.abs(levels - self.levels) <= self.move_bp) | (np.isnan(levels) & np.isnan(self.levels))
        return bool(is_near.all() and not ((figures < self.low) | (figures > self.high)).any())


def on_market(market: Market, width: int) -> BandWatch:
    """A watch that holds for the day, whatever the book."""
    free = np.full(3, np.inf)
    return BandWatch(
        np.zeros(width), -free, free, market.levels, np.inf, frozenset(market.inputs), market.today
    )


def on_z(setup: ControlSetup, low: float, high: float, *, daily: bool) -> BandWatch:
    market, columns = setup.context.market, setup.context.columns
    loading, now, room = np.zeros(columns.width), setup.row[[GAMMA, VEGA]], _option_room(setup)
    loading[columns.quotes] = setup.loading
    ends = np.append(low, now - room), np.append(high, now + room)
    # A rate at which the schedule changes must not be crossed unseen.
    edges = [edge for e in setup.in_force[0] for edge in (e.rate_above, e.rate_below) if edge is not None]
    move = min([_MOVE_BP, *(max(abs(edge - setup.short_rate) / BP, 1.0) for edge in edges)])
    return BandWatch(
        loading, *ends, market.levels, move, frozenset(market.inputs), market.today if daily else None
    )


def policy_for(setup: ControlSetup) -> tuple[CachedPolicy, bool]:
    """The policy, and whether it had to be solved."""
    known: CachedPolicy | None = setup.context.cache.get("control")
    inputs = _policy_inputs(setup)
    # That today's limits cannot be met is never said on old figures.
    if (
        known
        and known.inputs.still_fit(inputs)
        and not np.isnan(known.policy.allowed(0, 0, known.capital)[0])
    ):
        return known, False
    try:
        policy = solve(problem_of(setup))
    except ValueError as error:
        raise InputError(f"no control hedge for {setup.context.node}: {error}") from None
    setup.context.cache["control"] = cached = CachedPolicy(
        policy, setup.capital, inputs, _details(setup, policy)
    )
    return cached, True


def _option_room(setup: ControlSetup) -> Floats:
    """For gamma and vega. Gamma matters by how far it carries z over the horizon."""
    size = setup.unit / setup.bp_a_year
    floor = size / (setup.bp_a_year * setup.times[-1] ** 0.5) * min(1.0, 1 / setup.options.risk_aversion)
    return np.asarray(_SHARE * np.maximum(2 * np.abs(setup.row[[GAMMA, VEGA]]), [floor, size]))


def _policy_inputs(setup: ControlSetup) -> PolicyInputs:
    """z itself is not among them: it is the policy's state."""
    context, corridors, model = setup.context, setup.corridors, setup.factor.model
    universe, levels = setup.universe, context.market.levels
    spans = np.sort([setup.z_per_lot * side for side in universe.bounds], axis=0).sum(axis=1)
    lot = abs(setup.z_per_lot[setup.cheapest])
    sizes = np.array([setup.capital, setup.unit, *model.volatility, *universe.costs])
    pairs: list[tuple[Any, Any]] = [
        ([context.today], setup.options.horizon_days * 365 / BUSINESS_DAYS),
        (np.nan_to_num(levels), _MOVE_BP),
        ([model.mean_reversion], 0.01),
        (sizes, _SHARE * sizes),
        (setup.z_per_lot, _SHARE * np.abs(setup.z_per_lot).max()),
        (setup.row[[GAMMA, VEGA]], _option_room(setup)),
        # An end that lot bounds set must not be left behind z, or it would call for a trade.
        (
            np.clip(setup.z + spans, -setup.reach, setup.reach),
            np.minimum(_SHARE * setup.unit, np.abs(spans) + lot / 4),
        ),
    ]
    for place in setup.in_tree:
        ends = np.array([side[place] for side in corridors.limit])
        ends, held = ends[np.isfinite(ends)], corridors.exposure[place : place + 1]
        if context.table.columns[corridors.rows[place]] == DV01 and setup.outright.any():
            # What would be left at a z of 0, by each instrument.
            held = held - setup.z * corridors.per_lot[place, setup.outright] / setup.z_per_lot[setup.outright]
        pairs.append((np.subtract.outer(ends, held).ravel(), _SHARE * np.abs(ends).max()))
    now = np.array(setup.short_rate), np.array(setup.capital)
    exact = (
        setup.options,
        setup.curve,
        setup.source,
        universe.choices,
        setup.outright.tolist(),
        setup.in_force,
        setup.reach / setup.unit > 4 and round(setup.reach / setup.unit),
        [corridors.names[place] for place in setup.in_tree],
        [float(setup.scale(place, setup.in_force[0], *now)) for place in (None, *setup.in_tree)],
        np.isnan(levels).tolist(),
    )
    values = np.concatenate([values for values, _ in pairs])
    return PolicyInputs(
        exact, values, np.concatenate([np.broadcast_to(room, len(each)) for each, room in pairs])
    )


def _details(setup: ControlSetup, policy: Policy) -> dict[str, Any]:
    tree, model, held = policy.problem.tree, setup.factor.model, policy.problem.held
    assert isinstance(held, dict)
    days, half = (tree.times * BUSINESS_DAYS).round(2).tolist(), len(tree.rates) // 2
    by_day = np.array([policy.band(n, len(rates) // 2, setup.capital) for n, rates in enumerate(tree.rates)])
    by_rate = policy.band(half, np.arange(len(tree.rates[half])), setup.capital)
    likeliest = sorted(policy.empty, key=lambda node: (-node.odds, node.step))[:_LISTED]
    return {
        "solved_on": date.fromordinal(setup.context.today).isoformat(),
        "capital": setup.capital,
        "model": {
            "source": setup.source,
            "curve": setup.curve,
            "mean_reversion": model.mean_reversion,
            "volatility": model.volatility[0],
            "beta": model.beta,
        },
        "band_by_day": {"day": days[:-1], "low": _plain(by_day[:, 0]), "high": _plain(by_day[:, 1])},
        "band_by_rate": {
            "day": days[half],
            "rate": tree.rates[half].tolist(),
            "low": _plain(by_rate[0]),
            "high": _plain(by_rate[1]),
            "drift": (held[half] - held[0]).tolist(),
        },
        "empty_count": len(policy.empty),
        "empty": [
            {
                "day": days[node.step],
                "rate": float(tree.rates[node.step][node.node]),
                "odds": node.odds,
                "wealth": [node.wealth[0], node.wealth[-1]],
                "limits": list(node.limits),
            }
            for node in likeliest
        ],
    }


def _plain(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]
