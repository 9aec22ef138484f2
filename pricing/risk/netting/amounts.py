"""Amounts, holders by terms: dense where holders share their terms, sparse where they are thin."""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.sparse import coo_array, csr_array

from pricing.arrays import Floats, Ints, with_room
from pricing.curves.exposure import TermValues
from pricing.risk.netting.bands import Bands, per_unit, through
from pricing.risk.netting.entries import Entries

_SMALL = 1 << 19  # cells; so few are kept dense however empty they are
_CELLS_AN_ENTRY = 4  # a sparse entry takes about as long as this many dense cells
_FEW_RECENT = 1 << 12  # entries

Shape = tuple[int, int]


class Amounts(Protocol):
    def net(self, rows: Floats, holders: int) -> Floats:
        """Takes rows by terms to rows by holders."""

    def ladder(self, terms: TermValues, extras: Floats, holders: int) -> Floats:
        """As `Bands` describes it."""


class Dense:
    """Its columns are in the order of the bands."""

    def __init__(self, bands: Bands, matrix: Floats) -> None:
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

    def whole(self, shape: Shape) -> csr_array:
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


class Sparse:
    """Laying entries out takes several ticks' time, so recent ones stay apart until there are many."""

    def __init__(self, bands: Bands, matrix: csr_array) -> None:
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

    def whole(self, shape: Shape) -> csr_array:
        return csr_array(_grown(self._settled, shape) + _grown(self._recent, shape))

    def net(self, rows: Floats, holders: int) -> Floats:
        shape = holders, rows.shape[1]
        netted = through(_grown(self._settled, shape), rows)
        return netted + through(_grown(self._recent, shape), rows) if self._recent.nnz else netted

    def ladder(self, terms: TermValues, extras: Floats, holders: int) -> Floats:
        if not self.bands.tiers:
            return self.net(per_unit(terms, extras, slice(None)), holders)
        ladder = self._entries.ladder(terms, extras)
        if holders > ladder.shape[1]:
            ladder = np.pad(ladder, ((0, 0), (0, holders - ladder.shape[1])))
        ladder[:, list(self._cleared)] = 0.0
        if self._recent.nnz:
            if self._loose is None:
                used: Ints = np.unique(self._recent.indices).astype(np.int64)
                self._loose = used, self._recent[:, used]
            used, recent = self._loose
            ladder[:, : recent.shape[0]] += through(recent, per_unit(terms, extras, used))
        return ladder

    @cached_property
    def _entries(self) -> Entries:
        return Entries(self.bands, self._settled, self._settled.shape[0])


def arranged(bands: Bands, matrix: csr_array) -> Dense | Sparse:
    """In whichever form is quicker to value."""
    holders, terms = matrix.shape
    if holders * terms > max(_SMALL, _CELLS_AN_ENTRY * matrix.nnz):
        return Sparse(bands, matrix)
    placed = with_room(np.zeros((0, 0)), holders, terms)
    placed[:holders, bands.positions(terms)] = matrix.toarray()
    return Dense(bands, placed)


def _grown(matrix: csr_array, shape: Shape) -> csr_array:
    if matrix.shape == shape:
        return matrix
    starts = np.pad(matrix.indptr, (0, shape[0] - matrix.shape[0]), mode="edge")
    return csr_array((matrix.data, matrix.indices, starts), shape=shape)
