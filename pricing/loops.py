"""The two matrix products that dominate a large book's step: in C if it was compiled, else in NumPy."""

from importlib import import_module
from itertools import pairwise
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from pricing.arrays import Floats

Indices = NDArray[np.int32]

try:
    compiled: ModuleType | None = import_module("pricing._loops")
except ImportError:
    compiled = None

_FEW_ROWS = 6  # a matrix product first copies the amounts, which costs more than reading them so many times


class Scales(NamedTuple):
    """A factor for each entry of a sparse matrix: `factors[sources]`."""

    sources: Indices
    factors: Floats


_UNSCALED = Scales(np.empty(0, np.int32), np.empty(0))


def banded(weights: Floats, amounts: Floats, edges: Indices) -> Floats:
    """`weights @ amounts.T` over the columns between each two `edges`, one such product below the other."""
    sums = np.empty((len(edges) - 1, len(weights), len(amounts)))
    stacked = sums.reshape(len(sums) * len(weights), len(amounts))
    if compiled is not None:
        compiled.banded(weights, amounts, edges, stacked)
        return stacked
    rows, into = (weights[:, None], sums[:, :, None]) if len(weights) <= _FEW_ROWS else (weights, sums)
    for (first, stop), out in zip(pairwise(edges.tolist()), into, strict=True):
        np.matmul(rows[..., first:stop], amounts[:, first:stop].T, out=out)
    return stacked


def sparse(matrix: csr_array, rows: Floats, scales: Scales | None = None) -> Floats:
    """`rows @ matrix.T`. The matrix has 32-bit indices, and may hold several entries for one cell."""
    if compiled is not None:
        sums = np.empty((len(rows), matrix.shape[0]))
        compiled.sparse(matrix.indptr, matrix.indices, matrix.data, *(scales or _UNSCALED), rows, sums)
        return sums
    if scales is not None:
        data = matrix.data * scales.factors.take(scales.sources)
        matrix = csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
    return np.array([matrix @ row for row in rows]) if len(rows) <= 2 else np.asarray(matrix @ rows.T).T
