"""A curve's short-rate model: configured, or Hull-White fitted to options by least squared relative error."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pricing import formulas
from pricing.arrays import BP, Floats
from pricing.context import Context
from pricing.conventions import ShortRateModel
from pricing.curves.curve import Curve
from pricing.curves.term_pricer import TermPricer
from pricing.dates.days import Day
from pricing.dates.tenor import parse_tenor
from pricing.errors import CalibrationError
from pricing.instruments.optionlet import CLOSES, OPENS, TENOR
from pricing.models.hull_white import ShortRate, by_parameters, decompose, loadings
from pricing.models.units import UnitTable, optionlets
from pricing.models.vol_quotes import CapQuote, SwaptionQuote, VolQuote

USUAL_MEAN_REVERSION = 0.03  # when too few quotes are there to tell it

_LEAST, _MOST = np.array([-0.1, 1e-5]), np.array([3.0, 0.1])
_LEAST_PRICE = 1e-12


class RateModel:
    """A curve's short-rate model as trades see it.

    `jacobian` is mean reversion and volatility by `names`, per basis point of normal volatility.
    """

    def __init__(self, rate: ShortRate, steps: int, names: Sequence[str], per_bp: float = BP) -> None:
        self.rate, self.steps, self.names = rate, steps, names
        self.per_bp = per_bp  # that basis point, in the units of its own volatility

    @cached_property
    def jacobian(self) -> Floats:
        return np.array([[0.0], [self.per_bp]])

    @cached_property
    def misses(self) -> Mapping[str, float]:
        """By how much each quote's price in the model exceeds the market's, as a fraction."""
        return {}

    @cached_property
    def tomorrow(self) -> ShortRate | None:
        return self.rate


def own_volatility(curve: str) -> str:
    """The name under which a configured volatility's vega is reported."""
    return f"{curve}.MODEL"


def configured_model(name: str, spec: ShortRateModel, curve: Curve) -> RateModel:
    given = spec.volatility if isinstance(spec.volatility, dict) else {"100Y": spec.volatility or 0.0}
    until, vols = zip(
        *sorted((parse_tenor(tenor).years, value) for tenor, value in given.items()), strict=True
    )
    reversion = USUAL_MEAN_REVERSION if spec.mean_reversion is None else spec.mean_reversion
    level = max(curve.zero_rate(curve.grid.today + 3650) + spec.shift, 1e-3) ** spec.beta
    rate = ShortRate(reversion, vols, until, spec.beta, spec.shift)
    return RateModel(rate, spec.steps, [own_volatility(name)], BP / level)


class TargetOptions:
    """The options that a model is fitted to, on one index. A swaption is one unit, and so is a caplet."""

    def __init__(self, quotes: Sequence[VolQuote], today: Day, context: Context) -> None:
        self.quotes, self.today, self.context = quotes, today, context
        parts = [optionlets(quote.option(today, context.conventions, 0.0), context) for quote in quotes]
        self.units = UnitTable(unit for units in parts for unit in units)
        self.quote = np.repeat(np.arange(len(quotes)), list(map(len, parts)))
        self.starts = np.searchsorted(self.quote, np.arange(len(quotes)))  # each quote's first unit
        self.pricer = TermPricer(self.units.table, context.conventions.swap_block(quotes[0].index))
        self.root_years = np.sqrt(self.units.years(today))
        self.expiry = self.units.numbers[OPENS]
        self.compounding = self.units.numbers[TENOR] * (self.units.numbers[CLOSES] > self.expiry)
        # Options that all end together, whatever their strikes and expiries, barely tell mean reversion.
        ends = (self.expiry + 365.25 * self.units.numbers[TENOR])[np.cumsum(list(map(len, parts))) - 1]
        self.identifies_reversion = bool(np.ptp(ends) > 20)

    @cached_property
    def tomorrow(self) -> "TargetOptions":
        return TargetOptions(self.quotes, self.context.next_day, self.context)


