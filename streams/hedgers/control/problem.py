"""A node's book, hedge instruments and limits as a control problem on the rate tree."""

from collections.abc import Callable, Sequence
from datetime import date
from itertools import pairwise
from math import ceil, log2

import numpy as np

from hedging.control import Exponential, Limit, Power, Problem, RateTree, Tail
from hedging.control.utility import Utility, UtilityScale
from pricing.arrays import BP, Floats
from pricing.instruments.basis_swap import BasisSwap
from pricing.instruments.bond import Bond
from pricing.instruments.resolved import ResolvedTrade, model_input
from pricing.instruments.stir_future import StirFuture
from pricing.instruments.swap import Swap
from pricing.models.calibration import USUAL_MEAN_REVERSION
from pricing.models.hull_white import ShortRate
from pricing.models.vol_quotes import VolQuote
from pricing.risk.columns import DV01, VEGA
from pricing.risk.position import why_unpriced
from pricing.risk.projected_greeks import FIGURES, RateFactor, ReplicatingFlows, projected_greeks
from streams.config.hedges import BUSINESS_DAYS, Tightening
from streams.errors import InputError
from streams.events.books import is_under
from streams.hedgers.context import Band, HedgeContext

_USUAL_VOLATILITY = 0.01
_CAPITAL_BP = 500  # the default capital is what so large a move would cost at the limit
_LEAST_LOTS = 10  # the size of a node that has neither limits nor risk
_MOST_STEPS = 21
_Bound = Callable[[float, Floats, Floats], Floats]

_NO_OPTIONS = (Swap, Bond, BasisSwap, StirFuture)  # most of a large book, and not worth resolving
_CURVATURE, _LOSS_AVERSION = 0.88, 2.25  # Tversky and Kahneman's estimates (1992)


class ControlSetup:
    """A node as the control method sees it today: its model, size, limits and `z`.

    `z` is the volatility of P&L over a year, positive for a long bond. The universe must not be empty.
    """

    def __init__(self, context: HedgeContext) -> None:
        self.context, self.options, columns = context, context.rule.control, context.columns
        self.row = context.row()
        self.universe = universe = context.universe
        by_quote = np.abs(universe.per_lot[:, columns.quotes]).sum(axis=0)
        self.curve = max(
            context.market.curves, key=lambda name: by_quote[context.market.curves[name].places].sum()
        )
        model, self.source = _model(context, self.curve)
        self.factor = RateFactor(model, context.market.curves[self.curve], columns.parallel)
        self.loading = ReplicatingFlows.on(context.market).loading(self.factor)
        self.z = float(self.row[columns.quotes] @ self.loading)
        self.z_per_lot: Floats = universe.per_lot[:, columns.quotes] @ self.loading
        self.outright = context.universe.outright() & (
            universe.per_lot[:, VEGA] == 0
        )  # neither spreads nor options

        days = self.options.horizon_days
        ahead = np.linspace(0, days, min(days, _MOST_STEPS) + 1)
        calendar, today = context.settings.spec.calendar, context.today
        self.times: Floats = ahead / BUSINESS_DAYS
        opens = [today, *(calendar.advance(calendar.preceding(today), round(n)) for n in ahead[1:])]
        # By step. One that spans several days must keep to whatever holds on any of them.
        spans = ([*map(date.fromordinal, range(first, stop))] for first, stop in pairwise(opens))
        self.in_force = [[e for e in self.options.schedule if any(map(e.covers, span))] for span in spans]

        size = _size(context)
        self.capital = self.options.capital or _CAPITAL_BP * size
        rate = self.factor.response(0.0, np.zeros(1), np.array([today + 365.0])).by_state[0, 0]
        self.bp_a_year = float(self.factor.volatility(0.0) * rate / BP)
        self.unit = size * self.bp_a_year  # about the z at the limit
        wanted = abs(self.options.market_price_of_risk) * self.capital / self.options.risk_aversion
        self.reach: float = self.unit * 2 ** ceil(log2(max(2 * max(abs(self.z), wanted) / self.unit, 4)))

        self.corridors = corridors = context.corridors
        table = context.table
        self.in_tree: list[int] = np.flatnonzero(np.isin(table.columns[corridors.rows], FIGURES)).tolist()
        self.limits = [table.limits[row] for row in corridors.rows.tolist()]
        rest = table.band(np.zeros(len(table.limits)), np.zeros(len(table.limits), bool))
        self._centres = np.where(np.isfinite(rest[0]), rest[0], rest[1])[corridors.rows]

    @property
    def cheapest(self) -> int:
        """The instrument by which a change of z costs least."""
        size, (fewest, most) = np.abs(self.z_per_lot), self.universe.bounds
        able = (size > 1e-9 * size.max()) & (most > fewest)
        return int(np.divide(self.universe.costs, size, out=np.full(len(size), np.inf), where=able).argmin())

    def z_after(self, lots: Floats) -> float:
        return self.z + float(self.z_per_lot @ lots)

    def scale(
        self, place: int | None, entries: Sequence[Tightening], rates: Floats, wealth: Floats
    ) -> Floats:
        """What the schedule leaves of the corridor at this place, or of the method's own limits."""
        scale, limit = np.ones(np.shape(rates)), None if place is None else self.limits[place]
        is_own = limit is None or limit.node == self.context.node
        for entry in entries:
            if is_own if entry.limit is None else limit is not None and entry.limit == limit.id:
                holds = rates > (-np.inf if entry.rate_above is None else entry.rate_above)
                holds &= rates < (np.inf if entry.rate_below is None else entry.rate_below)
                holds &= self.capital - wealth > (entry.loss_above or -np.inf)
                scale = np.where(holds, np.minimum(scale, entry.scale), scale)
        return scale

    def shrunk(self, place: int, bound: float, scale: Floats) -> Floats:
        return np.asarray(
            np.where(scale < 1, self._centres[place] + (bound - self._centres[place]) * scale, bound)
        )

    @property
    def short_rate(self) -> float:
        return float(-np.log(self.factor.discounts(self.times[1:2])[0]) / self.times[1])

    def target(self) -> Band:
        """The corridors' own, under today's schedule."""
        now = np.array(self.short_rate), np.array(self.capital)
        scales = [self.scale(place, self.in_force[0], *now) for place in range(len(self.limits))]
        low, high = (
            np.array([self.shrunk(place, side[place], scale) for place, scale in enumerate(scales)], float)
            for side in self.corridors.target
        )
        return low, high


