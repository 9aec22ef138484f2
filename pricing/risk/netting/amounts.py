"""Amounts, holders by terms: dense where holders share their terms, sparse where they are thin."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array

from pricing import loops
from pricing.arrays import Floats, Ints, with_room
from pricing.curves.term_pricer import TermValues
from pricing.loops import Indices, Scales
from pricing.risk.netting.bands import TermBands, net_rows, unit_ladder

_SMALL = 1 << 19  # cells; so few are kept dense however empty they are
_CELLS_AN_ENTRY = 4  # a sparse entry takes about as long as this many dense cells
_FEW_RECENT = 1 << 12  # entries

Shape = tuple[int, int]


class BandedEntries:
    """Sparse amounts sorted by band and then holder, so that a ladder reads them in one pass.

    `matrix` is by terms. Its rows are holders, or else they have `owners` and can be scaled.
    """

    def __init__(self, bands: TermBands, matrix: csr_array, holders: int, owners: Ints | None = None) -> None:
        self._bands, self._holders = bands, holders
        count = matrix.shape[1]
        self._loose = bands.order(count)[bands.count :]
        # The loose terms are one more tier, of one band.
        tiers = [*(tier.edges for tier in bands.tiers), np.array([0, len(self._loose)], np.int32)]
        widths = np.concatenate([np.diff(edges) for edges in tiers])
        sources = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
        places = bands.positions(count).astype(np.int32)[matrix.indices]
        lines = np.repeat(np.arange(len(widths), dtype=np.int32) * holders, widths)[places]
        lines += sources if owners is None else owners[sources]
        order, starts = _counting_sort(lines, len(widths) * holders)
        self._parts: list[tuple[csr_array, Indices]] = []
        first = 0
        for edges in tiers:
            shape = (len(edges) - 1) * holders, int(edges[-1])
            own, starts = starts[: shape[0] + 1], starts[shape[0] :]
            chosen = order[own[0] : own[-1]]
            part = csr_array((matrix.data[chosen], places[chosen] - first, own - own[0]), shape=shape)
            self._parts.append((part, sources[chosen[:0] if owners is None else chosen]))
            first += shape[1]

    def ladder(self, terms: TermValues, extras: Floats, factors: Floats | None = None) -> Floats:
        """`Amounts.ladder`, with a factor for each row of the matrix if it has `owners`."""
        *banded, (loose, scales) = (
            (part, None if factors is None else Scales(sources, factors)) for part, sources in self._parts
        )
        ladder = np.zeros((len(terms.gradient) + 1 + len(extras), self._holders))
        for tier, part in zip(self._bands.tiers, banded, strict=True):
            ladder += tier.sparse(*part, terms.values, extras)
        if loose.nnz:
            ladder += loops.sparse(loose, unit_ladder(terms, extras, self._loose), scales)
        return ladder


def _counting_sort(keys: Indices, count: int) -> tuple[Indices, Indices]:
    """The order, and where each key's run starts. A sparse transpose finds both without comparing keys."""
    marks = np.ones(len(keys), np.int8), keys, np.arange(len(keys) + 1, dtype=np.int32)
    by_key = csc_array(marks, shape=(count, len(keys))).tocsr()
    return by_key.indices, by_key.indptr


class DenseAmounts:
    """Amounts as an array, with columns in the order of the bands."""

    def __init__(self, bands: TermBands, matrix: Floats) -> None:
        self.bands, self._matrix = bands, matrix

    def suits(self, shape: Shape) -> bool:
        rows, columns = self._matrix.shape
        return (shape[0] <= rows and shape[1] <= columns) or shape[0] * shape[1] <= _SMALL

    def add(self, holders: Ints, terms: Ints, amounts: Floats, shape: Shape) -> None:
        self._matrix = with_room(self._matrix, *shape)
        cells = holders * self._matrix.shape[1] + self.bands.positions(shape[1])[terms]
        np.add.at(self._matrix.reshape(-1), cells, amounts)

    def clear(self, holder: int) -> None:
        self._matrix[holder : holder + 1] = 0.0

    def to_csr(self, shape: Shape) -> csr_array:
        placed = csr_array(self._matrix[: shape[0], : shape[1]])
        terms = self.bands.order(shape[1])[placed.indices].astype(np.int32)
        return _grown(
            csr_array((placed.data, terms, placed.indptr), shape=(placed.shape[0], shape[1])), shape
        )

    def net(self, rows: Floats, holders: int) -> Floats:
        count = rows.shape[1]
        matrix = self._sized((holders, count))
        if self.bands.tiers and len(rows) > holders:  # whichever is smaller takes the other's order
            matrix = matrix.take(self.bands.positions(count), axis=1)
        elif self.bands.tiers:
            rows = rows.take(self.bands.order(count), axis=1)
        return rows @ matrix.T

    def ladder(self, terms: TermValues, extras: Floats, holders: int) -> Floats:
        return self.bands.ladder(self._sized((holders, len(terms.values))), terms, extras)

    def _sized(self, shape: Shape) -> Floats:
        self._matrix = with_room(self._matrix, *shape)
        return self._matrix[: shape[0], : shape[1]]


