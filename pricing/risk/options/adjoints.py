"""Options' derivatives by their two legs, netted by holder as if they were amounts of the legs' terms."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from pricing import loops
from pricing.arrays import Floats, Ints
from pricing.curves.term_pricer import TermValues
from pricing.risk.greeks import Amounts
from pricing.risk.netting.amounts import BandedEntries, DenseAmounts
from pricing.risk.netting.bands import TermBands, net_rows

_LEGS_A_HOLDER = 32  # with fewer, most of a holder's bands would be empty
_FEW_CELLS = 8  # holders times terms, for each entry of the legs


class Adjoints:
    """Nets options' derivatives by their two legs as amounts of terms, caching the layout of `legs`."""

    def __init__(self) -> None:
        self._bands = TermBands()
        self._legs: csr_array | None = None
        self._cache_key: object = None
        self._laid_out: csc_array | BandedEntries

    def netted(
        self, legs: csr_array, owners: Ints, factors: Floats, terms: TermValues, holders: int
    ) -> Amounts:
        """The amounts of legs that each have an owner, and a factor on this market."""
        if len(owners) >= _LEGS_A_HOLDER * holders:
            self._bands = self._bands.renewed(terms)
        size = holders * legs.shape[1]
        # Adding up each holder's amounts first is quicker if they are few, or if the loops are not compiled.
        adds_first = size <= _FEW_CELLS * legs.nnz and not (self._bands.tiers and loops.compiled)
        cache_key = self._bands, holders, adds_first
        if legs is not self._legs or cache_key != self._cache_key:
            self._legs, self._cache_key = legs, cache_key
            self._laid_out = (
                self._gathering(legs, owners, size)
                if adds_first
                else BandedEntries(self._bands, legs, holders, owners)
            )
        if isinstance(self._laid_out, BandedEntries):
            return _ScaledLegs(self._laid_out, legs, owners, factors)
        return DenseAmounts(self._bands, (self._laid_out @ factors).reshape(holders, -1))

    def _gathering(self, legs: csr_array, owners: Ints, size: int) -> csc_array:
        """Takes the legs' factors to the amount that each holder has at each of the bands' positions."""
        terms = legs.shape[1]
        cells = np.repeat(owners, np.diff(legs.indptr)) * terms + self._bands.positions(terms)[legs.indices]
        return csc_array((legs.data, cells.astype(np.int32), legs.indptr), shape=(size, len(owners)))


class _ScaledLegs(NamedTuple):
    entries: BandedEntries
    legs: csr_array
    owners: Ints
    factors: Floats

    def ladder(self, terms: TermValues, extras: Floats, holders: int) -> Floats:
        return self.entries.ladder(terms, extras, self.factors)

    def net(self, rows: Floats, holders: int) -> Floats:
        return np.array(
            [np.bincount(self.owners, row, holders) for row in net_rows(self.legs, rows) * self.factors]
        )
