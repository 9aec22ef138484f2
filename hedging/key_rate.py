"""The whole lots that serve a goal best, or cost least, with a book's sensitivities inside corridors."""

from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from hedging.lots.measures import Measure
from hedging.lots.problem import SLACK, LotProblem, Stage
from hedging.lots.program import Band
from hedging.lots.search import whole_lots
from pricing.arrays import Floats

_TIE_BREAK = 1e-3  # a trade is left out if it does less than this share of what its cost usually buys
_THRIFT = 0.02  # the same, where chasing the last of an excess would more than double the cost
_LEEWAY = 0.005  # of a limit


class Hedge(msgspec.Struct, frozen=True, kw_only=True):
    lots: tuple[int, ...]
    cost: float
    on_target: bool
    continuous_cost: float | None  # the least that fractional lots would cost; None if even they miss


class Found(NamedTuple):
    lots: Floats
    on_target: bool
    fractional: Floats | None  # the continuous optimum, in any number of tickets; None if even that misses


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


def best_lots(problem: LotProblem, goal: Measure | None = None) -> Found:
    """Minimise the `goal`, with cost to break ties; or without one, the cost. Misses as `least_cost` does."""
    nothing = np.zeros(len(problem.cost))
    is_met = not problem.excess(nothing, problem.aim)
    if (is_met and goal is None) or not len(nothing):
        return Found(nothing, is_met, nothing if is_met else None)
    workable = _workable(problem)
    charge = _charge(problem.cost, None if goal is None else goal.reach / goal.scale)
    stage = Stage(workable, workable.aim, charge, goal)
    fractional, lots = stage.relax(workable.lots), None
    # Under a cap on tickets, the search among curved measures needs an allowed hedge to start from.
    if fractional is not None and (stage.is_linear or problem.max_tickets is None):
        lots = whole_lots(stage, fractional, nothing)
    if lots is None:
        lots = _least_bad(stage)
    is_reachable = fractional is not None and problem.excess(fractional, problem.aim) < 100 * SLACK
    return Found(lots + 0.0, problem.excess(lots, problem.aim) <= SLACK, fractional if is_reachable else None)


def _workable(problem: LotProblem) -> LotProblem:
    """Without the sensitivities that no instrument moves, and with whole bounds."""
    low, high = np.ceil(problem.lots[0]), np.floor(problem.lots[1])
    moved = problem.per_lot[:, low < high].any(axis=1)
    return replace(
        problem,
        exposure=problem.exposure[moved],
        per_lot=problem.per_lot[moved],
        target=(problem.target[0][moved], problem.target[1][moved]),
        limit=(problem.limit[0][moved], problem.limit[1][moved]),
        lots=(low, high),
    )


def _charge(cost: Floats, reach: Floats | None, share: float = _TIE_BREAK) -> Floats:
    """The cost; or beside something that a lot moves by `reach`, just enough of it to break ties."""
    relative: Floats = cost / max(cost.max(), 1e-300) + 1e-6  # a free lot is still not for nothing
    if reach is None:
        return relative
    usual = (reach / relative)[(reach > _TIE_BREAK * reach.max()) & (cost > 0)]
    return relative * share * float(np.median(usual) if len(usual) else reach.max() or 1.0)


def _least_bad(last: Stage) -> Floats:
    """Minimise in turn the excess over the limits, the excess over the targets, and the stage's value."""
    problem, lots = last.problem, np.zeros(len(last.charge))
    band = _no_worse(problem, lots, problem.allowed)
    for wanted in (problem.allowed, problem.aim):
        if problem.excess(lots, wanted) > SLACK:
            lots = _improved(_approach(problem, band, wanted), lots)
        low, high = _no_worse(problem, lots, wanted)
        band = np.maximum(band[0], low), np.minimum(band[1], high)
    return _improved(replace(last, band=band, is_pinned=problem.excess(lots, problem.aim) > SLACK), lots)


def _approach(problem: LotProblem, band: Band, wanted: Band) -> Stage:
    """Vast offsetting trades can shave a little more off an excess, and are no hedge to propose."""
    keen, thrifty = (
        Stage(problem, band, _charge(problem.cost, problem.reach, share), approach=wanted)
        for share in (_TIE_BREAK, _THRIFT)
    )
    most, fewer = keen.relax(problem.lots), thrifty.relax(problem.lots)
    if most is None or fewer is None or problem.excess(most, wanted) <= 100 * SLACK:
        return keen
    return thrifty if problem.cost @ np.abs(most) > 2 * problem.cost @ np.abs(fewer) else keen


def _no_worse(problem: LotProblem, lots: Floats, wanted: Band) -> Band:
    """`wanted`, widened to where these lots leave each figure.

    Two limits on one sensitivity, as of a desk and its parent, can pull opposite ways and pin it exactly.
    Whole lots could then move nothing else, so one that is missed anyway gets some leeway.
    """
    now, scale, count = problem.figures(lots), problem.scale, len(problem.exposure)
    low, high = np.minimum(wanted[0], now), np.maximum(wanted[1], now)
    twins = (problem.per_lot[:, None] == problem.per_lot).all(axis=2)
    down, up = (np.where(twins, (room * scale)[:count], np.inf) for room in (now - low, high - now))
    play = down.min(axis=1, initial=np.inf) + up.min(axis=1, initial=np.inf)
    leeway = np.append(_LEEWAY * (play < _LEEWAY * scale[:count]), np.zeros(len(problem.caps)))
    return low - leeway * (low < wanted[0] - SLACK), high + leeway * (high > wanted[1] + SLACK)


def _improved(stage: Stage, lots: Floats) -> Floats:
    found = whole_lots(stage, stage.relax(stage.problem.lots), lots)
    return lots if found is None else found


def _band(bounds: tuple[ArrayLike, ArrayLike], size: int) -> Band:
    low, high = (np.broadcast_to(np.asarray(bound, float), size) for bound in bounds)
    return low, high
