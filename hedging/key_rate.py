"""The cheapest hedge in whole lots that brings a book's sensitivities inside corridors."""

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from hedging.lots.problem import LotProblem
from hedging.lots.program import Band
from hedging.lots.search import best_lots


class Hedge(msgspec.Struct, frozen=True, kw_only=True):
    """The lots of each instrument to trade, and their cost."""

    lots: tuple[int, ...]
    cost: float
    on_target: bool
    continuous_cost: float | None  # the least that fractional lots would cost; None if even they miss


def least_cost(
    exposure: ArrayLike,
    per_lot: ArrayLike,
    cost: ArrayLike,
    *,
    target: tuple[ArrayLike, ArrayLike],
    limit: tuple[ArrayLike, ArrayLike] | None = None,
    lots: tuple[ArrayLike, ArrayLike] = (-100_000, 100_000),
) -> Hedge:
    """Choose lots so that `exposure + per_lot @ lots` lies within `target`, at least cost.

    `per_lot` is sensitivities by instruments, and `cost` is that of one lot in either direction. Each pair
    is a lower and an upper bound, and may be infinite. `limit` is a wider band than `target`.

    If the target is out of reach, the hedge comes first as close to `limit` as it can, then as close to
    `target`, then costs least. It never takes a sensitivity beyond its limit, nor further beyond.
    The search is bounded by a count of branches, not by time, so equal inputs give equal answers.
    """
    held, unit_cost = np.asarray(exposure, float), np.asarray(cost, float)
    moves = np.asarray(per_lot, float).reshape(len(held), len(unit_cost))
    aim, allowed = _band(target, len(held)), _band(target if limit is None else limit, len(held))
    found = best_lots(LotProblem(held, moves, unit_cost, aim, allowed, _band(lots, len(unit_cost))))
    return Hedge(
        lots=tuple(round(size) for size in found.lots.tolist()),
        cost=float(unit_cost @ np.abs(found.lots)),
        on_target=found.on_target,
        continuous_cost=None if found.fractional is None else float(unit_cost @ np.abs(found.fractional)),
    )


def _band(bounds: tuple[ArrayLike, ArrayLike], size: int) -> Band:
    low, high = (np.broadcast_to(np.asarray(bound, float), size) for bound in bounds)
    return low, high
