"""The forward rates' covariance, fitted to quotes by semidefinite programming (d'Aspremont, 2002)."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array, vstack

from pricing.arrays import Floats, Ints
from pricing.models.semidefinite import BandConstraints, Optimum, minimise, pack, response, unpack

# Where forward rates begin and end, in months. The solver's work grows as the sixth power of their number.
_EDGES = np.array([0, 3, 6, *range(12, 241, 12), 300, 360, 420, 480, 600, 720, 960, 1200, 2400])
_FEWER_EDGES = np.array([0, 6, 12, 24, 36, 48, 60, 84, 120, 180, 240, 300, 360, 480, 720, 1200, 2400])
_MOST_UNKNOWNS = 1500
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)  # exact within a month, where loadings are linear in time

Objective = Literal["smooth", "stable", "low-rank"]

# In units of a typical squared volatility. At 100 bp, 0.001 is 0.05 bp.
_NARROWEST = 2e-6  # half a band: this much keeps the duals bounded when quotes repeat one another
_ROOM = 1e-3  # given to quotes that conflict, since the nearest feasible set has no inside
_INVOLVED = 1e-3  # a smaller weight in the certificate is rounding
_REWEIGHTINGS, _SMALL_FACTOR, _TIE_BREAK = 4, 0.05, 0.01


class Basket(NamedTuple):
    """A rate that is `weights` times the forwards between `months` from today, and moves until `expiry`.

    If `expiry` is after a period's start, its rate is compounded in arrears.
    """

    expiry: int
    months: tuple[int, ...]
    weights: tuple[float, ...]


class CovarianceLayout(NamedTuple):
    """The shape of the covariance: a matrix over the forwards between `edges`, in months.

    With no `times` it is stationary, and `edges` count from each moment. Otherwise there is one block for
    the months up to each of `times`, and `edges` count from today.
    """

    edges: tuple[int, ...]
    times: tuple[int, ...] = ()

    @property
    def firsts(self) -> list[int]:
        """For each block, the first forward that has not ended before it."""
        return [int(np.searchsorted(self.edges, start, "right")) - 1 for start in (0, *self.times[:-1])]

    @property
    def sizes(self) -> list[int]:
        return [len(self.edges) - 1 - first for first in self.firsts]

    def omega(self, basket: Basket) -> Floats:
        """The packed matrix whose product with a covariance is the basket's squared volatility."""
        when = (np.arange(basket.expiry)[:, None] + _GAUSS).ravel()
        edges = np.maximum(self.edges, when[:, None]) if self.times else np.add(self.edges, when[:, None])
        loadings = np.diff(np.interp(edges, basket.months, np.cumsum([0.0, *basket.weights])))
        loadings *= sum(basket.weights) / np.linalg.norm(loadings.sum(axis=1))
        block = np.searchsorted(self.times or [np.inf], when)
        parts = (loadings[block == n, first:] for n, first in enumerate(self.firsts))
        return pack([part.T @ part for part in parts])

    def roughness(self) -> csr_array:
        """Differences between neighbouring entries of a packed covariance, within a block and over time."""
        places, count = list[Ints](), 0
        for size in self.sizes:
            row, column = np.tril_indices(size)
            places.append(place := np.zeros((size, size), dtype=np.int64))
            place[row, column] = place[column, row] = count + np.arange(len(row))
            count += len(row)
        pairs = [(place[1:], place[:-1]) for place in places]
        pairs += [(late, early[-len(late) :, -len(late) :]) for early, late in pairwise(places)]
        scale = 1 / pack([np.ones((size, size)) for size in self.sizes])
        entries = csr_array((scale, (np.arange(count), np.arange(count))))
        return csr_array(vstack([entries[one.ravel()] - entries[other.ravel()] for one, other in pairs]))


def layout_for(baskets: Sequence[Basket], times: Sequence[int] = ()) -> CovarianceLayout:
    """A layout that holds every basket. Given `times`, it is in blocks that end then."""
    end, last = max(basket.months[-1] for basket in baskets), max(basket.expiry for basket in baskets)
    ends = tuple(sorted({*times, last})) if times else ()
    fine, coarse = (
        CovarianceLayout(tuple(edges[: np.searchsorted(edges, end) + 1].tolist()), ends)
        for edges in (_EDGES, _FEWER_EDGES)
    )
    return fine if sum(size * (size + 1) // 2 for size in fine.sizes) <= _MOST_UNKNOWNS else coarse


class FeasibleBands(NamedTuple):
    """Bands that some covariance meets.

    `certificate` is all zero unless quotes conflict. Then it weights them, from -1 to 1, into a sum that no
    covariance makes negative, though the quotes do: a positive weight is on a quote that is too low.
    """

    bands: BandConstraints
    certificate: Floats


def nearest_feasible(bands: BandConstraints) -> FeasibleBands:
    """The bands moved by the least in total that lets a covariance meet them. Variances should be near 1."""
    bands = bands._replace(low=bands.low - _NARROWEST, high=bands.high + _NARROWEST)
    least = minimise(bands, np.zeros(bands.rows.shape[1]), elastic=True)
    if least.value < _NARROWEST / 10:
        return FeasibleBands(bands, np.zeros(len(bands.low)))
    reached, involved = bands.rows @ least.x, np.abs(least.duals) > _INVOLVED
    move, room = reached - np.clip(reached, bands.low, bands.high), np.where(involved, _ROOM, _NARROWEST)
    return FeasibleBands(
        bands._replace(low=bands.low + move - room, high=bands.high + move + room), -least.duals * involved
    )


class CovarianceFit:
    """The best packed covariance `x`, the objective's `value`, and its derivatives by variance, `duals`."""

    def __init__(
        self,
        bands: BandConstraints,
        roughness: sparse.csr_array,
        objective: Objective,
        last: Floats | None = None,
    ) -> None:
        """Solves for the covariance. With no `last` solution to stay near, `stable` is `smooth`."""
        self.bands, width = bands, bands.rows.shape[1]
        self.objective: Objective = "smooth" if objective == "stable" and last is None else objective
        self._quadratic, constant = sparse.csr_array(roughness.T @ roughness), 0.0
        if self.objective == "low-rank":
            self._quadratic *= _TIE_BREAK
            self._optimum = self._reweighted()
        elif self.objective == "stable" and last is not None:
            self._quadratic, constant = sparse.csr_array(sparse.eye_array(width)), float(last @ last) / 2
            self._optimum = minimise(bands, -last, self._quadratic)
        else:
            self._optimum = minimise(bands, np.zeros(width), self._quadratic)
        self.x, self.value, self.duals = self._optimum.x, self._optimum.value + constant, self._optimum.duals

    @cached_property
    def response(self) -> Floats:
        """The derivative of `x` by each variance, as rows. A low-rank fit's last weights are held."""
        return response(self.bands, self._quadratic, self._optimum)

    def _reweighted(self) -> Optimum:
        """Each pass charges a factor by how small it was in the last, which drives the small ones to zero."""
        sizes = self.bands.sizes
        weights = pack([np.eye(size) for size in sizes])
        for _ in range(_REWEIGHTINGS):
            optimum = minimise(self.bands, weights, self._quadratic)
            padded = (x + _SMALL_FACTOR * np.eye(len(x)) for x in unpack(optimum.x, sizes))
            weights = pack([np.asarray(np.linalg.inv(x), float) for x in padded])
        return optimum
