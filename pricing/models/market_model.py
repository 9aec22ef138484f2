"""The market model of one index, calibrated to its live swaption and cap volatilities."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pricing import formulas
from pricing.arrays import Floats
from pricing.context import Context
from pricing.curves.curve import Curve
from pricing.curves.term_pricer import TermPricer
from pricing.dates.days import Day
from pricing.dates.tenor import months_per_period
from pricing.errors import PricingError
from pricing.instruments.cap import Cap
from pricing.instruments.optionlet import CLOSES, SIGN, STRIKE
from pricing.instruments.swaption import Swaption
from pricing.models.forward_covariance import (
    Basket,
    CovarianceFit,
    CovarianceLayout,
    Objective,
    layout_for,
    nearest_feasible,
)
from pricing.models.semidefinite import BandConstraints, unpack
from pricing.models.surfaces import Surface, VolQuery, volatilities_at
from pricing.models.units import UnitTable, optionlets
from pricing.models.vol_quotes import CapQuote, SwaptionQuote, VolQuote

_MONTH = 365.25 / 12

_CAP_PASSES, _CAP_MISS_BP = 4, 0.02
_LEAST_VEGA = 0.2  # of that at the money: a cap struck further away quotes the smile, and hedges nothing
_CAPLET_ROOM = 0.05  # of its variance
_LEAST_CAPLET = 0.3  # of its cap's volatility: nearer zero, a price is too curved in variance to follow


class Forwards:
    """An index's forward rates over its swaps' fixed periods. With a `shift`, they are lognormal.

    Dates are rounded to months, so that a few days between two options are not a risk that none can hedge.
    """

    def __init__(
        self, index: str, shift: float | None, context: Context, curves: Mapping[str, Curve]
    ) -> None:
        self.index, self.shift, self.context, self.curves = index, shift, context, curves
        self.rules, self.block = context.conventions.index(index), context.conventions.swap_block(index)

    def basket(self, expiry: Day, days: Sequence[Day], sizes: Sequence[float], day_count: str) -> Basket:
        """The rate of the periods between `days`, which have those notionals."""
        today, period = self.context.today, months_per_period(self.rules.frequency)
        last = max(round((expiry - today) / _MONTH), 1)
        months = np.maximum(last + np.rint((np.array(days) - expiry) / _MONTH).astype(np.int64), 0)
        months[-1] = max(months[-1], months[0] + 1)
        weights = np.diff(months) * sizes * self._discount(self.block.discount, months[1:])
        start, end, usual_end = (
            self._discount(self.index, at) for at in (months[:-1], months[1:], months[:-1] + period)
        )
        # A rate that compounds more often, or counts more days, moves less for the same move of the curve.
        weights *= usual_end / end * _year(day_count) / _year(self.rules.day_count) / weights.sum()
        if self.shift is not None:
            shifted = (start / usual_end - 1) * 12 / period * _year(
                self.rules.day_count
            ) / 365.25 + self.shift
            if shifted.min() <= 0:
                raise PricingError(
                    f"a forward rate of {self.index} is below minus the shift, so it cannot be lognormal; "
                    "quote its volatilities with a larger shift, or as normal"
                )
            spans = np.maximum(np.diff(months), 1) / 12 * 365.25 / _year(day_count)
            level = np.average((start / end - 1) / spans, weights=weights * end / usual_end) + self.shift
            weights *= shifted / level
        return Basket(last, tuple(months.tolist()), tuple(weights.tolist()))

    def _discount(self, name: str, months: Floats) -> Floats:
        days = self.context.today + np.rint(months * _MONTH).astype(np.int64)
        return np.asarray(np.exp(self.curves[name].log_discounts(days)))


class RateOption:
    """A long swaption or cap as baskets of forwards with frozen weights, in its own currency.

    Arrays are by caplet; a swaption is one.
    """

    def __init__(self, option: Swaption | Cap, forwards: Forwards) -> None:
        context, conventions, self.shift = forwards.context, forwards.context.conventions, forwards.shift
        units = UnitTable(optionlets(option, context))
        terms = TermPricer(units.table, forwards.block).on(forwards.curves).values[units.term]
        floating, self.annuity = units.leg_values(terms)
        self._units, self._sign, self.forward = units, units.numbers[SIGN], floating / self.annuity
        self.strike: Floats = units.numbers[STRIKE]
        self.years = units.years(context.today)
        expiries = units.numbers[CLOSES].astype(int).tolist()
        if isinstance(option, Swaption):
            swap, days = option.swap, option.swap.boundaries(conventions)
            shares = [period.share for period in swap.listed(conventions)[0]]
            sizes = np.divide(shares, max(shares)).tolist() if len(set(shares)) > 1 else [1.0]
            day_count = swap.day_count or forwards.rules.day_count
            self.baskets = [forwards.basket(expiries[0], days, sizes, day_count)]
        else:
            periods = zip(expiries, pairwise(option.boundaries(conventions)), strict=True)
            self.baskets = [
                forwards.basket(expiry, days, [1.0], f"ACT/{forwards.rules.basis}")
                for expiry, days in periods
            ]

    @property
    def at_the_money(self) -> float:
        return float(np.average(self.forward, weights=self.annuity))

    @property
    def per_bp(self) -> float:
        """A basis point of normal volatility, in the units of its own."""
        return float(
            np.sum(formulas.per_normal_bp(np.array([self.at_the_money]), self.strike[:1], self.shift))
        )

    def price(self, volatility: Floats | float) -> float:
        return float(self.annuity @ self._priced(volatility).value)

    def vegas(self, volatility: Floats | float) -> Floats:
        """Each caplet's vega, per unit of volatility."""
        return np.asarray(self.annuity * self._priced(volatility).vega * np.sqrt(self.years))

    def flat_volatility(self, volatility: Floats) -> float:
        """The one volatility that gives the same price as these."""
        if len(volatility) == 1:
            return float(volatility[0])
        terms = self.annuity, self.forward, self.strike, self._sign, self.years, self.shift
        return formulas.implied_volatility(self.price(volatility), *terms) or 0.0

    def on(self, surface: Surface) -> tuple[float, float]:
        """A swaption's volatility at the money, and at its strike."""
        query = VolQuery.of(self._units, self.forward)
        level, struck = (
            volatilities_at(surface, query._replace(strike=k)) for k in (self.forward, self.strike)
        )
        return level.item(), struck.item()

    def _priced(self, volatility: Floats | float) -> formulas.Greeks:
        deviation = volatility * np.sqrt(self.years)
        return formulas.price(self.forward, self.strike, self._sign, deviation, self.shift)


