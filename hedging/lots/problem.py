"""What a hedge must satisfy, and one phase of the search for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hedging.lots.measures import ConvexMeasure, Total
from hedging.lots.program import Band, Coefficients, LotProgram, on_lots
from pricing.arrays import Floats

SLACK = 1e-6  # of a limit: the solvers' own tolerance


class MeasureCap(NamedTuple):
    """A cap on a measure, which should come down to `target` and must not go beyond `limit`."""

    measure: ConvexMeasure
    target: float
    limit: float = np.inf


@dataclass(frozen=True, eq=False)
class LotProblem:
    """A choice of lots: `exposure + per_lot @ lots` should lie within `target`, and must not pass `limit`.

    `gross` is weights and caps: `weights @ abs(lots) <= caps`. That, `lots` and `max_tickets` always hold.
    """

    exposure: Floats
    per_lot: Floats  # sensitivities by instruments
    cost: Floats  # of one lot, either way
    target: Band
    limit: Band
    lots: Band
    gross: Band | None = None
    max_tickets: int | None = None
    caps: Sequence[MeasureCap] = ()

    def __post_init__(self) -> None:
        if not all(np.isfinite(a).all() for a in (self.exposure, self.per_lot, self.cost)) or any(
            self.cost < 0
        ):
            raise ValueError("exposure, per_lot and cost must be finite, and cost must not be negative")
        if not all((low <= high).all() for low, high in (self.target, self.limit, self.lots)):
            raise ValueError("each lower bound must be at most its upper bound")
        if (self.lots[0] > 0).any() or (self.lots[1] < 0).any():
            raise ValueError("lots must allow not trading: the lower bound at most 0, the upper at least 0")
        if (self.target[0] < self.limit[0]).any() or (self.target[1] > self.limit[1]).any():
            raise ValueError("target must lie within limit")

    @cached_property
    def scale(self) -> Floats:
        """The limit's size for each figure (sensitivities, then caps), in units of which excesses add up."""
        scale = np.maximum(np.abs(self._figures(np.zeros(len(self.cost)))), 1.0)
        for band in self._bands:
            edges = np.abs(np.where(np.isfinite(band), band, 0.0)).max(axis=0)
            scale = np.where(edges > 0, edges, scale)
        return scale

    @cached_property
    def aim(self) -> Band:
        return self._bands[0][0] / self.scale, self._bands[0][1] / self.scale

    @cached_property
    def allowed(self) -> Band:
        return self._bands[1][0] / self.scale, self._bands[1][1] / self.scale

    def figures(self, lots: Floats) -> Floats:
        """What the lots leave, in units of `scale`, as are `aim` (the target) and `allowed` (the limit)."""
        return self._figures(lots) / self.scale

    @cached_property
    def reach(self) -> Floats:
        """The most that one lot of each instrument moves any figure, in units of `scale`."""
        moves = np.vstack([np.abs(self.per_lot), *(cap.measure.reach for cap in self.caps)])
        return np.asarray((moves / self.scale[:, None]).max(axis=0, initial=0.0))

    def excess(self, lots: Floats, band: Band) -> float:
        return float(beyond(self.figures(lots), band).sum())

    @cached_property
    def _bands(self) -> list[Band]:
        floors = np.full(len(self.caps), -np.inf)
        ceilings = [cap.target for cap in self.caps], [cap.limit for cap in self.caps]
        return [
            (np.append(low, floors), np.append(high, capped))
            for (low, high), capped in zip((self.target, self.limit), ceilings, strict=True)
        ]

    def _figures(self, lots: Floats) -> Floats:
        capped = (cap.measure.at(lots)[..., None] for cap in self.caps)
        return np.concatenate([self.exposure + lots @ self.per_lot.T, *capped], axis=-1)


@dataclass(frozen=True, eq=False)
class Phase:
    """One minimisation of the search, with the figures held within `band`.

    It is of `charge @ abs(lots)`, plus the `goal` over its scale or the excess over `approach`.
    """

    problem: LotProblem
    band: Band
    charge: Floats
    goal: ConvexMeasure | None = None
    approach: Band | None = None
    is_pinned: bool = False  # the band leaves some figure next to no room

    @property
    def is_linear(self) -> bool:
        return not self.problem.caps and (self.goal is None or isinstance(self.goal, Total))

    @property
    def is_cost(self) -> bool:
        return self.goal is None and self.approach is None

    def score(self, lots: Floats) -> tuple[Floats, Floats]:
        """How far each row of lots is from being allowed, and its value. Bounds and tickets aside."""
        figures, sizes, gross = self.problem.figures(lots), np.abs(lots), self.problem.gross
        fault, value = beyond(figures, self.band).sum(axis=-1), sizes @ self.charge
        if gross is not None:
            fault = fault + np.maximum((sizes @ gross[0].T - gross[1]) / np.maximum(gross[1], 1), 0).sum(-1)
        if self.goal is not None:
            value = value + self.goal.at(lots) / self.goal.scale
        if self.approach is not None:
            value = value + beyond(figures, self.approach).sum(axis=-1)
        return np.where(fault > SLACK, fault, 0.0), value

    def relax(self, lots: Band) -> Floats | None:
        """The best fractional lots between these, in any number of tickets."""
        return self.program.by_simplex(lots) if self.is_linear else self.program.by_interior_point(lots)

    @cached_property
    def program(self) -> LotProgram:
        problem, program = self.problem, LotProgram(len(self.charge))
        linear = len(problem.exposure)
        rows = np.eye(len(problem.scale), linear) / problem.scale[:, None]
        figures, held = [on_lots(rows @ problem.per_lot)], rows @ problem.exposure
        for n, cap in enumerate(problem.caps, linear):
            column = np.eye(len(held), 1, -n) * cap.measure.scale / problem.scale[n]
            figures.append((cap.measure.pose(program), column))
        program.bound(figures, self.band[0] - held, self.band[1] - held)
        if problem.gross is not None:
            unit = np.maximum(problem.gross[1], 1.0)
            program.bound(
                [(0, np.tile(problem.gross[0] / unit[:, None], 2))], -np.inf, problem.gross[1] / unit
            )
        # The solvers' tolerances are absolute, so a lot must weigh something in the objective.
        weight = 1.0 if self.is_cost else 1e3
        program.minimise(0, weight * np.tile(self.charge, 2))
        if self.goal is not None:
            program.minimise(self.goal.pose(program), np.full(1, weight))
        if self.approach is not None:
            program.minimise(_excesses(program, figures, held, self.approach), np.full(len(held), weight))
        return program


def beyond(figures: Floats, band: Band) -> Floats:
    return np.maximum(np.maximum(band[0] - figures, figures - band[1]), 0.0)


def _excesses(program: LotProgram, figures: list[Coefficients], held: Floats, band: Band) -> int:
    first, ones = program.variables(len(held)), np.ones(len(held))
    program.bound([*figures, (first, ones)], band[0] - held, np.inf)
    program.bound([*figures, (first, -ones)], -np.inf, band[1] - held)
    return first
