"""Calibration of one curve from tick to tick, reusing whatever a tick leaves unchanged."""

from collections.abc import Mapping, Sequence

import numpy as np

from pricing.arrays import Floats
from pricing.context import Context
from pricing.curves.curve import FITTED, Curve, CurveSpec, QuoteSet
from pricing.curves.grid import Grid
from pricing.curves.solver import EquationSystem
from pricing.errors import CalibrationError

_WORST_MISS_BP = 100


class Calibrator:
    """Builds one curve from its quotes, starting from the last solution."""

    def __init__(self, spec: CurveSpec, places: Mapping[str, int]) -> None:
        self._spec, self._places = spec, places
        self._quote_set: QuoteSet | None = None
        self._present: frozenset[str] = frozenset()
        self._last: Curve | None = None

    def quote_set(self, context: Context, values: Mapping[str, float]) -> QuoteSet:
        known = self._quote_set
        if (
            known is None
            or values.keys() != self._present
            or not known.context.same_for([self._spec.name], context)
        ):
            self._present = frozenset(values)
            present = [quote for quote in self._spec.quotes if quote.name in values]
            known = self._quote_set = QuoteSet(self._spec._replace(quotes=present), context.today, context)
        return known

    def calibrate(
        self, context: Context, values: Mapping[str, float], built: Mapping[str, Curve]
    ) -> Curve | None:
        """The curve: the same object if nothing changed, and None without a usable quote or a parent."""
        quote_set, last, name = self.quote_set(context, values), self._last, self._spec.name
        parents = [built[parent] for parent in quote_set.parents if parent in built]
        if not quote_set.quotes or len(parents) < len(quote_set.parents):
            return None
        if (
            last is not None
            and last.quote_set is quote_set
            and last.values == values
            and last.parents == parents
        ):
            return last
        grid = quote_set.grid
        if len(quote_set.quotes) < grid.size:
            raise CalibrationError(
                f"fitting {name} needs {grid.size} prices, and has {len(quote_set.quotes)}; send more"
            )
        system = quote_set.system(grid, [parent.grid for parent in parents])
        transforms = quote_set.transforms(values)
        known, solution = np.concatenate([np.empty(0), *(parent.x for parent in parents)]), None
        if last is not None and last.quote_set.quotes == quote_set.quotes and last.grid.size == grid.size:
            solution = last.solution.warm_start(system, transforms, known) or system.solve(
                transforms, last.x, known
            )
        solution = solution or system.solve(transforms, quote_set.cold_start(transforms), known)
        if solution is None and self._spec.method in FITTED:
            raise CalibrationError(
                f"no {name} curve fits these prices; look for a wrong one, or use fewer knots"
            )
        if solution is None:
            culprit = _first_unsolvable(quote_set, transforms, parents, known)
            raise CalibrationError(
                f"no {name} curve reprices {culprit} at {values[culprit]:g} together with the shorter "
                "quotes; correct or withdraw it, or the one before it"
            )
        if self._spec.method in FITTED:
            _check_fit(quote_set, np.abs(solution.misses))
        self._last = Curve(quote_set, dict(values), solution, parents, self._places)
        return self._last


def _check_fit(quote_set: QuoteSet, misses: Floats) -> None:
    """Refuse a poor fit. Under a year a miss counts in proportion, as a few cents are a wide gap in yield."""
    counted = misses * np.minimum((quote_set.grid.nodes - quote_set.today) / 365, 1.0)
    if counted[worst := int(counted.argmax())] > _WORST_MISS_BP:
        raise CalibrationError(
            f"the best {quote_set.spec.name} curve misses {quote_set.quotes[worst].name} by "
            f"{misses[worst]:,.0f} bp of yield; correct or withdraw that price, or one near it"
        )


def _first_unsolvable(
    quote_set: QuoteSet, transforms: Floats, parents: Sequence[Curve], known: Floats
) -> str:
    """The first quote that a bootstrap from the short end cannot meet."""
    solved, guesses = np.empty(0), quote_set.cold_start(transforms)
    views = {name: parent.grid for name, parent in zip(quote_set.parents, parents, strict=True)}
    for count, quote in enumerate(quote_set.quotes, 1):
        grid = Grid(quote_set.today, quote_set.grid.nodes[:count].tolist())
        system = EquationSystem(quote_set.equations[:count], {quote_set.spec.name: grid, **views}, count)
        if (
            solution := system.solve(transforms[:count], np.append(solved, guesses[count - 1]), known)
        ) is None:
            return quote.name
        solved = solution.x
    return quote_set.quotes[-1].name
