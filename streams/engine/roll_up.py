"""The matrix that adds books up the tree."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array

from streams.events.books import nodes_of


def roll_up(row_of: Mapping[str, int], books: Sequence[str]) -> csr_array:
    """Nodes by books. A book that has left the tree still counts in the nodes above it that remain."""
    cells = [(row_of[node], n) for n, book in enumerate(books) for node in nodes_of(book) if node in row_of]
    at = np.array(cells, dtype=np.int64).reshape(-1, 2).T
    return csr_array((np.ones(len(cells)), (at[0], at[1])), shape=(len(row_of), len(books)))
