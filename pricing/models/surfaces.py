"""Volatility surfaces: the swaption cube, and caplet volatilities stripped from caps."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, kron, vstack

from pricing import formulas
from pricing.arrays import Floats, Ints
from pricing.context import Context
from pricing.curves.curve import Curve
from pricing.curves.term_pricer import TermPricer
from pricing.dates.days import Day
from pricing.instruments.optionlet import CLOSES, OPENS, STRIKE, TENOR
from pricing.models.units import UnitTable
from pricing.models.vol_quotes import CapQuote, SwaptionQuote, VolQuote

_Point = tuple[float, float]  # expiry day, tenor in years


class VolQuery(NamedTuple):
    """Options to look up: the days over which each fixes, its tenor in years, strike and forward."""

    opens: Floats
    closes: Floats
    tenor: Floats
    strike: Floats
    forward: Floats

    @classmethod
    def of(cls, units: UnitTable, forward: Floats) -> "VolQuery":
        numbers = units.numbers
        return cls(numbers[OPENS], numbers[CLOSES], numbers[TENOR], numbers[STRIKE], forward)

    @property
    def expiry(self) -> Floats:
        """A compounded rate's variance builds up until about a third of the way through its period."""
        return self.opens + (self.closes - self.opens) / 3


class Surface(Protocol):
    """Volatilities at any option's terms, as a weighted sum of `nodes`."""

    shift: float | None  # None if its volatilities are normal
    has_smile: bool  # whether an option's weights depend on its forward
    names: Sequence[str]  # of the quotes that it uses
    values: Mapping[str, float]
    nodes: Floats

    @property
    def jacobian(self) -> csr_array:
        """Nodes by `names`."""

    @property
    def tomorrow(self) -> "Surface | None":
        """The surface from the same quotes on the next business day."""

    def weights(self, query: VolQuery) -> tuple[Ints, Floats]:
        """The nodes that each option reads, as columns, and their weights."""


def volatilities_at(surface: Surface, query: VolQuery) -> Floats:
    nodes, weights = surface.weights(query)
    return np.asarray((surface.nodes[nodes] * weights).sum(axis=0))


def _bracket(axis: Floats, at: Floats) -> tuple[Ints, Floats]:
    """The two neighbours of each point, and their weights: linear, and flat beyond the ends."""
    place = np.interp(at, axis, np.arange(len(axis)))
    low = np.minimum(place.astype(np.int64), max(len(axis) - 2, 0))
    return np.array([low, np.minimum(low + 1, len(axis) - 1)]), np.array([1 - (place - low), place - low])


def _product(axes: Sequence[Floats], points: Sequence[Floats]) -> tuple[Ints, Floats]:
    """Multilinear weights on a grid that is laid out row by row."""
    count = len(points[0])
    nodes, weights = np.zeros((1, count), dtype=np.int64), np.ones((1, count))
    for axis, at in zip(axes, points, strict=True):
        pair, shares = _bracket(axis, at)
        nodes = (nodes[:, None] * len(axis) + pair).reshape(-1, count)
        weights = (weights[:, None] * shares).reshape(-1, count)
    return nodes, weights


def _resample(axis: Sequence[float], onto: Floats) -> Floats:
    """The matrix that interpolates values on `axis` to `onto`."""
    return np.array([np.interp(onto, axis, unit) for unit in np.eye(len(axis))]).T


