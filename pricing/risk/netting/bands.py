"""Terms sorted into bands, within which a few rows stand for the whole gradient.

Between two nodes and two key rates, every row of the gradient is a line or a parabola in a term's dates.
Three or four rows then span them all, and only those need be multiplied into the holders' amounts.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pricing import loops
from pricing.arrays import Floats, Ints
from pricing.curves.term_pricer import TermValues
from pricing.loops import Scales

_FEWEST_TERMS = 2048  # with fewer, one plain product is as quick
_WIDE = 96  # terms; a band of fewer costs more in calls than it saves, so it joins its neighbours
_SHALLOW, _DEEP = 4, 12  # rows
_ROUNDING = 1e-14  # what a band's rows may leave out, as a fraction of the gradient's scale


class _Band(NamedTuple):
    terms: Ints
    rows: Floats  # by terms
    expansion: Floats  # takes those rows to the gradient's, and then to a row of ones


class _Tier:
    """Bands of one depth, end to end from position `first`, so that one array holds their rows."""

    def __init__(self, bands: Sequence[_Band], depth: int, first: int) -> None:
        self.terms = np.concatenate([band.terms for band in bands])
        self.span = slice(first, first + len(self.terms))
        self.edges = np.cumsum([0, *(len(band.terms) for band in bands)], dtype=np.int32)
        self._rows = np.zeros((depth, len(self.terms)))
        self._expansion = np.zeros((len(bands[0].expansion), len(bands), depth))
        for number, (band, ends) in enumerate(zip(bands, pairwise(self.edges), strict=True)):
            self._rows[: len(band.rows), slice(*ends)] = band.rows
            self._expansion[:, number, : len(band.rows)] = band.expansion
        self._expansions: dict[int, Floats] = {}

    def dense(self, amounts: Floats, values: Floats, extras: Floats) -> Floats:
        sums = loops.banded(self._weights(values, extras), amounts[:, self.span], self.edges)
        return self._expansion_with(len(extras)) @ sums

    def sparse(self, amounts: csr_array, scales: Scales | None, values: Floats, extras: Floats) -> Floats:
        """The tier's ladder. `amounts` has a row for each holder in each band, band after band."""
        sums = loops.sparse(amounts, self._weights(values, extras), scales)
        by_band = sums.reshape(len(sums), len(self.edges) - 1, -1).transpose(1, 0, 2)
        return self._expansion_with(len(extras)) @ by_band.reshape(-1, by_band.shape[2])

    def _weights(self, values: Floats, extras: Floats) -> Floats:
        depth = len(self._rows)
        weights = np.empty((depth + len(extras), len(self.terms)))
        np.multiply(self._rows, values.take(self.terms), out=weights[:depth])
        extras.take(self.terms, axis=1, out=weights[depth:], mode="clip")  # the default mode would buffer
        return weights

    def _expansion_with(self, extras: int) -> Floats:
        if extras not in self._expansions:
            figures, bands, depth = self._expansion.shape
            expansion = np.zeros((figures + extras, bands, depth + extras))
            expansion[:figures, :, :depth] = self._expansion
            expansion[figures:, :, depth:] = np.eye(extras)[:, None]
            self._expansions[extras] = expansion.reshape(len(expansion), -1)
        return self._expansions[extras]