class _TargetPrices:
    """The targets' market prices, each out of the money. `volatilities` and `terms` may have rows."""

    def __init__(self, targets: TargetOptions, volatilities: Floats, terms: Floats) -> None:
        self._targets, units, quotes = targets, targets.units, targets.quotes
        terms, shift = terms[..., units.term], quotes[0].shift
        floating, annuity = units.leg_values(terms)
        at_the_money = self._by_quote(floating) / self._by_quote(annuity)
        offset = [quote.offset if isinstance(quote, SwaptionQuote) else 0.0 for quote in quotes]
        given = np.array([quote.strike if isinstance(quote, CapQuote) else None for quote in quotes], float)
        strike = np.where(np.isnan(given), at_the_money + offset, given)[..., targets.quote]
        forward = floating / annuity
        sign = np.where(strike < forward, -1.0, 1.0)
        self._worth = (
            sign[..., units.unit] * (units.amount - strike[..., units.unit] * units.per_rate) * terms
        )
        priced = formulas.price(
            forward, strike, sign, volatilities[..., targets.quote] * targets.root_years, shift
        )
        self.prices = self._by_quote(annuity * priced.value)
        per_bp = formulas.per_normal_bp(forward, strike, shift)
        self.vega = self._by_quote(annuity * priced.vega * targets.root_years * per_bp)

    def errors(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The model's relative errors by quote, and their derivatives by its two parameters."""
        reversion, volatility = parameters if parameters.ndim == 1 else parameters.T[..., None]
        targets, model = self._targets, ShortRate(reversion, (volatility,))
        terms = model, targets.units, targets.expiry, targets.today
        priced = decompose(targets.units, self._worth, loadings(*terms, targets.compounding))
        slopes = np.add.reduceat(by_parameters(*terms, priced, targets.compounding), targets.starts, axis=-2)
        prices = self._by_quote(targets.units.total(self._worth * priced.weights))
        return prices / self.prices - 1, slopes / self.prices[..., None]

    def _by_quote(self, by_unit: Floats) -> Floats:
        return np.add.reduceat(by_unit, self._targets.starts, axis=-1)


class CalibratedModel(RateModel):
    """Hull-White fitted to its targets, starting from the `last` fit."""

    def __init__(
        self,
        spec: ShortRateModel,
        targets: TargetOptions,
        values: Mapping[str, float],
        curves: Mapping[str, Curve],
        terms: Floats,
        last: "CalibratedModel | None",
    ) -> None:
        self.spec, self.targets, self.values, self._curves = spec, targets, values, curves
        quoted = _TargetPrices(targets, np.array([values[quote.name] for quote in targets.quotes]), terms)
        self._prices, self._vega, self._errors = quoted.prices, quoted.vega, quoted.errors
        if not (self._prices > _LEAST_PRICE).all():
            raise CalibrationError(
                f"{targets.quotes[int(self._prices.argmin())].name} has no time value to fit a model to; "
                "leave it out of calibrate_to"
            )
        self._free = np.array([spec.mean_reversion is None and targets.identifies_reversion, True])
        cold = np.array([USUAL_MEAN_REVERSION if spec.mean_reversion is None else spec.mean_reversion, 0.01])
        warm = cold if last is None else np.where(self._free, last._parameters, cold)
        self._last_hessian: Floats | None = None if last is None else last._last_hessian  # a recent Hessian
        parameters = self._warm_start(warm)
        parameters = self._solve(warm) if parameters is None else parameters
        if parameters is None and (parameters := self._solve(cold)) is None:
            raise CalibrationError(
                "Hull-White cannot be fitted to its quotes; "
                "give mean_reversion, or choose them in calibrate_to"
            )
        self._parameters: Floats = parameters
        rate = ShortRate(float(parameters[0]), (float(parameters[1]),))
        super().__init__(rate, spec.steps, [quote.name for quote in targets.quotes])

    @cached_property
    def misses(self) -> Mapping[str, float]:
        return dict(zip(self.names, self._errors(self._parameters)[0].tolist(), strict=True))

    @cached_property
    def jacobian(self) -> Floats:
        """Found by holding the gradient of the squared errors at zero as a quote moves."""
        errors, slopes = self._errors(self._parameters)
        free = self._free & (self._parameters > _LEAST) & (self._parameters < _MOST)
        moved = slopes * ((1 + 2 * errors) * self._vega / self._prices)[:, None]
        jacobian = np.zeros((2, len(errors)))
        jacobian[free] = np.linalg.solve(self._hessian(self._parameters)[np.ix_(free, free)], moved.T[free])
        return jacobian

    @cached_property
    def tomorrow(self) -> ShortRate | None:
        later = self.targets.tomorrow
        with suppress(CalibrationError):
            if (terms := later.pricer.tomorrow(self._curves)) is not None:
                return CalibratedModel(self.spec, later, self.values, self._curves, terms, self).rate
        return None

    def solve_nearby(self, volatilities: Floats, terms: Floats) -> Floats:
        """The parameters for each row of other quotes and terms, all at once. NaN where they are too far."""
        parameters, going = np.tile(self._parameters, (len(terms), 1)), np.arange(len(terms))
        slopes = self._errors(self._parameters)[1]
        curvature = self._hessian(self._parameters) - slopes.T @ slopes  # what Gauss-Newton leaves out
        with np.errstate(all="ignore"):
            for _ in range(20):
                at, quoted = parameters[going], _TargetPrices(self.targets, volatilities[going], terms[going])
                errors, slopes = quoted.errors(at)
                gradient = (errors[..., None] * slopes).sum(axis=1)
                free = self._free_at(at, gradient)
                matrix = np.where(
                    free[:, None] & free[..., None], slopes.transpose(0, 2, 1) @ slopes + curvature, np.eye(2)
                )
                (a, b), (_, d) = matrix.T
                u, v = (gradient * free).T
                step = np.column_stack([d * u - b * v, a * v - b * u]) / (a * d - b * b)[:, None]
                parameters[going] = np.clip(at - step, _LEAST, _MOST)
                is_least = (a > 0) & (a * d > b * b) & (quoted.prices > _LEAST_PRICE).all(axis=1)
                if not len(going := going[~(is_least & (np.abs(step) < [1e-8, 1e-10]).all(axis=1))]):
                    break
        parameters[going] = np.nan
        return parameters

    def _free_at(self, parameters: Floats, gradient: Floats) -> NDArray[np.bool_]:
        held = ((parameters <= _LEAST) & (gradient > 0)) | ((parameters >= _MOST) & (gradient < 0))
        return np.asarray(self._free & ~held)

    def _warm_start(self, parameters: Floats) -> Floats | None:
        """Newton on the last fit's Hessian. None unless the move is as small as a tick, and in bounds."""
        if self._last_hessian is None:
            return None
        matrix, step, last = self._last_hessian[np.ix_(self._free, self._free)], np.zeros(2), 1.0
        while True:  # each step is under a twentieth of the one before
            step[self._free] = np.linalg.lstsq(matrix, np.matmul(*self._errors(parameters))[self._free])[0]
            size, parameters = float(np.abs(step / [1.0, parameters[1]]).max()), parameters - step
            if not (20 * size < last and ((parameters > _LEAST) & (parameters < _MOST)).all()):
                return None
            if size < 1e-11 or (last < 1 and size * size < 1e-11 * last):  # what is left is in proportion
                return parameters
            last = size

    def _solve(self, parameters: Floats) -> Floats | None:
        """Gauss-Newton with halving, then Newton once it is near, within bounds."""
        errors, slopes = self._errors(parameters)
        near = False
        for _ in range(60):
            gradient = errors @ slopes
            free = self._free_at(parameters, gradient)
            step, matrix = np.zeros(2), self._hessian(parameters) if near else slopes.T @ slopes
            self._last_hessian = matrix if near else None
            step[free] = np.linalg.lstsq(matrix[np.ix_(free, free)], gradient[free])[0]
            size = float(np.abs(step / [1.0, parameters[1]]).max())
            if size < 1e-7 and (near or size < 1e-11):
                return np.clip(parameters - step, _LEAST, _MOST)
            for _ in range(20):
                tried = np.clip(parameters - step, _LEAST, _MOST)
                new_errors, slopes = self._errors(tried)
                if new_errors @ new_errors <= errors @ errors * (1 + 1e-9) + 1e-24:
                    break
                step /= 2
            parameters, errors, near = tried, new_errors, size < 1e-2
        return None

    def _hessian(self, parameters: Floats) -> Floats:
        steps = np.diag([1e-4, 1e-4 * parameters[1]])
        rows = [
            np.matmul(*self._errors(parameters + step)) - np.matmul(*self._errors(parameters - step))
            for step in steps
        ]
        return np.asarray(np.array(rows) / (2 * steps.sum(axis=1, keepdims=True)))