def _model(context: HedgeContext, curve: str) -> tuple[ShortRate, str]:
    """The short-rate model, and where it came from."""
    market, currency = context.market, context.conventions.currency_of
    kin = [curve, *(name for name in market.curves if currency(name) == currency(curve))]
    for name in kin:
        if model := market.models.get(model_input(name)):
            return model.rate, f"models.{name}"
    for name in kin:
        rate = market.curves[name].zero_rate(context.today + 1825)
        levels = [
            value * (1.0 if quote.shift is None else rate + quote.shift)
            for surface in market.surfaces.values()
            for quoted, value in surface.values.items()
            if isinstance(quote := context.settings.quotes[quoted], VolQuote)
            and quote.index == name
            and not getattr(quote, "offset", 0)
        ]
        if levels and (level := float(np.median(levels))) > BP:
            return ShortRate(USUAL_MEAN_REVERSION, (level,)), f"vols.{name}"
    return ShortRate(USUAL_MEAN_REVERSION, (_USUAL_VOLATILITY,)), "default"


def _size(context: HedgeContext) -> float:
    """In dv01: the nearest node's tightest limit on it, or on a bucket; or else the book's gross delta."""
    rule, columns = context.rule, context.columns
    rooms = [
        (-len(limit.node), limit.measure != "dv01", room)
        for limit in context.settings.config.limits
        if is_under(rule.node, limit.node) and limit.measure in ("dv01", "delta", "key_rate")
        if (room := max(abs(bound or 0.0) for bound in (limit.limit, limit.min, limit.max)))
    ]
    if rooms:
        return min(rooms)[2]
    # Hedges are left out, or each would narrow the band and call for another.
    row = context.row(rule.node)
    if rule.book != rule.node and rule.book in context.request.row_of:
        row = row - context.row(rule.book)
    lot = float(np.abs(context.universe.per_lot[:, DV01]).max())
    return max(float(np.abs(row[list(columns.delta.values())]).sum()), _LEAST_LOTS * lot, 1.0)


