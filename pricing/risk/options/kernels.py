"""The closed forms. Each values all its units at once, as a function of their terms' values."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pricing import formulas
from pricing.arrays import Floats, Ints
from pricing.dates.days import Day
from pricing.instruments.optionlet import CLOSES, DIGITAL, OPENS, SIGN, STRIKE, TENOR, WEIGHT
from pricing.instruments.resolved import Kernel
from pricing.market.market import Market
from pricing.models.hull_white import Decomposed, ShortRate, by_parameters, decompose, loadings
from pricing.models.surfaces import Surface, Wanted
from pricing.models.units import Blend, Units

LEAST_VOLATILITY = 1e-8  # a steep smile must not take it below zero
_FEW_NODES = 200  # up to which a dense product takes less time than setting up a sparse one


class Scene(NamedTuple):
    """`values` are the terms' on `day`, which for theta is tomorrow."""

    units: Units
    values: Floats
    claim_starts: Ints  # the first unit of each claim
    marks: Floats  # by unit: NaN if it has none
    market: Market
    source: str | None
    day: Day
    is_tomorrow: bool
    spreads: dict[bool, "Spread"]  # the last for today and for tomorrow, of these very units
    change: Floats | None = None  # one row of the values' changes, along which gamma will be asked for

    @property
    def terms(self) -> Floats:
        """The same, by entry."""
        return self.values[self.units.term]


class Vega(NamedTuple):
    """Each unit's derivatives by some nodes are `shares * slope`. The nodes' are by the quotes in `names`."""

    nodes: Ints
    shares: Floats
    slope: Floats | float
    jacobian: "csr_array | Floats"
    names: Sequence[str]


class Spread(NamedTuple):
    """How far each unit's rate may move, on one surface and day."""

    surface: Surface
    day: Day
    deviation: Floats  # by its expiry
    vega: Vega | None  # of the deviation; tomorrow has none


class Priced(NamedTuple):
    """Near these term values e, a unit is worth value + weights . de + bend * (peaks . de) ** 2 / 2."""

    value: Floats
    weights: Floats | Blend
    peaks: Floats | Blend | None = None
    bend: Floats | None = None
    vega: Vega | None = None
    peak: Floats | None = None  # peaks . de for the scene's `change`, if that came with the values


def optionlet(scene: Scene) -> Priced | None:
    """Each option's volatility is held as the curves move: it sticks to its strike."""
    units, numbers = scene.units, scene.units.numbers
    rows = scene.values[None] if scene.change is None else np.vstack([scene.values, scene.change])
    floatings, annuities = units.sums(rows)
    floating, annuity = floatings[0], annuities[0]
    forward = floating / annuity
    surface = None if scene.source is None else scene.market.surfaces[scene.source]
    if surface is not None and scene.is_tomorrow and (surface := surface.tomorrow) is None:
        return None
    spread = None if surface is None else _spread(scene, surface, forward)
    deviation = np.zeros(units.count) if spread is None else spread.deviation
    shift = None if surface is None else surface.shift
    priced = formulas.price(forward, numbers[STRIKE], numbers[SIGN], deviation, shift, numbers[DIGITAL])
    value, delta, gamma, by_deviation = (numbers[WEIGHT] * part for part in priced)
    vega = None
    if spread is not None and spread.vega is not None:
        slope = annuity * by_deviation * formulas.per_normal_bp(forward, numbers[STRIKE], shift)
        vega = spread.vega._replace(slope=slope)
    weights, peaks = Blend(delta, value - delta * forward), Blend(np.ones(units.count), -forward)
    peak = None if scene.change is None else floatings[1:] - forward * annuities[1:]
    return Priced(annuity * value, weights, peaks, gamma / annuity, vega, peak)


