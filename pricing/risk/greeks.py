"""Value and analytic sensitivities of amounts held in a table of terms."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from pricing.arrays import Floats, Ints
from pricing.curves.term_pricer import TermValues
from pricing.market.market import Market
from pricing.risk.columns import DV01, GAMMA, PV, THETA, Columns

# Takes two sets of changes of the terms' values to the second derivative that optionality adds, by holders.
Convexity = Callable[[Floats, Floats], Floats]

_PAIRS_AT_ONCE = 32  # bounds the memory that a whole cross-gamma matrix takes


class Amounts(Protocol):
    """How much of each term each holder (a book, or a single trade) has."""

    def net(self, rows: Floats, holders: int) -> Floats:
        """Net rows by terms into rows by holders."""

    def ladder(self, terms: TermValues, extras: Floats, holders: int) -> Floats:
        """By holder: each row of the terms' gradient times their values, then the values, then `extras`."""


def curve_risk(
    terms: TermValues,
    amounts: Amounts,
    holders: int,
    columns: Columns,
    convexity: Convexity | None = None,
    decay: Floats | None = None,
) -> Floats:
    """A row of risk for each holder, in the terms' own currency: all but vega and FX delta.

    Dv01 and gamma are along the terms' move. `decay` is each term's change in value by tomorrow: without it,
    theta is NaN.
    """
    values, unknowns, figures, parallel = terms.values, terms.unknowns, len(terms.gradient), terms.move
    assert parallel is not None
    along, change, curvature = terms.slope, terms.change, terms.curvature(parallel, parallel)
    second = along * change if curvature is None else along * change + curvature * values
    netted = amounts.ladder(terms, second if decay is None else np.vstack([second, decay]), holders)

    by_unknown = netted[:unknowns].T
    rows = np.zeros((holders, columns.width))
    rows[:, PV] = netted[figures]
    rows[:, columns.key_rates] = netted[unknowns:figures].T
    rows[:, columns.quotes] = deltas = by_unknown @ terms.jacobian
    rows[:, DV01] = deltas @ parallel[:, 0]
    rows[:, GAMMA] = netted[figures + 1] + by_unknown @ terms.second_derivative(parallel, parallel)[:, 0]
    rows[:, THETA] = np.nan if decay is None else netted[-1]
    if convexity is not None:
        rows[:, GAMMA] += convexity(change, change)[0]

    for u, v, into in pair_batches(pairs_in_play(terms.jacobian, columns), len(parallel)):
        along_u, along_v = terms.along(u), terms.along(v)
        curvature = terms.curvature(u, v)
        second = amounts.net(
            (along_u * along_v + (0.0 if curvature is None else curvature)) * values, holders
        )
        if convexity is not None:
            second += convexity(along_u * values, along_v * values)
        rows[:, into] = second.T + by_unknown @ terms.second_derivative(u, v)
    return rows


def pairs_in_play(jacobian: Floats, columns: Columns) -> list[tuple[int, int, int]]:
    """The two quotes' places and the column, of each cross-gamma that these curves can have."""
    if not columns.cross_gamma:
        return []
    moves, place = np.abs(jacobian).sum(axis=0).tolist(), columns.place
    return [
        (place[a], place[b], n)
        for (a, b), n in columns.cross_gamma.items()
        if moves[place[a]] and moves[place[b]]
    ]


def pair_batches(pairs: list[tuple[int, int, int]], size: int) -> Iterator[tuple[Floats, Floats, Ints]]:
    """A few pairs at a time: the unit moves of their first quotes and of their second, and their columns."""
    for first in range(0, len(pairs), _PAIRS_AT_ONCE):
        i, j, into = np.array(pairs[first : first + _PAIRS_AT_ONCE]).T
        yield np.eye(size)[:, i], np.eye(size)[:, j], into


def in_reporting_currency(rows: Floats, currency: str, market: Market, columns: Columns) -> Floats:
    if currency not in columns.fx_delta:
        return rows
    converted = rows * market.fx[currency]
    converted[:, columns.fx_delta[currency]] = converted[:, PV] / 100
    return converted
