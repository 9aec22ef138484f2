"""VaR and expected shortfall by any method, and the parts that they add up from. Losses are positive.

Throughout, `pnl` is holders by all of a set's scenarios, `rows` is holders by columns of risk, and `unit` is
what `unit_loadings` gives. Whether a node may be shown a figure is for `ScenarioSet.why_not` to say.
"""

from typing import NamedTuple

import numpy as np

from pricing.arrays import Floats
from pricing.market.market import Market
from pricing.risk.columns import Columns
from pricing.scenarios.moves import QuoteMoves, loadings
from pricing.statistics.tails import normal_multiples, tail_weights, var_es
from streams.engine.scenarios.scenario_set import ScenarioSet


class Contributions(NamedTuple):
    """A node's VaR and ES, split by book and by quote.

    The last axis is VaR, then ES. `books` add up to `total`, and so do `buckets` and `non_linear`.
    """

    total: Floats
    books: Floats  # by holder
    buckets: Floats  # by each of the set's `moves.quotes`, to first order
    non_linear: Floats


def unit_loadings(scenarios: ScenarioSet, market: Market, columns: Columns) -> Floats:
    """Columns by quotes: a row of risk times this is its P&L for one unit of change in each quote."""
    quotes = scenarios.moves.quotes
    return loadings(QuoteMoves(quotes, np.eye(len(quotes))), market, columns)


def var_and_es(
    method: str, scenarios: ScenarioSet, confidence: float, pnl: Floats, rows: Floats, unit: Floats
) -> tuple[Floats, Floats]:
    """Each holder's VaR and ES; NaN if the set lacks the method. Only covariance reads `rows` and `unit`."""
    if method in scenarios.slices:
        return var_es(pnl[:, scenarios.slices[method]], confidence)
    if (covariance := _covariance(method, scenarios)) is None:
        return np.full(len(rows), np.nan), np.full(len(rows), np.nan)
    exposures = _exposures(rows, unit)
    deviation = np.sqrt(np.maximum((exposures @ covariance * exposures).sum(axis=1), 0.0))
    var, es = normal_multiples(confidence)
    return var * deviation, es * deviation


def contributions(
    method: str, scenarios: ScenarioSet, confidence: float, pnl: Floats, rows: Floats, unit: Floats
) -> Contributions:
    """Euler's allocation for the node that is the sum of the holders: its children, and its own trades.

    By scenario, a part's contribution is its own loss in the node's VaR scenario, or over the node's tail.
    """
    exposures = _exposures(rows, unit)
    whole = exposures.sum(axis=0)
    if method in scenarios.slices:
        own = scenarios.slices[method]
        weights = tail_weights(pnl[:, own].sum(axis=0), confidence)
        books, buckets = pnl[:, own] @ weights, whole[:, None] * (scenarios.moves.changes[own].T @ weights)
        return Contributions(books.sum(axis=0), books, buckets, books.sum(axis=0) - buckets.sum(axis=0))
    covariance = _covariance(method, scenarios)
    pull = np.full(len(whole), np.nan) if covariance is None else covariance @ whole
    deviation = np.sqrt(np.maximum(whole @ pull, 0.0))
    marginal = np.outer(pull / (deviation or np.inf), normal_multiples(confidence))
    return Contributions(whole @ marginal, exposures @ marginal, whole[:, None] * marginal, np.zeros(2))


def _covariance(method: str, scenarios: ScenarioSet) -> Floats | None:
    return scenarios.covariance if method == "covariance" and method not in scenarios.reasons else None


def _exposures(rows: Floats, unit: Floats) -> Floats:
    """Only the columns that count are read, since theta may be NaN."""
    counted = unit.any(axis=1)
    return np.asarray(rows[:, counted] @ unit[counted])
