"""The kernels: closed forms that each value all their units at once, from their terms' values."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pricing import formulas
from pricing.arrays import Floats, Ints
from pricing.dates.days import Day
from pricing.instruments.optionlet import DIGITAL, SIGN, STRIKE, WEIGHT
from pricing.instruments.resolved import Kernel
from pricing.market.market import Market
from pricing.models.hull_white import Decomposition, ShortRate, by_parameters, decompose, loadings
from pricing.models.surfaces import Surface, VolQuery
from pricing.models.units import LegWeights, UnitTable

LEAST_VOLATILITY = 1e-8  # a steep smile must not take it below zero
_FEW_NODES = 200  # up to which a dense product takes less time than setting up a sparse one


class KernelArgs(NamedTuple):
    """What a kernel prices. `values` are the terms' on `day`, which for theta is tomorrow."""

    units: UnitTable
    values: Floats
    payoff_starts: Ints  # the first unit of each payoff
    marks: Floats  # by unit: NaN if it has none
    market: Market
    source: str | None
    day: Day
    is_tomorrow: bool
    cache: dict[bool, "Deviations"]  # the last for today and for tomorrow, of these very units
    change: Floats | None = None  # one row of the values' changes, along which gamma will be asked for

    @property
    def terms(self) -> Floats:
        """The `values` by entry."""
        return self.values[self.units.term]


class Vega(NamedTuple):
    """Vega in two steps: `shares * slope` by some `nodes`, and their `jacobian` by the quotes in `names`."""

    nodes: Ints
    shares: Floats
    slope: Floats | float
    jacobian: "csr_array | Floats"
    names: Sequence[str]


class Deviations(NamedTuple):
    """The standard deviation of each unit's rate, on one surface and day."""

    surface: Surface
    day: Day
    deviation: Floats  # by its expiry
    vega: Vega | None  # of the deviation; tomorrow has none


class KernelResult(NamedTuple):
    """A unit's expansion in its terms' values e: value + weights.de + curvature * (densities.de)**2 / 2."""

    value: Floats
    weights: Floats | LegWeights
    densities: Floats | LegWeights | None = None
    curvature: Floats | None = None
    vega: Vega | None = None
    along_change: Floats | None = None  # densities . de for the args' `change`, if that came with the values


def optionlet(args: KernelArgs) -> KernelResult | None:
    """Swaptions and caplets by Bachelier or Black. Volatility sticks to the strike as the curves move."""
    units, numbers = args.units, args.units.numbers
    rows = args.values[None] if args.change is None else np.vstack([args.values, args.change])
    floatings, annuities = units.sums(rows)
    floating, annuity = floatings[0], annuities[0]
    forward = floating / annuity
    surface = None if args.source is None else args.market.surfaces[args.source]
    if surface is not None and args.is_tomorrow and (surface := surface.tomorrow) is None:
        return None
    cached = None if surface is None else _deviations(args, surface, forward)
    deviation = np.zeros(units.count) if cached is None else cached.deviation
    shift = None if surface is None else surface.shift
    priced = formulas.price(forward, numbers[STRIKE], numbers[SIGN], deviation, shift, numbers[DIGITAL])
    value, delta, gamma, by_deviation = (numbers[WEIGHT] * part for part in priced)
    vega = None
    if cached is not None and cached.vega is not None:
        slope = annuity * by_deviation * formulas.per_normal_bp(forward, numbers[STRIKE], shift)
        vega = cached.vega._replace(slope=slope)
    weights = LegWeights(delta, value - delta * forward)
    densities = LegWeights(np.ones(units.count), -forward)
    along_change = None if args.change is None else floatings[1:] - forward * annuities[1:]
    return KernelResult(annuity * value, weights, densities, gamma / annuity, vega, along_change)