class CubeLayout:
    """A cube's grid. The quotes need not fill it: each expiry's are spread over every tenor."""

    def __init__(self, quotes: Sequence[SwaptionQuote], today: Day, context: Context) -> None:
        self.quotes, self.context = quotes, context
        days = {quote.expiry: quote.expiry_day(today, context.conventions) for quote in quotes}
        places: defaultdict[_Point, dict[float, int]] = defaultdict(dict)
        for column, quote in enumerate(quotes):
            places[days[quote.expiry], quote.tenor.years][quote.offset] = column
        level = {point: found[0.0] for point, found in places.items() if 0.0 in found}
        self._level_axes, spread = _fill(list(level))
        self.jacobian = csr_array(spread @ _pick(list(level.values()), len(quotes)))
        self._levels = self.jacobian.shape[0]
        self._smile_axes: list[Floats] = []
        self._last: tuple[Floats, Ints, Floats] | None = None  # a book asks for the same points on every tick
        if smiles := {point: found for point, found in places.items() if found.keys() - {0.0}}:
            self._add_smiles(smiles)
        self.has_smile = bool(smiles)

    @cached_property
    def tomorrow(self) -> "CubeLayout":
        return CubeLayout(self.quotes, self.context.next_day, self.context)

    def weights(self, query: VolQuery) -> tuple[Ints, Floats]:
        expiry = query.expiry
        points = np.array([expiry, query.tenor])
        if self._last is None or not np.array_equal(points, self._last[0]):
            self._last = points, *_product(self._level_axes, list(points))
        _, nodes, weights = self._last
        if not self._smile_axes:
            return nodes, weights
        more, shares = _product(self._smile_axes, [expiry, query.tenor, query.strike - query.forward])
        return np.vstack([nodes, more + self._levels]), np.vstack([weights, shares])

    def across(self, query: VolQuery, nodes: Floats) -> Floats:
        """Options by scenarios: their volatilities, when `nodes` and the forwards have a column for each."""
        points = [query.expiry, query.tenor]
        volatility = _interpolate(*_product(self._level_axes, points), nodes)
        if self._smile_axes:
            *axes, offsets = self._smile_axes
            smiles = nodes[self._levels :].reshape(-1, len(offsets) * nodes.shape[1])
            spreads = _interpolate(*_product(axes, points), smiles).reshape(len(volatility), len(offsets), -1)
            for place, share in zip(*_bracket(offsets, query.strike[:, None] - query.forward), strict=True):
                volatility += share * np.take_along_axis(spreads, place[:, None], axis=1)[:, 0]
        return volatility

    def _add_smiles(self, smiles: Mapping[_Point, Mapping[float, int]]) -> None:
        """Their nodes are spreads over the at-the-money volatility at the same point."""
        offsets = np.array(sorted({0.0, *(offset for found in smiles.values() for offset in found)}))
        nodes, weights = _product(self._level_axes, list(np.array(list(smiles)).T))
        at = np.tile(np.arange(len(smiles)), len(nodes))
        level = (
            csr_array((weights.ravel(), (at, nodes.ravel())), shape=(len(smiles), self._levels))
            @ self.jacobian
        )
        spreads = []
        for number, found in enumerate(smiles.values()):
            axis = sorted({0.0, *found})
            onto = np.delete(_resample(axis, offsets), axis.index(0.0), axis=1)
            quoted = csr_array(onto) @ _pick([found[offset] for offset in axis if offset], len(self.quotes))
            spreads.append(quoted - csr_array(onto.sum(axis=1, keepdims=True)) @ level[[number]])
        axes, spread = _fill(list(smiles))
        self._smile_axes = [*axes, offsets]
        self.jacobian = csr_array(
            vstack([self.jacobian, kron(spread, csr_array(np.eye(len(offsets)))) @ vstack(spreads)])
        )


class Cube:
    """Swaption volatilities: at the money by expiry and tenor, and a smile by distance from there."""

    def __init__(self, layout: CubeLayout, values: Mapping[str, float]) -> None:
        self.layout, self.values = layout, values
        self.shift, self.has_smile = layout.quotes[0].shift, layout.has_smile
        self.names: Sequence[str] = [quote.name for quote in layout.quotes]
        self.jacobian = layout.jacobian
        self.nodes: Floats = layout.jacobian @ np.array([values[name] for name in self.names])

    @cached_property
    def tomorrow(self) -> "Cube":
        return Cube(self.layout.tomorrow, self.values)

    def weights(self, query: VolQuery) -> tuple[Ints, Floats]:
        return self.layout.weights(query)


def _fill(points: Sequence[_Point]) -> tuple[list[Floats], csr_array]:
    """The two axes, and the grid's nodes by `points`."""
    expiries, tenors = (np.unique(axis) for axis in np.array(points).T)
    spread = np.zeros((len(expiries), len(tenors), len(points)))
    for row, expiry in enumerate(expiries):
        known, columns = zip(
            *sorted((tenor, n) for n, (at, tenor) in enumerate(points) if at == expiry), strict=True
        )
        spread[row][:, columns] = _resample(known, tenors)
    return [expiries, tenors], csr_array(spread.reshape(-1, len(points)))


def _interpolate(rows: Ints, weights: Floats, values: Floats) -> Floats:
    starts = np.arange(0, rows.size + 1, len(rows))
    mix = csr_array((weights.T.ravel(), rows.T.ravel(), starts), shape=(rows.shape[1], len(values)))
    return np.asarray(mix @ values)


