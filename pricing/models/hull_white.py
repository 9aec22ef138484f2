"""Hull-White in closed form: a European option on any set of terms, by Jamshidian's decomposition.

To value many markets at once, give `worth` a row for each, and the model's two parameters as columns.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, ndtr, roots_sh_legendre

from pricing.arrays import Floats
from pricing.dates.days import Day
from pricing.formulas import density
from pricing.models.units import UnitTable

_FAR = 38.0  # standard deviations: as good as never
_POINTS, _SHARES = roots_sh_legendre(6)  # a quadrature from 0 to 1


class ShortRate(NamedTuple):
    """A model's parameters. `volatility[n]` holds until `until[n]` years, and the last for ever."""

    mean_reversion: float
    volatility: tuple[float, ...]
    until: tuple[float, ...] = ()
    beta: float = 0.0
    shift: float = 0.0

    @property
    def edges(self) -> list[float]:
        """The years between which each volatility holds."""
        return [0.0, *self.until[: len(self.volatility) - 1], np.inf]

    def moved(self, mean_reversion: float, volatility: float) -> "ShortRate":
        vols = tuple(each + volatility for each in self.volatility)
        return self._replace(mean_reversion=self.mean_reversion + mean_reversion, volatility=vols)

    def variance(self, start: Floats | float, end: Floats) -> Floats:
        """The state's variance at `end` years, given the state at `start`."""
        edges, total = self.edges, np.zeros(np.shape(end))
        for n, volatility in enumerate(self.volatility):
            opens, closes = (np.clip(edge, start, end) for edge in edges[n : n + 2])
            faded = np.exp(-2 * self.mean_reversion * (end - closes))
            total = total + volatility**2 * faded * decay(2 * self.mean_reversion, closes - opens)
        return total


class Decomposition(NamedTuple):
    """Jamshidian's: an option on a sum of entries c is worth the sum of c times `weights`."""

    weights: Floats
    densities: Floats  # by entry: the second derivative by the c is `curvature` times their outer product
    curvature: Floats
    by_loading: Floats  # by entry: the derivative by its loading


def decay(speed: float, years: Floats) -> Floats:
    return np.asarray(years * exprel(-speed * years))


def loadings(
    model: ShortRate, units: UnitTable, expiry: Floats, today: Day, compounding: Floats | None = None
) -> Floats:
    """By how much each entry's log value falls at its unit's expiry, for one standard deviation of rates.

    `compounding` is the years after `expiry` for which a unit's rate goes on fixing, at one volatility.
    """
    return _deviation(model, units, expiry, today, compounding) * _reach(model.mean_reversion, units, expiry)


def _deviation(
    model: ShortRate, units: UnitTable, expiry: Floats, today: Day, compounding: Floats | None
) -> Floats:
    variance = model.variance(0.0, np.maximum(expiry - today, 0) / 365)
    if compounding is not None and compounding.any():
        variance += model.volatility[0] ** 2 * _years_in_effect(model.mean_reversion, compounding)
    return np.asarray(np.maximum(np.sqrt(variance), 1e-12)[..., units.unit])


def _reach(speed: float, units: UnitTable, expiry: Floats) -> Floats:
    years = np.maximum(units.days[:, units.term] - expiry[units.unit], 0) / 365
    pay, start, end = (decay(speed, each) for each in years)
    return np.asarray(pay + start - end)


def decompose(units: UnitTable, worth: Floats, loading: Floats) -> Decomposition:
    """Find the rate at which the underlying is worth nothing; each entry is then an option struck there."""
    gains, losses, edge = np.maximum(worth, 0), np.maximum(-worth, 0), np.zeros(units.count)
    with np.errstate(all="ignore"):
        for _ in range(50):  # Newton on the log of gains over losses, which is nearly linear
            grown = np.exp(-loading * (edge[..., units.unit] + loading / 2))
            up, down = units.total(gains * grown), units.total(losses * grown)
            slope = units.total(losses * grown * loading) / down - units.total(gains * grown * loading) / up
            falling = ~(slope > 0)
            step = np.nan_to_num(np.log(up / down) / np.where(falling, np.fmin(slope, -1e-300), slope))
            edge, last = np.clip(edge - step, -_FAR, _FAR), edge
            if np.abs(edge - last).max() < 1e-10:
                break
        side = np.where(falling, 1.0, -1.0)
        reach = edge[..., units.unit] + loading
        densities = density(reach)
        curvature = np.nan_to_num(side / units.total(worth * loading * densities), posinf=0.0, neginf=0.0)
    return Decomposition(
        ndtr(side[..., units.unit] * reach),
        densities,
        np.where(np.abs(edge) < 30, curvature, 0.0),
        side[..., units.unit] * worth * densities,
    )


def by_parameters(
    model: ShortRate,
    units: UnitTable,
    expiry: Floats,
    today: Day,
    decomposition: Decomposition,
    compounding: Floats | None = None,
) -> Floats:
    """Each unit's derivatives by mean reversion and volatility. Only the loadings are differenced."""
    slopes, reach = [], _reach(model.mean_reversion, units, expiry)
    for step in ((1e-5, 0.0), (0.0, 1e-7)):
        up, down = (
            _deviation(moved, units, expiry, today, compounding)
            * (_reach(moved.mean_reversion, units, expiry) if step[0] else reach)
            for moved in (model.moved(sign * step[0], sign * step[1]) for sign in (1, -1))
        )
        slopes.append(units.total(decomposition.by_loading * (up - down)) / (2 * sum(step)))
    return np.stack(slopes, axis=-1)


def _years_in_effect(speed: float, period: Floats) -> Floats:
    """The years of variance that a compounding period adds: a third of it with no mean reversion."""
    faded = (speed * period)[..., None]
    rest = _POINTS * exprel(-faded * _POINTS) / exprel(-faded)
    return np.asarray(period * (rest**2 @ _SHARES))
