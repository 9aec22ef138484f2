"""Among hedges that cost about the same, the one that fits the book best."""

import numpy as np

from hedging.lots.measures import Length
from hedging.lots.problem import LotProblem, Stage
from pricing.arrays import Floats

_PER_TICKET = 0.02  # of the book's risk: how much better one more ticket must fit


def best_fitting(problem: LotProblem, lots: Floats, sizes: Floats, risk: Length, budget: float) -> Floats:
    """Moves each trade to the instrument most like the book's `risk`, with no figure further off its target.

    `sizes` is what a lot of each does towards the hedge, such as its dv01. The cost stays within `budget`.
    """
    now, (low, high) = problem.figures(lots), problem.lots
    stage = Stage(problem, (np.minimum(problem.aim[0], now), np.maximum(problem.aim[1], now)), problem.cost)
    for moved in np.flatnonzero(lots * sizes):
        near = _moves(lots, sizes, int(moved))
        near = near[((low <= near) & (near <= high)).all(axis=1) & (np.abs(near) @ problem.cost <= budget)]
        near = near[np.count_nonzero(near, axis=1) <= (problem.max_tickets or len(lots))]
        near = np.vstack([lots, near[stage.score(near)[0] == 0]])
        lots = near[np.argmin(_misfit(risk, near) + _PER_TICKET * np.count_nonzero(near, axis=1))]
    return lots + 0.0


def _misfit(risk: Length, hedges: Floats) -> Floats:
    """The share of the risk that each would leave at its best size, so that being larger is no merit."""
    moves = hedges @ risk.per_lot.T
    lengths = np.linalg.norm(moves, axis=1) * np.linalg.norm(risk.held)
    cosines = np.divide(-moves @ risk.held, lengths, out=np.zeros(len(moves)), where=lengths > 0)
    return np.asarray(np.sqrt(1 - np.clip(cosines, 0, 1) ** 2))


def _moves(lots: Floats, sizes: Floats, moved: int) -> Floats:
    """Each other instrument in its place: alone, or with a few lots left to make up for rounding."""
    each = np.eye(len(lots))
    others = np.flatnonzero((sizes != 0) & (each[moved] == 0))
    exact, found = lots[moved] * sizes[moved] / sizes[others], []
    for more in (-1, 0, 1):
        taken = np.trunc(exact) + more * np.sign(exact)
        rest = np.trunc((exact - taken) * sizes[others] / sizes[moved])
        for left in (0 * rest, rest, rest + np.sign(lots[moved])):
            found.append(lots + taken[:, None] * each[others] + (left - lots[moved])[:, None] * each[moved])
    return np.vstack(found)