def _pick(columns: Sequence[int], width: int) -> csr_array:
    return csr_array(
        (np.ones(len(columns)), (np.arange(len(columns)), np.array(columns))), shape=(len(columns), width)
    )


class CapletLayout:
    """The caplets of the longest quoted cap. Each shorter cap is the first so many of them."""

    def __init__(self, quotes: Sequence[CapQuote], today: Day, context: Context) -> None:
        self.quotes = sorted(quotes, key=lambda quote: (quote.strike or 0.0, quote.tenor))
        self.today, self.context = today, context
        conventions, by_tenor = context.conventions, {quote.tenor: quote for quote in quotes}
        counts = {
            tenor: len(quote.cap(today, conventions, 0.0).boundaries(conventions)) - 1
            for tenor, quote in by_tenor.items()
        }
        self.counts = np.array([counts[quote.tenor] for quote in self.quotes])
        self.units = UnitTable(by_tenor[max(by_tenor)].cap(today, conventions, 0.0).units(context))
        self.pricer = TermPricer(self.units.table, conventions.swap_block(quotes[0].index))
        self.root_years = np.sqrt(self.units.years(today))
        expiries = VolQuery.of(self.units, np.empty(0)).expiry
        self.midway = (expiries[1:] + expiries[:-1]) / 2  # an option takes the nearest caplet's volatility
        self.strikes, self.columns = np.unique(
            [quote.strike or 0.0 for quote in self.quotes], return_inverse=True
        )

    @cached_property
    def tomorrow(self) -> "CapletLayout":
        return CapletLayout(self.quotes, self.context.next_day, self.context)

    def places(self, query: VolQuery) -> tuple[Ints, Ints, Floats]:
        """For each option: its two strikes, its caplet, and the strikes' weights."""
        columns, weights = _bracket(self.strikes, query.strike)
        return columns, np.searchsorted(self.midway, query.expiry), weights


class CapletStripper:
    """Strips caplet volatilities, constant between maturities, from each row of `flat` ones and `terms`.

    Each row is a market. Their quotes lie end to end, as if each market's strikes were more strikes.
    """

    def __init__(self, layout: CapletLayout, flat: Floats, terms: Floats) -> None:
        self.layout, self.shift = layout, layout.quotes[0].shift
        units, strikes = layout.units, len(layout.strikes)
        floating, self._annuity = units.leg_values(terms[:, units.term])
        self._forward = floating / self._annuity  # markets by caplets
        self._market, quote = np.divmod(np.arange(flat.size), flat.shape[1])
        self._counts, self._columns = layout.counts[quote], layout.columns[quote] + strikes * self._market
        self._within = np.arange(units.count) < self._counts[:, None]  # quotes by caplets
        at_the_money = (floating.cumsum(axis=1) / self._annuity.cumsum(axis=1))[
            self._market, self._counts - 1
        ]
        given = np.array([each.strike for each in layout.quotes], dtype=float)[quote]
        self._strike = np.where(np.isnan(given), at_the_money, given)
        self._flat, self._solved = flat.ravel(), flat.flatten()
        self._piece = np.full((len(flat) * strikes, units.count), -1)  # the quote that sets each caplet
        self._is_used = self._strip()
        self._setting = np.where(self._piece < 0, self._piece.max(axis=1, keepdims=True), self._piece)

    def volatilities(self) -> Floats:
        """Markets by strikes by caplets."""
        return self._solved[self._setting].reshape(-1, len(self.layout.strikes), self.layout.units.count)

    def _strip(self) -> NDArray[np.bool_]:
        """Bootstrap maturity by maturity, all strikes at once. Returns which quotes were used."""
        used = np.zeros(len(self._flat), dtype=bool)
        for count in np.unique(self._counts):
            rows = np.flatnonzero(self._counts == count)
            piece = self._piece[self._columns[rows]]
            new = (piece < 0) & self._within[rows]
            target = self._price(rows, self._flat[rows, None])[0].sum(axis=1)
            left = target - (self._price(rows, self._solved[piece])[0] * ~new).sum(axis=1)
            # Far from the money a cap has no time value to speak of, and its flat volatility will do.
            negligible = target < 1e-13
            vols = self._invert(rows, new, np.where(negligible | (left <= 0), np.nan, left))
            self._solved[rows] = np.where(np.isnan(vols), self._flat[rows], vols)
            used[rows] = (negligible | ~np.isnan(vols) | (piece < 0).all(axis=1)) & new.any(axis=1)
            self._piece[self._columns[rows]] = np.where(new & used[rows, None], rows[:, None], piece)
        return used

    def _invert(self, rows: Ints, new: NDArray[np.bool_], target: Floats) -> Floats:
        """Newton on the logs, in which time value is concave. NaN where there is no such volatility."""
        vols, step = self._flat[rows], np.zeros(len(rows))
        with np.errstate(all="ignore"):
            for _ in range(40):
                value, vega = ((part * new).sum(axis=1) for part in self._price(rows, vols[:, None]))
                step = np.where(value > 0, np.log(target / value) * value / (vega * vols), target * 0 + 1)
                vols = vols * np.exp(np.clip(np.nan_to_num(step), -1, 1))
                if not (np.abs(step) > 1e-9).any():
                    break
        return np.where(np.abs(step) <= 1e-9, vols, np.nan)

    def _price(self, rows: Ints, vols: Floats) -> tuple[Floats, Floats]:
        """Each caplet's time value, which is that of the side out of the money, and its vega."""
        strike, root, market = self._strike[rows, None], self.layout.root_years, self._market[rows]
        forward, strike, deviation = np.broadcast_arrays(self._forward[market], strike, vols * root)
        priced = formulas.price(forward, strike, np.where(strike < forward, -1.0, 1.0), deviation, self.shift)
        weights = self._annuity[market] * self._within[rows]
        return priced.value * weights, priced.vega * root * weights


