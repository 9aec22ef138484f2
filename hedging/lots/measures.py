"""Convex measures of what a hedge leaves: each can be worked out for given lots, or posed to a solver."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, sqrt

import numpy as np

from hedging.lots.program import Coefficients, LotProgram, on_lots
from pricing.arrays import Floats


@dataclass(frozen=True, eq=False)
class ConvexMeasure:
    """A convex function of the figures `held + per_lot @ lots`. With a `cost`, dealing adds to each."""

    held: Floats
    per_lot: Floats  # figures by instruments
    cost: Floats | None = None

    def __post_init__(self) -> None:
        if not (np.isfinite(self.held).all() and np.isfinite(self.per_lot).all()):
            raise ValueError("the figures of a measure must be finite")

    def at(self, lots: Floats) -> Floats:
        """Its value for one vector of lots, or for each row of them."""
        paid = 0.0 if self.cost is None else (np.abs(lots) @ self.cost)[..., None]
        return self._of(self.held + lots @ self.per_lot.T + paid)

    @cached_property
    def reach(self) -> Floats:
        """About how far one lot of each instrument can move it."""
        return self._of(np.abs(self.per_lot.T))

    @cached_property
    def scale(self) -> float:
        return float(max(self._of(np.abs(self.held)), self.reach.max(initial=0.0))) or 1.0

    def pose(self, program: LotProgram) -> int:
        """A new variable that is at least this measure, in units of `scale`."""
        variable = program.variables(1, -np.inf)
        moves = on_lots(self.per_lot / self.scale, 0.0 if self.cost is None else self.cost / self.scale)
        self._bound(program, variable, moves, self.held / self.scale)
        return variable

    def _of(self, figures: Floats) -> Floats:
        raise NotImplementedError

    def _bound(self, program: LotProgram, variable: int, moves: Coefficients, held: Floats) -> None:
        raise NotImplementedError


class Total(ConvexMeasure):
    """The sum of the figures."""

    def _of(self, figures: Floats) -> Floats:
        return np.asarray(figures.sum(axis=-1))

    def _bound(self, program: LotProgram, variable: int, moves: Coefficients, held: Floats) -> None:
        total = moves[1].sum(axis=0, keepdims=True)
        program.bound([(0, total), (variable, -np.ones(1))], -np.inf, -held.sum())


class Norm(ConvexMeasure):
    """The root of the sum of squares."""

    def _of(self, figures: Floats) -> Floats:
        return np.asarray(np.linalg.norm(figures, axis=-1))

    def _bound(self, program: LotProgram, variable: int, moves: Coefficients, held: Floats) -> None:
        program.bound_length(variable, [moves], held)


@dataclass(frozen=True, eq=False)
class Shortfall(ConvexMeasure):
    """The mean of the `tail` largest figures, the last weighted by its fraction (Rockafellar and Uryasev)."""

    tail: float = 1.0

    def _of(self, figures: Floats) -> Floats:
        tail, count = max(self.tail, 1.0), ceil(max(self.tail, 1.0))
        worst = np.partition(figures, -count, axis=-1)[..., -count:]
        return np.asarray((worst.sum(axis=-1) - (count - tail) * worst[..., 0]) / tail)

    def _bound(self, program: LotProgram, variable: int, moves: Coefficients, held: Floats) -> None:
        ones = np.ones(len(held))
        level, beyond = program.variables(1, -np.inf), program.variables(len(held))
        program.bound([moves, (level, -ones[:, None]), (beyond, -ones)], -np.inf, -held)
        mean = ones[None] / max(self.tail, 1.0)
        program.bound([(level, np.ones(1)), (beyond, mean), (variable, -np.ones(1))], -np.inf, 0.0)


@dataclass(frozen=True, eq=False)
class PartialMoment(ConvexMeasure):
    """The mean of the figures above zero; of order 2, the root of their mean square, so also in money."""

    order: int = 1

    def _of(self, figures: Floats) -> Floats:
        return np.asarray((np.maximum(figures, 0) ** self.order).mean(axis=-1) ** (1 / self.order))

    def _bound(self, program: LotProgram, variable: int, moves: Coefficients, held: Floats) -> None:
        count, ones = len(held), np.ones(len(held))
        above = program.variables(count)
        program.bound([moves, (above, -ones)], -np.inf, -held)
        if self.order == 1:
            program.bound([(above, ones[None] / count), (variable, -np.ones(1))], -np.inf, 0.0)
        else:
            program.bound_length(variable, [(above, ones / sqrt(count))], np.zeros(count))


def weighted(held: Floats, per_lot: Floats, weights: Floats) -> Norm:
    """The root of the weighted sum of squares. `per_lot` has one more axis, the last, for the instruments."""
    roots = np.sqrt(weights).ravel()
    return Norm(roots * held.ravel(), roots[:, None] * per_lot.reshape(len(roots), -1))


def blended(deltas: Norm, gammas: Norm, blend: float) -> Norm:
    """The root of `blend` times the square of the first, plus the rest times that of the second."""
    first, second = sqrt(blend), sqrt(1 - blend)
    return Norm(
        np.concatenate([first * deltas.held, second * gammas.held]),
        np.vstack([first * deltas.per_lot, second * gammas.per_lot]),
    )


def deviation(deltas: Floats, per_lot: Floats, covariance: Floats) -> Norm:
    """The standard deviation of P&L. The covariance may be singular."""
    variances, directions = np.linalg.eigh(covariance)
    root = (directions * np.sqrt(np.maximum(variances, 0))).T
    return Norm(root @ deltas, root @ per_lot)
