"""A node's book, offers and limits as a problem on the tree."""

from collections.abc import Callable, Sequence

import numpy as np

from hedging.control import Exponential, Limit, Power, Problem, RateTree, Tail
from hedging.control.utility import Utility, UtilityScale
from pricing.arrays import Floats
from pricing.instruments.basis_swap import BasisSwap
from pricing.instruments.bond import Bond
from pricing.instruments.resolved import ResolvedTrade
from pricing.instruments.stir_future import StirFuture
from pricing.instruments.swap import Swap
from pricing.risk.columns import DV01
from pricing.risk.position import why_unpriced
from pricing.risk.projected_greeks import FIGURES, projected_greeks
from streams.errors import InputError
from streams.events.books import is_under
from streams.hedgers.control.node_state import NodeState
from streams.hedgers.universe import resolve

_Bound = Callable[[float, Floats, Floats], Floats]

_NO_OPTIONS = (Swap, Bond, BasisSwap, StirFuture)  # most of a large book, and not worth resolving
_CURVATURE, _LOSS_AVERSION = 0.88, 2.25  # Tversky and Kahneman's estimates (1992)


def problem_of(state: NodeState) -> Problem:
    """Positions are the lots that are traded from now on."""
    context, options = state.context, state.options
    tree = RateTree(state.factor.model, state.times, state.factor.discounts(state.times))
    holders = list(dict.fromkeys([context.rule.node, *(state.limits[place].node for place in state.in_tree)]))
    figures = _greeks(state, tree, holders)
    held, per_lot = [f[0, :, 0] for f in figures], dict(enumerate(f[0, :, len(holders) :] for f in figures))
    # Only so that the search has ends. It never rules out leaving the book alone.
    ends = [dict(enumerate(side * np.maximum(side * z, state.reach) for z in held)) for side in (-1, 1)]
    limits: list[Limit | Tail] = [
        Limit("the range searched", per_lot, ends[0], ends[1], dict(enumerate(held)))
    ]
    for place in state.in_tree:
        limits += _limits(state, tree, place, figures, holders)
    for measure, most in (("var", options.max_var), ("es", options.max_es)):
        if most is not None:
            limits.append(Tail(measure, _scheduled(state, None, most), options.confidence))
    return Problem(
        tree=tree,
        wealth=_wealth(state),
        utility=_utility(state),
        volatility=per_lot,
        positions=context.universe.bounds,
        held=dict(enumerate(held)),
        cost=context.universe.costs,
        market_price_of_risk=options.market_price_of_risk,
        limits=limits,
        min_growth=-np.inf if options.min_growth is None else options.min_growth,
    )


def _greeks(state: NodeState, tree: RateTree, holders: Sequence[str]) -> list[Floats]:
    """The holders are these nodes, and then a lot of each offer."""
    context = state.context
    each = np.eye(len(holders) + len(context.universe.at_mid))[len(holders) :]
    trades = [
        (resolve(lot, context.market), own) for lot, own in zip(context.universe.at_mid, each, strict=True)
    ]
    for position in context.positions(min(holders, key=len)).values():
        if not isinstance(position.instrument, _NO_OPTIONS):
            parts = position.resolve(context.valuation)
            if isinstance(parts, ResolvedTrade) and not why_unpriced(parts, context.market):
                under = [is_under(position.book, node) for node in holders]
                trades.append((parts, np.append(under, np.zeros(len(each)))))
    rows = np.vstack([*map(context.row, holders), context.universe.per_lot])
    nodes = list(zip(tree.times.tolist(), tree.states, strict=False))
    return projected_greeks(context.market, context.settings.columns, state.factor, nodes, rows, trades)


