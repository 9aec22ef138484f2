"""A node as the control method sees it today: its model, its size, its z and its limits."""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from math import ceil, log2

import numpy as np

from pricing.arrays import BP, Floats
from pricing.instruments.resolved import model_input
from pricing.models.calibration import USUAL_MEAN_REVERSION
from pricing.models.hull_white import ShortRate
from pricing.models.vol_quotes import VolQuote
from pricing.risk.columns import DV01, VEGA
from pricing.risk.projected_greeks import FIGURES, RateFactor, ReplicatingFlows
from streams.config.hedges import BUSINESS_DAYS, Tightening
from streams.events.books import is_under
from streams.hedgers.constraints import outright
from streams.hedgers.context import Band, HedgeContext

_USUAL_VOLATILITY = 0.01
_CAPITAL_BP = 500  # the default capital is what so large a move would cost at the limit
_LEAST_LOTS = 10  # the size of a node that has neither limits nor risk
_MOST_STEPS = 21


class NodeState:
    """The case must have offers. `z` is the volatility of P&L over a year, positive for a long bond."""

    def __init__(self, context: HedgeContext) -> None:
        self.context, self.options, columns = context, context.rule.control, context.settings.columns
        self.row, universe = context.row(context.rule.node), context.universe
        by_quote = np.abs(universe.per_lot[:, columns.quotes]).sum(axis=0)
        self.curve = max(
            context.market.curves, key=lambda name: by_quote[context.market.curves[name].places].sum()
        )
        model, self.source = _model(context, self.curve)
        self.factor = RateFactor(model, context.market.curves[self.curve], columns.parallel)
        self.loading = ReplicatingFlows.on(context.market).loading(self.factor)
        self.z = float(self.row[columns.quotes] @ self.loading)
        self.z_per_lot: Floats = universe.per_lot[:, columns.quotes] @ self.loading
        self.outright = outright(context) & (universe.per_lot[:, VEGA] == 0)  # neither spreads nor options

        days = self.options.horizon_days
        ahead = np.linspace(0, days, min(days, _MOST_STEPS) + 1)
        calendar, today = context.settings.spec.calendar, context.today
        self.times: Floats = ahead / BUSINESS_DAYS
        opens = [today, *(calendar.advance(calendar.preceding(today), round(n)) for n in ahead[1:])]
        # By step. One that spans several days must keep to whatever holds on any of them.
        self.in_force = [
            [
                e
                for e in self.options.schedule
                if any(e.covers(date.fromordinal(d)) for d in range(first, stop))
            ]
            for first, stop in pairwise(opens)
        ]

        size = _size(context)
        self.capital = self.options.capital or _CAPITAL_BP * size
        rate = self.factor.response(0.0, np.zeros(1), np.array([today + 365.0])).by_state[0, 0]
        self.bp_a_year = float(self.factor.volatility(0.0) * rate / BP)
        self.unit = size * self.bp_a_year  # about the z at the limit
        wanted = abs(self.options.market_price_of_risk) * self.capital / self.options.risk_aversion
        self.reach: float = self.unit * 2 ** ceil(log2(max(2 * max(abs(self.z), wanted) / self.unit, 4)))

        corridors = context.corridors
        self.in_tree: list[int] = np.flatnonzero(
            np.isin(context.table.columns[corridors.rows], FIGURES)
        ).tolist()
        self.limits = [context.table.limits[row] for row in corridors.rows.tolist()]
        rest = context.table.band(
            np.zeros(len(context.table.limits)), np.zeros(len(context.table.limits), bool)
        )
        self._centres = np.where(np.isfinite(rest[0]), rest[0], rest[1])[corridors.rows]

    @property
    def cheapest(self) -> int:
        """The offer by which a change of z costs least."""
        size, (fewest, most) = np.abs(self.z_per_lot), self.context.universe.bounds
        able = (size > 1e-9 * size.max()) & (most > fewest)
        return int(
            np.divide(self.context.universe.costs, size, out=np.full(len(size), np.inf), where=able).argmin()
        )

    def z_after(self, lots: Floats) -> float:
        return self.z + float(self.z_per_lot @ lots)

    def scale(
        self, place: int | None, entries: Sequence[Tightening], rates: Floats, wealth: Floats
    ) -> Floats:
        """What the schedule leaves of the corridor at this place, or of the method's own limits."""
        scale, limit = np.ones(np.shape(rates)), None if place is None else self.limits[place]
        is_own = limit is None or limit.node == self.context.rule.node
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
            for side in self.context.corridors.target
        )
        return low, high


def _model(context: HedgeContext, curve: str) -> tuple[ShortRate, str]:
    """With where it came from."""
    market, currency = context.market, context.settings.conventions.currency_of
    kin = [curve, *(name for name in market.curves if currency(name) == currency(curve))]
    for name in kin:
        if model := market.models.get(model_input(name)):
            return model.rate, f"models.{name}"
    for name in kin:
        levels = [
            value
            * (
                1.0
                if quote.shift is None
                else market.curves[name].zero_rate(context.today + 1825) + quote.shift
            )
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
    rule, columns = context.rule, context.settings.columns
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
