"""The order of the figures in a row of risk. Rows add: across trades, books and shards."""

from collections.abc import Iterable, Sequence
from copy import copy
from itertools import combinations_with_replacement, count

import numpy as np

from pricing.arrays import Floats
from pricing.curves.term_pricer import KeyRates
from pricing.market.spec import MarketSpec
from pricing.models.calibration import own_volatility

PV, DV01, GAMMA, VEGA, THETA = range(5)
TOTALS = {"pv": PV, "dv01": DV01, "gamma": GAMMA, "vega": VEGA, "theta": THETA}

Pair = tuple[str, str]


class Columns:
    """A row's layout: totals; key rates; curve quotes; currencies; volatilities; cross-gammas of `pairs`."""

    def __init__(self, spec: MarketSpec, keys: KeyRates = KeyRates(), pairs: Sequence[Pair] = ()) -> None:  # noqa: B008
        self.spec, self.keys = spec, keys
        numbers = count(len(TOTALS))
        self.key_rate = _number(keys.tenors, numbers)
        by_quote = _number((quote.name for quote in spec.curve_quotes), numbers)
        self.fx_delta = _number(spec.fx_paths, numbers)
        vols = [quote.name for quotes in spec.vols.values() for quote in quotes]
        self.vega = _number(
            [*vols, *(own_volatility(curve) for curve, fitted in spec.targets.items() if not fitted)], numbers
        )
        self.cross_gamma = {pair: next(numbers) for pair in dict.fromkeys(pairs)}
        self.width = next(numbers)

        self.delta = {q.name: by_quote[q.name] for q in spec.curve_quotes if not q.is_spread}
        self.basis_delta = {q.name: by_quote[q.name] for q in spec.curve_quotes if q.is_spread}
        self.key_rates = slice(len(TOTALS), len(TOTALS) + len(self.key_rate))
        self.quotes = slice(self.key_rates.stop, self.key_rates.stop + len(by_quote))
        self.place = {name: column - self.quotes.start for name, column in by_quote.items()}
        self.parallel = np.array([[0.0 if quote.is_spread else 1.0] for quote in spec.curve_quotes]).reshape(
            -1, 1
        )

    def along(self, move: Floats) -> "Columns":
        """The same, but `dv01` and `gamma` are along this move of the curve quotes, not a parallel one."""
        columns = copy(self)
        columns.parallel = move[:, None]
        return columns

    def with_every_pair(self) -> "Columns":
        """These columns, then the rest of the cross-gamma matrix."""
        return self.with_pairs([*self.cross_gamma, *combinations_with_replacement(self.delta, 2)])

    def with_pairs(self, pairs: Sequence[Pair]) -> "Columns":
        return Columns(self.spec, self.keys, pairs)


def _number(names: Iterable[str], numbers: "count[int]") -> dict[str, int]:
    return {name: next(numbers) for name in names}