def _year(day_count: str) -> float:
    """How many days earn a year's interest."""
    return 360.0 if day_count == "ACT/360" else 365.25


class QuotedOption(NamedTuple):
    """An option that the model is fitted to."""

    quote: VolQuote
    option: RateOption  # on one unit of notional
    volatility: float
    band: float  # from mid to bid or ask, in the volatility's units


class Covariance(NamedTuple):
    """A packed covariance, per year."""

    layout: CovarianceLayout
    covariance: Floats


def near_the_money(
    quotes: Sequence[VolQuote], values: Mapping[str, float], bands_bp: Mapping[str, float], forwards: Forwards
) -> list[QuotedOption]:
    """The options to fit. With no smile, those are swaptions at the money and caps at the nearest strike."""
    today, conventions = forwards.context.today, forwards.context.conventions
    caps = [quote for quote in quotes if isinstance(quote, CapQuote)]
    chosen: list[VolQuote] = [q for q in quotes if isinstance(q, SwaptionQuote) and not q.offset]
    chosen += {cap.tenor: cap for cap in caps}.values()
    found = []
    for quote in chosen:
        option = RateOption(quote.option(today, conventions, 0.0), forwards)
        strike = option.at_the_money
        if isinstance(quote, CapQuote) and quote.strike is not None:
            strikes = {cap.strike or 0.0: cap for cap in caps if cap.tenor == quote.tenor}
            strike = min((abs(each - strike), each) for each in strikes)[1]
            quote = strikes[strike]
        volatility, option.strike = values[quote.name], option.forward
        most = option.vegas(volatility).sum()
        option.strike = np.full(len(option.strike), strike)
        if option.vegas(volatility).sum() > _LEAST_VEGA * most:
            found.append(
                QuotedOption(quote, option, volatility, bands_bp.get(quote.name, 0.0) * option.per_bp)
            )
    return found


