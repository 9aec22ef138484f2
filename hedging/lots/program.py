"""A linear or conic program over lots bought and sold. HiGHS solves the first kind, Clarabel the second."""

from collections.abc import Sequence

import clarabel
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csc_array, csr_array, diags_array, eye_array, vstack

from pricing.arrays import Floats, Ints

Band = tuple[Floats, Floats]
Coefficients = tuple[int, Floats]  # the first variable, and a matrix or the diagonal of one

_ACCEPTED = ("Solved", "AlmostSolved")


class _Rows:
    def __init__(self) -> None:
        self.count = 0
        self._entries: list[tuple[Floats, Ints, Ints]] = []

    def add(self, blocks: Sequence[Coefficients]) -> int:
        for first, block in blocks:
            where = np.nonzero(block)
            self._entries.append((block[where], where[0] + self.count, where[-1] + first))
        self.count += len(blocks[0][1])
        return len(blocks[0][1])

    def matrix(self, width: int) -> "csc_array[np.float64]":
        if not self._entries:
            return csc_array((0, width))
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        return csc_array((values, (rows, columns)), shape=(self.count, width))


class LotProgram:
    """A program whose variables are lots bought, lots sold, then any added. Rows should be near 1."""

    def __init__(self, instruments: int) -> None:
        self._instruments = instruments
        self._floors: list[float] = []  # of the added variables
        self._switches: list[int] = []  # those of them that are 0 or 1
        self._objective: list[Coefficients] = []
        self._rows, self._cones = _Rows(), _Rows()
        self._bands: list[Band] = [(np.zeros(0), np.zeros(0))]
        self._offsets: list[Floats] = []  # one array for each cone

    @property
    def size(self) -> int:
        return self._rows.count + self._cones.count

    def variables(self, count: int, floor: float = 0.0) -> int:
        """Add variables, and return the number of the first."""
        self._floors += [floor] * count
        return self._width - count

    def switches(self, count: int) -> int:
        """Adds variables that are 0 or 1 for `in_whole_lots`, and gives the first one's index."""
        first = self.variables(count)
        self._switches += range(first, first + count)
        return first

    def bound(self, blocks: Sequence[Coefficients], low: Floats | float, high: Floats | float) -> None:
        count = self._rows.add(blocks)
        self._bands.append((np.full(count, low), np.full(count, high)))

    def bound_length(self, variable: int, blocks: Sequence[Coefficients], offset: Floats) -> None:
        """The variable is at least the length of the vector that the blocks and the offset add up to."""
        self._cones.add([(variable, np.ones(1))])
        self._cones.add(blocks)
        self._offsets.append(np.append(0.0, offset))

    def minimise(self, first: int, weights: Floats) -> None:
        """Adds a term to the objective."""
        self._objective.append((first, weights))

    def by_simplex(self, lots: Band) -> Floats | None:
        """The best fractional lots. The program must be linear."""
        return self._highs(lots, {"presolve": False})

    def in_whole_lots(self, lots: Band, max_tickets: int | None, gap: float, branches: int) -> Floats | None:
        """The best that a bounded search finds. The program must be linear, and is not to be solved again."""
        if max_tickets is not None:
            first = self.switches(count := self._instruments)
            for side, most in enumerate((lots[1], -lots[0])):
                self.bound([(side * count, np.ones(count)), (first, -most)], -np.inf, 0.0)
            self.bound([(first, np.ones((1, count)))], 0.0, max_tickets)
        found = self._highs(lots, {"node_limit": branches, "mip_rel_gap": gap})
        return None if found is None else found.round()

    def by_interior_point(self, lots: Band) -> Floats | None:
        """The best fractional lots."""
        least, most = self._ranges(lots)
        free = least < most
        fixed = np.where(free, 0.0, least)
        rows, cones = self._rows.matrix(self._width), self._cones.matrix(self._width)
        low, high = map(np.concatenate, zip(*self._bands, strict=True))
        each = eye_array(self._width, format="csr")[free]
        matrix = csr_array(vstack([rows, -rows, each, -each, -cones]))
        room = np.concatenate([high, -low, most[free], -least[free], *self._offsets]) - matrix @ fixed
        kept = np.isfinite(room)
        matrix, room = matrix[kept][:, free], room[kept]
        # A far bound, such as 100,000 lots, would otherwise set the scale of the solver's tolerances.
        linear = len(room) - self._cones.count
        shrink = np.where(np.arange(len(room)) < linear, 1 / np.maximum(np.abs(room), 1.0), 1.0)
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        solved = clarabel.DefaultSolver(
            csc_array((matrix.shape[1],) * 2),
            self._weights()[free],
            csc_array(diags_array(shrink) @ matrix),
            shrink * room,
            [clarabel.NonnegativeConeT(linear), *(clarabel.SecondOrderConeT(len(o)) for o in self._offsets)],
            settings,
        ).solve()
        fixed[free] = solved.x
        return np.clip(self._net(fixed), *lots) if str(solved.status) in _ACCEPTED else None

    @property
    def _width(self) -> int:
        return 2 * self._instruments + len(self._floors)

    def _highs(self, lots: Band, options: dict[str, float]) -> Floats | None:
        least, most = self._ranges(lots)
        whole = np.zeros(self._width, int)
        whole[: 2 * self._instruments] = "node_limit" in options
        whole[self._switches] = most[self._switches] = 1
        low, high = map(np.concatenate, zip(*self._bands, strict=True))
        solved = milp(
            self._weights(),
            constraints=LinearConstraint(self._rows.matrix(self._width), low, high),
            integrality=whole,
            bounds=Bounds(least, most),
            options=options,  # type: ignore[arg-type]
        )
        return None if solved.x is None else self._net(np.asarray(solved.x, float))

    def _ranges(self, lots: Band) -> Band:
        low, high = lots
        least = np.concatenate([np.maximum(low, 0), np.maximum(-high, 0), self._floors])
        most = np.concatenate([np.maximum(high, 0), np.maximum(-low, 0), np.full(len(self._floors), np.inf)])
        return least, most

    def _weights(self) -> Floats:
        weights = np.zeros(self._width)
        for first, terms in self._objective:
            weights[first : first + len(terms)] += terms
        return weights

    def _net(self, solved: Floats) -> Floats:
        count = self._instruments
        return solved[:count] - solved[count : 2 * count]


def on_lots(per_lot: Floats, either_way: Floats | float = 0.0) -> Coefficients:
    """Rows of `per_lot @ lots + either_way @ abs(lots)`."""
    return 0, np.hstack([either_way + per_lot, either_way - per_lot])
