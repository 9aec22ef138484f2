"""The least and the most variance that quoted options allow another, and the static hedge of each."""

from typing import NamedTuple

import numpy as np

from pricing.arrays import Floats
from pricing.models.semidefinite import BandConstraints, congruence, minimise, pack, unpack

_UNSEEN = 1e-9  # of the largest eigenvalue: no quote measures a direction with less


class VarianceBound(NamedTuple):
    """The least or the most variance of an option."""

    variance: float
    duals: Floats  # its derivative by each quoted variance

    def hedge(self, slope: float, quoted_slopes: Floats) -> Floats:
        """How much of each quoted option moves as the bound does. Slopes are of price by variance."""
        return self.duals * slope / quoted_slopes


class VarianceBounds:
    """Bounds on an option's variance over every covariance that meets the bands, which must be feasible.

    The problem is posed only in the directions that some quote measures, scaled by how much they do. That
    set is compact and round, so the solver is sure of its answer, and an unbounded one needs no solver.
    """

    def __init__(self, bands: BandConstraints) -> None:
        self._sizes, self._seen, self._unseen = bands.sizes, list[Floats](), list[Floats]()
        spectra = [np.linalg.eigh(block) for block in unpack(bands.rows.sum(axis=0), bands.sizes)]
        least = _UNSEEN * max(values[-1] for values, _ in spectra)
        for values, vectors in spectra:
            self._seen.append(vectors[:, values > least] / np.sqrt(values[values > least]))
            self._unseen.append(vectors[:, values <= least])
        self._bands = bands._replace(
            rows=congruence(bands.rows, bands.sizes, self._seen),
            sizes=[basis.shape[1] for basis in self._seen if basis.shape[1]],
        )
        self._noise = 10 * least

    def is_bounded(self, omega: Floats) -> bool:
        blocks = zip(unpack(omega, self._sizes), self._unseen, strict=True)
        return bool(sum(np.trace(unseen.T @ block @ unseen) for block, unseen in blocks) <= self._noise)

    def upper(self, omega: Floats) -> VarianceBound | None:
        if not self.is_bounded(omega):
            return None
        variance, duals = self._least(-congruence(omega, self._sizes, self._seen))
        return VarianceBound(-variance, -duals)

    def lower(self, omega: Floats) -> VarianceBound:
        """The least variance. Unmeasured directions cancel all they can, which leaves a Schur complement."""
        left = []
        for block, seen, unseen in zip(unpack(omega, self._sizes), self._seen, self._unseen, strict=True):
            values, vectors = np.linalg.eigh(unseen.T @ block @ unseen)
            free = values > self._noise
            cancelled = block @ unseen @ vectors[:, free] / np.sqrt(values[free])
            left.append(seen.T @ (block - cancelled @ cancelled.T) @ seen)
        variance, duals = self._least(pack(left))
        return VarianceBound(max(variance, 0.0), duals)

    def _least(self, linear: Floats) -> VarianceBound:
        scale = max(float(np.linalg.norm(linear)), 1.0)
        optimum = minimise(self._bands, linear / scale)
        return VarianceBound(optimum.value * scale, optimum.duals * scale)
