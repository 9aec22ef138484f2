"""Array types, and helpers that spare allocations."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

BP = 1e-4

_Scalar = TypeVar("_Scalar", bound=np.generic)


def with_room(array: NDArray[_Scalar], *shape: int) -> NDArray[_Scalar]:
    """`array` if it holds `shape`, else a zero-padded copy with a quarter to spare on each short axis."""
    if all(need <= have for need, have in zip(shape, array.shape, strict=True)):
        return array
    room = [have if need <= have else need + need // 4 for need, have in zip(shape, array.shape, strict=True)]
    grown = np.zeros(room, dtype=array.dtype)
    grown[tuple(slice(have) for have in array.shape)] = array
    return grown


def keep_freed_memory() -> None:
    """Make glibc keep large freed blocks, since faulting them in again is a third of an option step.

    It keeps blocks up to the size of the largest that it has seen freed, so show it one. No page is touched.
    """
    np.empty(30 << 20, dtype=np.uint8)
