"""Newton's method on a set of quote equations, with the exact derivatives of its solution."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import sqrt

import numpy as np
from scipy.linalg.lapack import dgesv, dgetrf, dgetri

from pricing.arrays import BP, Floats
from pricing.curves.grid import CurveView
from pricing.curves.quotes import Equation

# Convergence is quadratic, so after a step this small the error is below rounding.
_LAST_STEP = 1e-8
_MAX_ITERATIONS = 50
_LEAST_GAIN = 20  # by which each step on the last tick's Jacobian must shrink
_ROUNDING = 1e-15
_LAST_CHORD_STEP, _MAX_CHORD_STEPS = 1e-13, 30  # a fixed Jacobian converges only linearly


class EquationSystem:
    """A curve's quote equations, as matrices over their distinct terms.

    `views` are of the curve itself and then of those that it is built on. Their unknowns lie end to end, and
    all but the first `size` are known. With `weights`, the equations are met only in least squares.
    """

    def __init__(
        self,
        equations: Sequence[Equation],
        views: Mapping[str, CurveView],
        size: int,
        weights: Floats | None = None,
    ) -> None:
        columns: dict[tuple[str, str, int, int, int], int] = {}
        cells = [
            (part, row, columns.setdefault((*flows.block[:2], *term[:3]), len(columns)), amount)
            for row, equation in enumerate(equations)
            for part, side in enumerate((equation.fixed, equation.scaled))
            for flows in side
            for term, amount in zip(flows.terms, flows.amounts, strict=True)
        ]
        amounts = np.zeros((2, len(equations), len(columns)))
        *index, values = zip(*cells, strict=True)
        np.add.at(amounts, tuple(index), values)
        self.fixed, self.scaled = amounts if weights is None else amounts * weights[:, None]
        self.fitted = weights is not None
        discount, forward = np.array([key[:2] for key in columns]).T
        pay, start, end = np.array([key[2:] for key in columns], dtype=np.int64).T
        loadings = np.vstack(
            [
                view.discounting(pay) * (discount == name)
                + (view.projecting(start) - view.projecting(end)) * (forward == name)
                for name, view in views.items()
            ]
        ).T
        self.loadings, self.own, self.known = loadings, loadings[:, :size].copy(), loadings[:, size:].copy()

    def solve(self, transforms: Floats, guess: Floats, known: Floats) -> "CurveSolution | None":
        """Newton's method, given a `RateTransform` row for each equation. None if it fails from `guess`."""
        amounts, offset, x = self.fixed + transforms[:, 1:2] * self.scaled, self.known @ known, guess
        near = False
        with np.errstate(all="ignore"):
            for _ in range(_MAX_ITERATIONS):
                values = amounts * np.exp(self.own @ x + offset)
                residuals, slopes = values.sum(axis=1), values @ self.own
                if self.fitted:  # Gauss-Newton, until it is near enough for Newton's own
                    slopes, residuals = self.normal(values, slopes, residuals * near), residuals @ slopes
                *_, step, is_singular = dgesv(slopes, residuals)  # half the cost of NumPy's wrapper
                if is_singular:
                    return None
                size = float(np.abs(step).max())
                if not size < np.inf:
                    return None
                x, near = x - step / max(size, 1.0), size < 1e-3
                if size < _LAST_STEP:
                    return CurveSolution(self, x, offset, amounts, transforms)
        return None

    def normal(self, values: Floats, slopes: Floats, residuals: Floats) -> Floats:
        """The second derivative of half the sum of squared residuals."""
        return np.asarray(slopes.T @ slopes + (self.own.T * (residuals @ values)) @ self.own)