def _limits(
    state: NodeState, tree: RateTree, place: int, figures: Sequence[Floats], holders: Sequence[str]
) -> list[Limit]:
    corridors, first = state.context.corridors, len(holders)
    column, holder = (
        state.context.table.columns[corridors.rows[place]],
        holders.index(state.limits[place].node),
    )
    values = [f[1 + FIGURES.index(column)] for f in figures]
    low, high = (_scheduled(state, place, float(side[place])) for side in corridors.limit)
    held = {n: v[:, holder] - values[0][0, holder] + corridors.exposure[place] for n, v in enumerate(values)}
    limits = [Limit(corridors.names[place], {n: v[:, first:] for n, v in enumerate(values)}, low, high, held)]
    if column == DV01 and len(state.context.universe.choices) > 1 and state.outright.any():
        z = {n: f[0, :, first:] for n, f in enumerate(figures)}
        ratios = [_ratio(z[n], v[:, first:])[:, state.outright] for n, v in enumerate(values)]

        def end(side: int) -> _Bound:
            def at(years: float, rates: Floats, wealth: Floats) -> Floats:
                step = int(np.searchsorted(state.times, years))
                nodes = np.searchsorted(tree.rates[step], rates)
                change = (low if side > 0 else high)(years, rates, wealth) - held[step][nodes]
                return np.asarray(side * (side * change[:, None] * ratios[step][nodes]).max(axis=1))

            return at

        # A large spread has z but no dv01, at a cost that the tree does not see. So z may go only as far as
        # some one instrument could take it within the limit.
        limits.append(Limit(corridors.names[place], z, end(-1), end(1)))
    return limits


def _ratio(z: Floats, dv01: Floats) -> Floats:
    """Below 0, even once the instrument has run off."""
    return np.minimum(np.divide(z, dv01, out=np.zeros_like(z), where=dv01 != 0), -1e-9)


def _scheduled(state: NodeState, place: int | None, bound: float) -> _Bound:
    """It keeps the desk, so that a policy is read under the limits that it was solved for."""

    def at(years: float, rates: Floats, wealth: Floats) -> Floats:
        scale = state.scale(place, state.in_force[int(np.searchsorted(state.times, years))], rates, wealth)
        return bound * scale if place is None else state.shrunk(place, bound, scale)

    return at


def _wealth(state: NodeState) -> Floats:
    """Closest near the capital. Two of the utilities are linear in it but for ruin, and need few points."""
    options = state.options
    is_smooth = options.utility in ("exponential", "power") and options.min_growth is None
    points = 7 if is_smooth and not any(entry.loss_above for entry in options.schedule) else 41
    spread = state.reach * state.times[-1] ** 0.5 * np.sinh(np.linspace(-4, 4, points)) / np.sinh(4)
    near = state.capital + spread
    towards_ruin = np.linspace(0, state.capital, 3 if near[0] > state.capital / 2 else 17)
    grid = np.unique(np.concatenate([towards_ruin, near[near > 0]]))
    return np.asarray(grid[np.append(True, np.diff(grid) > 1e-9 * state.capital)])


def _utility(state: NodeState) -> Utility:
    chosen: str | Utility = state.options.utility
    aversion, capital = state.options.risk_aversion, state.capital

    def loss_averse(wealth: Floats) -> Floats:
        return np.asarray(wealth / capital - aversion * np.minimum(wealth / capital - 1, 0.0) ** 2)

    def prospect(wealth: Floats) -> Floats:
        weight = np.where(wealth < capital, -_LOSS_AVERSION * aversion, 1.0)
        return np.asarray(weight * np.abs(wealth / capital - 1) ** _CURVATURE)

    named: dict[str, Utility] = {
        "exponential": Exponential(aversion / capital),
        "power": Power(aversion),
        "loss-averse": loss_averse,
        "prospect": prospect,
    }
    if isinstance(chosen, str):
        return named[chosen]
    grid = _wealth(state)
    if not np.ptp(UtilityScale(chosen, grid).utility(grid[grid > capital / 2])):
        raise InputError(
            f"the utility is flat around the capital of {capital:,.0f}; rescale it, or set capital"
        )
    return chosen