def _deviations(args: KernelArgs, surface: Surface, forward: Floats) -> Deviations:
    """Cached if there is no smile, since they then do not depend on the curves."""
    last = args.cache.get(args.is_tomorrow)
    if last is not None and last.surface is surface and last.day == args.day and not surface.has_smile:
        return last
    root = np.sqrt(args.units.years(args.day))
    nodes, shares = surface.weights(VolQuery.of(args.units, forward))
    volatility = np.maximum((surface.nodes.take(nodes) * shares).sum(axis=0), LEAST_VOLATILITY)
    vega = None
    if not args.is_tomorrow:
        jacobian = surface.jacobian.toarray() if len(surface.nodes) <= _FEW_NODES else surface.jacobian
        vega = Vega(nodes, shares * (root * (volatility > LEAST_VOLATILITY)), 1.0, jacobian, surface.names)
    last = args.cache[args.is_tomorrow] = Deviations(surface, args.day, volatility * root, vega)
    return last


def gaussian(args: KernelArgs) -> KernelResult | None:
    """Options in Hull-White, its parameters held as the curves move. A payoff's cheapest unit counts."""
    units, model = args.units, args.market.models[str(args.source)]
    if (rate := model.tomorrow if args.is_tomorrow else model.rate) is None:
        return None
    expiry, _, overnight_growth = units.numbers
    value, amounts, priced = in_hull_white(args, rate)
    if args.is_tomorrow:
        return KernelResult(value * overnight_growth, amounts)
    slopes = by_parameters(rate, units, expiry, args.day, priced).T
    vega = Vega(
        np.broadcast_to(np.arange(2)[:, None], slopes.shape), slopes, 1.0, model.jacobian, model.names
    )
    return KernelResult(value, amounts * priced.weights, amounts * priced.densities, priced.curvature, vega)


def in_hull_white(args: KernelArgs, rate: ShortRate) -> tuple[Floats, Floats, Decomposition]:
    """Each unit's value, each entry's amount for the holder, and the decomposition."""
    units, (expiry, sign, _) = args.units, args.units.numbers
    amounts = units.amount * (sign * _cheapest(args, units.total(units.amount * args.terms)))[units.unit]
    worth = amounts * args.terms
    priced = decompose(units, worth, loadings(rate, units, expiry, args.day))
    return units.total(worth * priced.weights), amounts, priced


def cheapest(args: KernelArgs) -> KernelResult:
    """A bond future. If it is marked, its value is its quote's, and its risk still its cheapest bond's."""
    units = args.units
    gain = units.total(units.amount * args.terms)
    chosen = _cheapest(args, gain)
    return KernelResult(
        np.where(np.isnan(args.marks), gain, args.marks - units.numbers[0]) * chosen,
        units.amount * chosen[units.unit],
    )


def marked(args: KernelArgs) -> KernelResult:
    """A bond at its quoted price. Its risk is at the spread that gives it, held as the curve moves."""
    units = args.units
    share, rest = units.numbers[2:] if args.is_tomorrow else units.numbers[:2]
    value = share * np.nan_to_num(args.marks, nan=100.0) + rest
    at_curve = units.amount * args.terms
    years, spread = (units.days[0, units.term] - args.day) / 365, np.zeros(units.count)
    for _ in range(0 if args.is_tomorrow else 50):
        worth = at_curve * np.exp(-spread[units.unit] * years)
        total = units.total(worth)
        spread += (step := np.log(total / value) * total / units.total(worth * years))
        if np.abs(step).max() < 1e-12:
            break
    return KernelResult(value, units.amount * np.exp(-spread[units.unit] * years))


def _cheapest(args: KernelArgs, gain: Floats) -> Floats:
    """1 for the first of each payoff's units with the least `gain`, and 0 for the others."""
    starts, numbers = args.payoff_starts, np.arange(len(gain))
    least = np.repeat(np.minimum.reduceat(gain, starts), np.diff(starts, append=len(gain)))
    chosen = np.zeros(len(gain))
    chosen[np.minimum.reduceat(np.where(gain <= least, numbers, len(gain) - 1), starts)] = 1.0
    return chosen


KERNELS: dict[Kernel, Callable[[KernelArgs], KernelResult | None]] = {
    "optionlet": optionlet,
    "gaussian": gaussian,
    "cheapest": cheapest,
    "marked": marked,
}