class CurveSolution:
    """The unknowns `x`, and how they follow moves of the quotes, in basis points of rate.

    Moves come as columns: `quotes` of this curve's own, and `known` of the unknowns that it is built on.
    """

    def __init__(
        self, system: EquationSystem, x: Floats, offset: Floats, amounts: Floats, transforms: Floats
    ) -> None:
        self._system, self._offset, self._amounts = system, offset, amounts
        self.x = x
        self.rates = transforms[:, 0]
        self._slope, self._curvature = transforms[:, 2:3] * BP, transforms[:, 3:] * BP**2

    @cached_property
    def _factors(self) -> Floats:
        return np.asarray(np.exp(self._system.own @ self.x + self._offset))

    @cached_property
    def _values(self) -> Floats:
        return self._amounts * self._factors

    @cached_property
    def _scaled(self) -> Floats:
        return np.asarray(self._system.scaled @ self._factors)[:, None]

    @cached_property
    def misses(self) -> Floats:
        """By how many basis points the curve's rate for each quote exceeds the quoted one."""
        return np.asarray(-self._values.sum(axis=1) / (self._slope * self._scaled)[:, 0])

    @cached_property
    def _inverse(self) -> Floats:
        slopes = self._values @ self._system.own
        matrix = (
            self._system.normal(self._values, slopes, self._values.sum(axis=1))
            if self._system.fitted
            else slopes
        )
        return np.asarray(dgetri(*dgetrf(matrix)[:2])[0], float)

    def warm_start(self, system: EquationSystem, transforms: Floats, known: Floats) -> "CurveSolution | None":
        """Solve again on this solution's Jacobian. None unless the move is as small as a tick."""
        if system is not self._system or system.fitted:
            return None
        amounts, offset = system.fixed + transforms[:, 1:2] * system.scaled, system.known @ known
        own, inverse, x, last = system.own, self._inverse, self.x, 1.0
        for count in range(_MAX_CHORD_STEPS):
            step = inverse.dot(amounts.dot(np.exp(own.dot(x) + offset)))
            x, size = x - step, sqrt(step.dot(step))
            if size < _LAST_CHORD_STEP or (count and size * size < _ROUNDING * last):
                return CurveSolution(system, x, offset, amounts, transforms)
            if not size * _LEAST_GAIN < last:
                break
            last = size
        return None

    def first_derivative(self, quotes: Floats, known: Floats | None) -> Floats:
        moved = self._slope * self._scaled * quotes
        if known is not None:
            moved += self._values @ (self._system.known @ known)
        if self._system.fitted:
            moved = self._system.own.T @ (self._values.T @ moved)
        return np.asarray(-(self._inverse @ moved))

    def solve_nearby(self, g: Floats, known: Floats) -> Floats:
        """The unknowns for each row of other `g` and `known`, all at once and on this solution's Jacobian.

        A row is NaN if it is too far for that.
        """
        system, x = self._system, np.tile(self.x, (len(g), 1))
        offset, going = known @ system.known.T, np.arange(len(g))
        with np.errstate(all="ignore"):
            for _ in range(_MAX_CHORD_STEPS):
                factors = np.exp(x[going] @ system.own.T + offset[going])
                errors = factors @ system.fixed.T + g[going] * (factors @ system.scaled.T)
                if system.fitted:
                    errors = (
                        factors * (errors @ system.fixed + errors * g[going] @ system.scaled)
                    ) @ system.own
                x[going] -= (step := errors @ self._inverse.T)
                if not len(going := going[~(np.abs(step).max(axis=1) < _LAST_CHORD_STEP)]):
                    break
        x[going] = np.nan
        return x

    def second_derivative(
        self, quotes: Sequence[Floats], unknowns: Sequence[Floats], known_second: Floats | None
    ) -> Floats:
        """x's derivative along two moves of the `quotes`, which to first order so move all the `unknowns`.

        It follows from differentiating the equations twice: they hold along either.
        """
        system, values = self._system, self._values
        u, v = quotes
        along_u, along_v = (system.loadings @ move for move in unknowns)
        scaled, product = system.scaled * self._factors, along_u * along_v
        second = values @ (product if known_second is None else product + system.known @ known_second)
        second += (
            self._slope * (u * (scaled @ along_v) + v * (scaled @ along_u))
            + self._curvature * self._scaled * u * v
        )
        if system.fitted:
            # Here it is the gradient of the squared residuals that stays zero. Only bond prices are fitted,
            # and in their equations the rate multiplies a constant.
            moved_u, moved_v = (
                values @ along + self._slope * self._scaled * move
                for along, move in ((along_u, u), (along_v, v))
            )
            by_term = values.T @ second + (values.T @ moved_u) * along_v + (values.T @ moved_v) * along_u
            second = system.own.T @ (by_term + (values.sum(axis=1) @ values)[:, None] * along_u * along_v)
        return np.asarray(-self._inverse @ second)