class CapletSurface(CapletStripper):
    """Caplet volatilities, linear in strike. Quotes that shorter caps contradict are unused `conflicts`."""

    has_smile = False  # it is by strike

    def __init__(
        self, layout: CapletLayout, values: Mapping[str, float], curves: Mapping[str, Curve], terms: Floats
    ) -> None:
        super().__init__(layout, np.array([[values[quote.name] for quote in layout.quotes]]), terms[None])
        self.values, self._curves = values, curves
        used = list(zip(layout.quotes, self._is_used.tolist(), strict=True))
        self.conflicts = [quote.name for quote, ok in used if not ok]
        self.names: Sequence[str] = [quote.name for quote, ok in used if ok]
        self._used = np.flatnonzero(self._is_used)
        self.nodes: Floats = self._solved

    @cached_property
    def tomorrow(self) -> "CapletSurface | None":
        later = self.layout.tomorrow
        terms = later.pricer.tomorrow(self._curves)
        return None if terms is None else CapletSurface(later, self.values, self._curves, terms)

    @cached_property
    def jacobian(self) -> csr_array:
        """Found by holding each cap at the price that its flat volatility gives it."""
        used, piece = self._used, self._piece[self.layout.columns[self._used]]
        flat, stripped = (
            self._price(used, vols)[1] for vols in (self._flat[used, None], self._solved[piece])
        )
        by_piece = np.zeros((len(used), len(self._flat)))
        np.add.at(by_piece, (np.arange(len(used))[:, None], piece), stripped)
        by_piece, scale = by_piece[:, used], flat.sum(axis=1)
        worthless = np.diag(by_piece) <= 1e-14  # such a piece simply takes its cap's flat volatility
        by_piece[worthless], scale[worthless] = np.eye(len(used))[worthless], 1.0
        jacobian = np.zeros((len(self._flat), len(used)))
        jacobian[used] = np.linalg.solve(by_piece, np.diag(scale))
        return csr_array(jacobian)

    def weights(self, query: VolQuery) -> tuple[Ints, Floats]:
        columns, caplet, weights = self.layout.places(query)
        return self._setting[columns, caplet], weights


def surface_layout(live: Sequence[VolQuote], context: Context) -> CubeLayout | CapletLayout | None:
    """The layout of one surface's live quotes. None without a cap or a swaption at the money."""
    swaptions = [quote for quote in live if isinstance(quote, SwaptionQuote)]
    if any(not quote.offset for quote in swaptions):
        return CubeLayout(swaptions, context.today, context)
    caps = [quote for quote in live if isinstance(quote, CapQuote)]
    return CapletLayout(caps, context.today, context) if caps else None