class MarketModel:
    """A covariance of forward rates that reprices the quoted options.

    `fit` works in variances over `unit`, a typical one. The layout also has room for `others`.
    """

    def __init__(
        self,
        quoted: Sequence[QuotedOption],
        objective: Objective,
        *,
        in_blocks: bool = False,
        others: Sequence[Basket] = (),
        last: Covariance | None = None,
    ) -> None:
        self.quoted, self.names = quoted, [each.quote.name for each in quoted]
        self.mids = np.array([each.volatility for each in quoted])
        self.per_bp = np.array([each.option.per_bp for each in quoted])
        self.unit = float(np.median(self.mids)) ** 2
        baskets = [each.option.baskets for each in quoted]
        times = [strip[-1].expiry for strip in baskets] if in_blocks else []
        self.layout = layout = layout_for([*(b for strip in baskets for b in strip), *others], times)
        self._omegas = [np.array([layout.omega(basket) for basket in strip]) for strip in baskets]
        spread = np.array([each.band for each in quoted])
        low, high = (np.maximum(self.mids + side * spread, 0) ** 2 / self.unit for side in (-1, 1))
        near = last.covariance / self.unit if last is not None and last.layout == layout else None
        self._calibrate(low, high, "smooth" if objective == "low-rank" else objective, near)
        if objective == "low-rank":
            self.fit = CovarianceFit(self._with_caplets_held(), layout.roughness(), objective)

    @property
    def volatilities(self) -> Floats:
        """Each quote's volatility in the model. A cap's is found from its caplets' prices."""
        caplets = zip(self.quoted, self._caplets(), strict=True)
        return np.array([each.option.flat_volatility(vols) for each, vols in caplets])

    @property
    def duals(self) -> Floats:
        """The objective's change for a basis point more of each quote."""
        return self.fit.duals[: len(self.quoted)] * self.variance_per_bp

    @property
    def response(self) -> Floats:
        """Rows: the first-order change in `fit.x` for a basis point more of each quote."""
        return self.fit.response[: len(self.quoted)] * self.variance_per_bp[:, None]

    @property
    def solution(self) -> Covariance:
        return Covariance(self.layout, self.fit.x * self.unit)

    @property
    def variance_per_bp(self) -> Floats:
        """How far each quote's band moves in `fit`, for a basis point of normal volatility."""
        return np.asarray(2 * self.mids * self.per_bp / self.unit)

    def blocks(self, packed: Floats) -> list[Floats]:
        """Something in the units of `fit.x`, as covariances per year."""
        return unpack(packed * self.unit, self.layout.sizes)

    def _calibrate(self, low: Floats, high: Floats, objective: Objective, near: Floats | None) -> None:
        """A cap's price is not linear in its caplets' variances, so it is taken to first order, and again."""
        caplets = [np.full(len(omegas), mid) for omegas, mid in zip(self._omegas, self.mids, strict=True)]
        for _ in range(_CAP_PASSES):
            rows = np.array([*map(_row, self.quoted, self._omegas, caplets)])
            self.bands, self.certificate = nearest_feasible(
                BandConstraints(rows, low, high, self.layout.sizes)
            )
            self.fit = CovarianceFit(self.bands, self.layout.roughness(), objective, near)
            caplets, misses = self._caplets(), self.volatilities - self._volatility(rows @ self.fit.x)
            if np.abs(misses / self.per_bp).max() < _CAP_MISS_BP:
                break

    def _with_caplets_held(self) -> BandConstraints:
        """Bands that hold caplets near their variances, lest a low rank be bought by mispricing caps."""
        longest = max(self._omegas, key=len)
        if len(longest) == 1:
            return self.bands
        now, (rows, low, high, sizes) = longest @ self.fit.x, self.bands
        room = _CAPLET_ROOM * np.maximum(now, _LEAST_CAPLET**2)
        return BandConstraints(
            np.vstack([rows, longest]), np.append(low, now - room), np.append(high, now + room), sizes
        )

    def _caplets(self) -> list[Floats]:
        return [self._volatility(omegas @ self.fit.x) for omegas in self._omegas]

    def _volatility(self, variance: Floats) -> Floats:
        return np.asarray(np.sqrt(np.maximum(variance, 0) * self.unit))


def _row(quoted: QuotedOption, omegas: Floats, caplets: Floats) -> Floats:
    """The row that gives a quote's squared volatility: exact for a swaption, and for a cap near `caplets`."""
    if len(caplets) == 1:
        return np.asarray(omegas[0])
    caplets = np.maximum(caplets, _LEAST_CAPLET * quoted.volatility)
    slopes = quoted.option.vegas(caplets) / caplets + 1e-300
    flat = quoted.option.flat_volatility(caplets) or quoted.volatility
    return np.asarray(slopes / (slopes @ caplets**2) * flat**2 @ omegas)