class SparseAmounts:
    """Amounts as a sparse matrix. Sorting takes several ticks, so recent entries stay apart until many."""

    def __init__(self, bands: TermBands, matrix: csr_array) -> None:
        self.bands, self._settled, self._recent = bands, matrix, csr_array(matrix.shape)
        self._cleared: set[int] = set()  # holders whose settled entries no longer count
        self._loose: tuple[Ints, csr_array] | None = None

    def suits(self, shape: Shape) -> bool:
        return self._recent.nnz <= max(_FEW_RECENT, self._settled.nnz // 64)

    def add(self, holders: Ints, terms: Ints, amounts: Floats, shape: Shape) -> None:
        added = coo_array((amounts, (holders.astype(np.int32), terms.astype(np.int32))), shape=shape)
        self._recent, self._loose = _grown(self._recent, shape) + added.tocsr(), None

    def clear(self, holder: int) -> None:
        for matrix in (self._settled, self._recent):
            if holder < matrix.shape[0]:
                matrix.data[matrix.indptr[holder] : matrix.indptr[holder + 1]] = 0.0
        if holder < self._settled.shape[0]:
            self._cleared.add(holder)
        self._loose = None

    def to_csr(self, shape: Shape) -> csr_array:
        return csr_array(_grown(self._settled, shape) + _grown(self._recent, shape))

    def net(self, rows: Floats, holders: int) -> Floats:
        shape = holders, rows.shape[1]
        netted = net_rows(_grown(self._settled, shape), rows)
        return netted + net_rows(_grown(self._recent, shape), rows) if self._recent.nnz else netted

    def ladder(self, terms: TermValues, extras: Floats, holders: int) -> Floats:
        if not self.bands.tiers:
            return self.net(unit_ladder(terms, extras, slice(None)), holders)
        ladder = self._entries.ladder(terms, extras)
        if holders > ladder.shape[1]:
            ladder = np.pad(ladder, ((0, 0), (0, holders - ladder.shape[1])))
        ladder[:, list(self._cleared)] = 0.0
        if self._recent.nnz:
            if self._loose is None:
                used: Ints = np.unique(self._recent.indices).astype(np.int64)
                self._loose = used, self._recent[:, used]
            used, recent = self._loose
            ladder[:, : recent.shape[0]] += net_rows(recent, unit_ladder(terms, extras, used))
        return ladder

    @cached_property
    def _entries(self) -> BandedEntries:
        return BandedEntries(self.bands, self._settled, self._settled.shape[0])


def arranged(bands: TermBands, matrix: csr_array) -> DenseAmounts | SparseAmounts:
    """The amounts in whichever form is quicker to value."""
    holders, terms = matrix.shape
    if holders * terms > max(_SMALL, _CELLS_AN_ENTRY * matrix.nnz):
        return SparseAmounts(bands, matrix)
    placed = with_room(np.zeros((0, 0)), holders, terms)
    placed[:holders, bands.positions(terms)] = matrix.toarray()
    return DenseAmounts(bands, placed)


def _grown(matrix: csr_array, shape: Shape) -> csr_array:
    if matrix.shape == shape:
        return matrix
    starts = np.pad(matrix.indptr, (0, shape[0] - matrix.shape[0]), mode="edge")
    return csr_array((matrix.data, matrix.indices, starts), shape=shape)
