"""Value at risk and expected shortfall of P&L, by scenario or normally distributed. Losses are positive."""

from statistics import NormalDist

import numpy as np

from pricing.arrays import Floats


def var_es(pnl: Floats, confidence: float) -> tuple[Floats, Floats]:
    """VaR and ES over the last axis, of equally likely scenarios. Both are NaN if any scenario is.

    VaR is the least loss that at most 1 - `confidence` of the scenarios exceed. ES is the mean of that
    tail, in which the scenario on the boundary counts by its fraction.
    """
    size, whole = _tail(pnl.shape[-1], confidence)
    worst = np.partition(pnl, whole, axis=-1)
    boundary = worst[..., whole]
    mean = (worst[..., :whole].sum(axis=-1) + (size - whole) * boundary) / size
    unknown = 0.0 * pnl.sum(axis=-1)  # a partition would put NaN among the gains
    return np.asarray(unknown - boundary), np.asarray(unknown - mean)


def tail_weights(pnl: Floats, confidence: float) -> Floats:
    """Scenarios by two, such that `pnl @ weights` is VaR and ES. Of equal losses, the earlier is worse."""
    size, whole = _tail(len(pnl), confidence)
    order, weights = np.argsort(pnl, kind="stable"), np.zeros((len(pnl), 2))
    weights[order[:whole], 1] = -1 / size
    weights[order[whole]] = -1.0, -(size - whole) / size
    return np.asarray(weights + 0.0 * pnl.sum())


def normal_multiples(confidence: float) -> tuple[float, float]:
    """The VaR and ES of a standard normal P&L."""
    quantile = NormalDist().inv_cdf(confidence)
    return quantile, NormalDist().pdf(quantile) / (1 - confidence)


def _tail(scenarios: int, confidence: float) -> tuple[float, int]:
    """How many scenarios the tail holds, and how many of them whole."""
    if scenarios < 1 or not 0 < confidence < 1:
        raise ValueError("VaR needs at least one scenario, and a confidence between 0 and 1")
    size = float(f"{scenarios * (1 - confidence):.10g}")  # in binary, 100 x (1 - 0.9) falls short of 10
    return size, min(int(size), scenarios - 1)
