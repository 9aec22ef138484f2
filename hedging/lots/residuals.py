"""Goals that weigh the sensitivities which a hedge leaves."""

from math import sqrt

import numpy as np

from hedging.lots.measures import Length
from pricing.arrays import Floats


def weighted(held: Floats, per_lot: Floats, weights: Floats) -> Length:
    """The root of the weighted sum of squares. `per_lot` has one more axis, the last, for the instruments."""
    roots = np.sqrt(weights).ravel()
    return Length(roots * held.ravel(), roots[:, None] * per_lot.reshape(len(roots), -1))


def blended(deltas: Length, gammas: Length, blend: float) -> Length:
    """The root of `blend` times the square of the first, plus the rest times that of the second."""
    first, second = sqrt(blend), sqrt(1 - blend)
    return Length(
        np.concatenate([first * deltas.held, second * gammas.held]),
        np.vstack([first * deltas.per_lot, second * gammas.per_lot]),
    )


def deviation(deltas: Floats, per_lot: Floats, covariance: Floats) -> Length:
    """The standard deviation of P&L. The covariance may be singular."""
    variances, directions = np.linalg.eigh(covariance)
    root = (directions * np.sqrt(np.maximum(variances, 0))).T
    return Length(root @ deltas, root @ per_lot)
