"""Sparse amounts, sorted by band and then by holder, so that a ladder reads them in one pass."""

import numpy as np
from scipy.sparse import csc_array, csr_array

from pricing import loops
from pricing.arrays import Floats, Ints
from pricing.curves.exposure import TermValues
from pricing.loops import Indices, Scales
from pricing.risk.netting.bands import Bands, per_unit


class Entries:
    """`matrix` is by terms. Its rows are holders, or else they have `owners` and can be scaled."""

    def __init__(self, bands: Bands, matrix: csr_array, holders: int, owners: Ints | None = None) -> None:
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
        """With a factor for each row of the matrix, if it has `owners`."""
        *banded, (loose, scales) = (
            (part, None if factors is None else Scales(sources, factors)) for part, sources in self._parts
        )
        ladder = np.zeros((len(terms.gradient) + 1 + len(extras), self._holders))
        for tier, part in zip(self._bands.tiers, banded, strict=True):
            ladder += tier.sparse(*part, terms.values, extras)
        if loose.nnz:
            ladder += loops.sparse(loose, per_unit(terms, extras, self._loose), scales)
        return ladder


def _counting_sort(keys: Indices, count: int) -> tuple[Indices, Indices]:
    """The order, and where each key's run starts. A sparse transpose finds both without comparing keys."""
    marks = np.ones(len(keys), np.int8), keys, np.arange(len(keys) + 1, dtype=np.int32)
    by_key = csc_array(marks, shape=(count, len(keys))).tocsr()
    return by_key.indices, by_key.indptr