def _spread(scene: Scene, surface: Surface, forward: Floats) -> Spread:
    """Without a smile it does not depend on the curves, so their ticks find it kept."""
    numbers, last = scene.units.numbers, scene.spreads.get(scene.is_tomorrow)
    if last is not None and last.surface is surface and last.day == scene.day and not surface.has_smile:
        return last
    root = np.sqrt(formulas.option_years(numbers[OPENS], numbers[CLOSES], scene.day))
    nodes, shares = surface.weights(
        Wanted(numbers[OPENS], numbers[CLOSES], numbers[TENOR], numbers[STRIKE], forward)
    )
    volatility = np.maximum((surface.nodes.take(nodes) * shares).sum(axis=0), LEAST_VOLATILITY)
    vega = None
    if not scene.is_tomorrow:
        jacobian = surface.jacobian.toarray() if len(surface.nodes) <= _FEW_NODES else surface.jacobian
        vega = Vega(nodes, shares * (root * (volatility > LEAST_VOLATILITY)), 1.0, jacobian, surface.names)
    spread = scene.spreads[scene.is_tomorrow] = Spread(surface, scene.day, volatility * root, vega)
    return spread


def gaussian(scene: Scene) -> Priced | None:
    """Hull-White, with its numbers held as the curves move. Of a claim's units, the cheapest counts."""
    units, model = scene.units, scene.market.models[str(scene.source)]
    if (rate := model.tomorrow if scene.is_tomorrow else model.rate) is None:
        return None
    expiry, _, overnight_growth = units.numbers
    value, amounts, priced = in_hull_white(scene, rate)
    if scene.is_tomorrow:
        return Priced(value * overnight_growth, amounts)
    slopes = by_parameters(rate, units, expiry, scene.day, priced).T
    vega = Vega(
        np.broadcast_to(np.arange(2)[:, None], slopes.shape), slopes, 1.0, model.jacobian, model.names
    )
    return Priced(value, amounts * priced.weights, amounts * priced.peaks, priced.bend, vega)


def in_hull_white(scene: Scene, rate: ShortRate) -> tuple[Floats, Floats, Decomposed]:
    """Each unit's value, each entry's amount for the holder, and the decomposition."""
    units, (expiry, sign, _) = scene.units, scene.units.numbers
    amounts = units.amount * (sign * _cheapest(scene, units.total(units.amount * scene.terms)))[units.unit]
    worth = amounts * scene.terms
    priced = decompose(units, worth, loadings(rate, units, expiry, scene.day))
    return units.total(worth * priced.weights), amounts, priced


def cheapest(scene: Scene) -> Priced:
    """A bond future. If it is marked, its value is its quote's, and its risk still its cheapest bond's."""
    units = scene.units
    gain = units.total(units.amount * scene.terms)
    chosen = _cheapest(scene, gain)
    return Priced(
        np.where(np.isnan(scene.marks), gain, scene.marks - units.numbers[0]) * chosen,
        units.amount * chosen[units.unit],
    )


def marked(scene: Scene) -> Priced:
    """A bond at its quoted price. Its risk is at the spread that gives it, held as the curve moves."""
    units = scene.units
    share, rest = units.numbers[2:] if scene.is_tomorrow else units.numbers[:2]
    value = share * np.nan_to_num(scene.marks, nan=100.0) + rest
    at_curve = units.amount * scene.terms
    years, spread = (units.days[0, units.term] - scene.day) / 365, np.zeros(units.count)
    for _ in range(0 if scene.is_tomorrow else 50):
        worth = at_curve * np.exp(-spread[units.unit] * years)
        total = units.total(worth)
        spread += (step := np.log(total / value) * total / units.total(worth * years))
        if np.abs(step).max() < 1e-12:
            break
    return Priced(value, units.amount * np.exp(-spread[units.unit] * years))


def _cheapest(scene: Scene, gain: Floats) -> Floats:
    """1 for the first of each claim's units with the least `gain`, and 0 for the others."""
    starts, numbers = scene.claim_starts, np.arange(len(gain))
    least = np.repeat(np.minimum.reduceat(gain, starts), np.diff(starts, append=len(gain)))
    chosen = np.zeros(len(gain))
    chosen[np.minimum.reduceat(np.where(gain <= least, numbers, len(gain) - 1), starts)] = 1.0
    return chosen


KERNELS: dict[Kernel, Callable[[Scene], Priced | None]] = {
    "optionlet": optionlet,
    "gaussian": gaussian,
    "cheapest": cheapest,
    "marked": marked,
}