def problem_of(setup: ControlSetup) -> Problem:
    """The problem, whose positions are the lots that are traded from now on."""
    context, options = setup.context, setup.options
    tree = RateTree(setup.factor.model, setup.times, setup.factor.discounts(setup.times))
    holders = list(dict.fromkeys([context.node, *(setup.limits[place].node for place in setup.in_tree)]))
    figures = _greeks(setup, tree, holders)
    held, per_lot = [f[0, :, 0] for f in figures], dict(enumerate(f[0, :, len(holders) :] for f in figures))
    # Only so that the search has ends. It never rules out leaving the book alone.
    ends = [dict(enumerate(side * np.maximum(side * z, setup.reach) for z in held)) for side in (-1, 1)]
    limits: list[Limit | Tail] = [
        Limit("the range searched", per_lot, ends[0], ends[1], dict(enumerate(held)))
    ]
    for place in setup.in_tree:
        limits += _limits(setup, tree, place, figures, holders)
    for measure, most in (("var", options.max_var), ("es", options.max_es)):
        if most is not None:
            limits.append(Tail(measure, _scheduled(setup, None, most), options.confidence))
    return Problem(
        tree=tree,
        wealth=_wealth(setup),
        utility=_utility(setup),
        volatility=per_lot,
        positions=context.universe.bounds,
        held=dict(enumerate(held)),
        cost=context.universe.costs,
        market_price_of_risk=options.market_price_of_risk,
        limits=limits,
        min_growth=-np.inf if options.min_growth is None else options.min_growth,
    )


def _greeks(setup: ControlSetup, tree: RateTree, holders: Sequence[str]) -> list[Floats]:
    """The holders are these nodes, and then a lot of each instrument."""
    context = setup.context
    each = np.eye(len(holders) + len(context.universe.at_mid))[len(holders) :]
    trades = list(zip(setup.universe.resolved, each, strict=True))
    for position in context.positions(min(holders, key=len)).values():
        if not isinstance(position.instrument, _NO_OPTIONS):
            trade = position.resolve(context.valuation)
            if isinstance(trade, ResolvedTrade) and not why_unpriced(trade, context.market):
                under = [is_under(position.book, node) for node in holders]
                trades.append((trade, np.append(under, np.zeros(len(each)))))
    rows = np.vstack([*map(context.row, holders), context.universe.per_lot])
    nodes = list(zip(tree.times.tolist(), tree.states, strict=False))
    return projected_greeks(context.market, context.columns, setup.factor, nodes, rows, trades)


def _limits(
    setup: ControlSetup, tree: RateTree, place: int, figures: Sequence[Floats], holders: Sequence[str]
) -> list[Limit]:
    corridors, first = setup.corridors, len(holders)
    column = setup.context.table.columns[corridors.rows[place]]
    holder = holders.index(setup.limits[place].node)
    values = [f[1 + FIGURES.index(column)] for f in figures]
    low, high = (_scheduled(setup, place, float(side[place])) for side in corridors.limit)
    held = {n: v[:, holder] - values[0][0, holder] + corridors.exposure[place] for n, v in enumerate(values)}
    limits = [Limit(corridors.names[place], {n: v[:, first:] for n, v in enumerate(values)}, low, high, held)]
    if column == DV01 and len(setup.universe.choices) > 1 and setup.outright.any():
        z = {n: f[0, :, first:] for n, f in enumerate(figures)}
        ratios = [_ratio(z[n], v[:, first:])[:, setup.outright] for n, v in enumerate(values)]

        def end(side: int) -> _Bound:
            def at(years: float, rates: Floats, wealth: Floats) -> Floats:
                step = int(np.searchsorted(setup.times, years))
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


def _scheduled(setup: ControlSetup, place: int | None, bound: float) -> _Bound:
    """It holds on to the setup, so that a policy is read under the limits that it was solved for."""

    def at(years: float, rates: Floats, wealth: Floats) -> Floats:
        scale = setup.scale(place, setup.in_force[int(np.searchsorted(setup.times, years))], rates, wealth)
        return bound * scale if place is None else setup.shrunk(place, bound, scale)

    return at


def _wealth(setup: ControlSetup) -> Floats:
    """The wealth grid, finest near the capital. Utilities that are linear but for ruin need few points."""
    options = setup.options
    is_smooth = options.utility in ("exponential", "power") and options.min_growth is None
    points = 7 if is_smooth and not any(entry.loss_above for entry in options.schedule) else 41
    spread = setup.reach * setup.times[-1] ** 0.5 * np.sinh(np.linspace(-4, 4, points)) / np.sinh(4)
    near = setup.capital + spread
    towards_ruin = np.linspace(0, setup.capital, 3 if near[0] > setup.capital / 2 else 17)
    grid = np.unique(np.concatenate([towards_ruin, near[near > 0]]))
    return np.asarray(grid[np.append(True, np.diff(grid) > 1e-9 * setup.capital)])


def _utility(setup: ControlSetup) -> Utility:
    chosen: str | Utility = setup.options.utility
    aversion, capital = setup.options.risk_aversion, setup.capital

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
    grid = _wealth(setup)
    if not np.ptp(UtilityScale(chosen, grid).utility(grid[grid > capital / 2])):
        raise InputError(
            f"the utility is flat around the capital of {capital:,.0f}; rescale it, or set capital"
        )
    return chosen