class TermBands:
    """An order of terms by band. Those in no band, and those that come later, are loose and lie last."""

    def __init__(self, terms: TermValues | None = None) -> None:
        self._source = None if terms is None else terms.loadings
        self._known = 0 if terms is None else len(terms.values)
        by_depth: dict[int, list[_Band]] = {}
        for band in () if terms is None else _bands(terms.gradient, terms.loadings.linear()):
            depth = len(band.rows)
            by_depth.setdefault(depth if depth <= _SHALLOW else depth + -depth % _DEEP, []).append(band)
        self.tiers: list[_Tier] = []
        self.count = 0  # of the terms in bands
        for depth, bands in by_depth.items():
            self.tiers.append(_Tier(bands, depth, self.count))
            self.count = self.tiers[-1].span.stop
        banded = np.concatenate([np.empty(0, np.int64), *(tier.terms for tier in self.tiers)])
        self._order = (
            np.append(banded, np.setdiff1d(np.arange(self._known), banded)) if self.tiers else banded
        )
        self._positions = np.argsort(self._order)

    def renewed(self, terms: TermValues) -> "TermBands":
        """Itself, unless the curves' nodes have moved or many terms have come since."""
        count = len(terms.values)
        is_current = terms.loadings is self._source and count - self._known <= count // 64
        return self if is_current or count < _FEWEST_TERMS else TermBands(terms)

    def order(self, count: int) -> Ints:
        """The term at each position."""
        self._cover(count)
        return self._order[:count]

    def positions(self, count: int) -> Ints:
        """The position of each term."""
        self._cover(count)
        return self._positions[:count]

    def ladder(self, amounts: Floats, terms: TermValues, extras: Floats) -> Floats:
        """`Amounts.ladder`, of amounts that are holders by positions."""
        if not self.tiers:
            return unit_ladder(terms, extras, slice(None)) @ amounts.T
        first, *others = (tier.dense(amounts, terms.values, extras) for tier in self.tiers)
        if len(loose := self.order(len(terms.values))[self.count :]):
            others.append(unit_ladder(terms, extras, loose) @ amounts[:, self.count :].T)
        return sum(others, first)

    def _cover(self, count: int) -> None:
        if count > len(self._order):
            later = np.arange(len(self._order), count)
            self._order, self._positions = np.append(self._order, later), np.append(self._positions, later)


def unit_ladder(terms: TermValues, extras: Floats, chosen: Ints | slice) -> Floats:
    """The ladder of a unit amount of each chosen term."""
    values, figures = terms.values[chosen], len(terms.gradient)
    rows = np.empty((figures + 1 + len(extras), len(values)))
    np.multiply(terms.gradient[:, chosen], values, out=rows[:figures])
    rows[figures], rows[figures + 1 :] = values, extras[:, chosen]
    return rows


def net_rows(amounts: csr_array, rows: Floats) -> Floats:
    """Net rows by terms into rows by holders."""
    return np.asarray(amounts @ rows.T).T


def _bands(gradient: Floats, linear: Ints) -> Iterator[_Band]:
    """Group terms that move the same rows, so that in a wide band a figure that is exactly zero stays so."""
    if not len(linear):
        return
    scale = np.abs(gradient).max(axis=1)
    patterns = np.packbits(gradient[:, linear] != 0, axis=0)
    order = np.lexsort(patterns)
    breaks = np.flatnonzero(np.diff(patterns[:, order], axis=1).any(axis=0)) + 1
    narrow: list[Ints] = []
    moved = np.zeros(len(gradient), dtype=bool)
    for terms in np.split(linear[order], breaks):
        own = gradient[:, terms[0]] != 0
        if len(terms) >= _WIDE:
            yield _spanned(gradient, terms, np.flatnonzero(own), scale)
            continue
        if narrow and (moved | own).sum() >= _DEEP:
            yield _selected(gradient, np.concatenate(narrow), np.flatnonzero(moved))
            narrow, moved = [], own
        narrow, moved = [*narrow, terms], moved | own
    if narrow:
        yield _selected(gradient, np.concatenate(narrow), np.flatnonzero(moved))


def _spanned(gradient: Floats, terms: Ints, moved: Ints, scale: Floats) -> _Band:
    """A band of a row of ones, and as few others as span what is left of the rows that move."""
    rows = gradient[np.ix_(moved, terms)]
    mean = rows.mean(axis=1, keepdims=True)
    _, sizes, directions = np.linalg.svd((rows - mean) / scale[moved, None], full_matrices=False)
    kept = directions[sizes > _ROUNDING * np.sqrt(len(terms))]
    expansion = np.zeros((len(gradient) + 1, len(kept) + 1))
    expansion[moved], expansion[-1, 0] = np.hstack([mean, (rows - mean) @ kept.T]), 1.0
    return _Band(terms, np.vstack([np.ones(len(terms)), kept]), expansion)


def _selected(gradient: Floats, terms: Ints, moved: Ints) -> _Band:
    """A band of simply the rows that move, and a row of ones."""
    rows = np.vstack([gradient[np.ix_(moved, terms)], np.ones(len(terms))])
    return _Band(terms, rows, np.eye(len(gradient) + 1)[:, [*moved, -1]])
