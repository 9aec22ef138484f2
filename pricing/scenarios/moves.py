"""Scenarios as changes of quotes, in the units that risk is reported in.

- A curve quote: basis points of rate. That is the yield of a bond price, and 100 less a future's price.
- A normal volatility, or a configured model's (`UST.MODEL`): basis points.
- A lognormal volatility: basis points of normal volatility at a rate of 4%, so that 4 bp is one point.
- An exchange rate: percent of itself.
- A price in `[prices]` has no move of its own. What is marked to it follows its curve, as its deltas assume.
"""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from pricing.arrays import BP, Floats
from pricing.context import Context
from pricing.curves.quotes import BondPriceQuote, Quote, QuotedBond
from pricing.market.market import Market
from pricing.market.spec import FX, FxQuote
from pricing.models.vol_quotes import CapQuote, SwaptionQuote, VolQuote
from pricing.risk.columns import Columns
from pricing.risk.dealing import at_the_money


class QuoteMoves(NamedTuple):
    """Scenarios, as rows of `changes` by `quotes`. An unnamed quote stays; one absent today is ignored."""

    quotes: tuple[str, ...]
    changes: Floats

    def of(self, names: Sequence[str]) -> Floats:
        """Scenarios by `names`."""
        place = {name: column for column, name in enumerate(self.quotes)}
        padded = np.hstack([self.changes, np.zeros((len(self.changes), 1))])
        return padded[:, [place.get(name, -1) for name in names]]


def change_between(
    quote: Quote, before: float, after: float, contexts: tuple[Context, Context] | None = None
) -> float:
    """A quote's move. A curve's bond price needs the `contexts` of both dates, for its yields."""
    if isinstance(quote, FxQuote):
        return 100 * (after / before - 1)
    if isinstance(quote, BondPriceQuote):
        then, now = contexts or (None, None)
        return (QuotedBond(quote, now).rate(after) - QuotedBond(quote, then).rate(before)) / BP
    return (quote.rate(after) - quote.rate(before)) / BP


def moved(quote: Quote, value: float, change: float, context: Context | None = None) -> float:
    """The inverse of `change_between`. A curve's bond price needs the `context` of its date."""
    if isinstance(quote, FxQuote):
        return value * (1 + change / 100)
    if isinstance(quote, BondPriceQuote):
        bond = QuotedBond(quote, context)
        return bond.price(bond.rate(value) + change * BP)
    return value + change * per_unit(quote)


def per_unit(quote: Quote) -> float:
    """What one unit of change adds to a quote whose rate is linear in it."""
    return BP / (quote.rate(1.0) - quote.rate(0.0))


def loadings(moves: QuoteMoves, market: Market, columns: Columns) -> Floats:
    """Columns by scenarios, such that `row @ loadings` is the first-order P&L of a row of risk.

    Only deltas, basis deltas, vegas by quote and FX deltas have any. A row's theta may be NaN: clear it.
    """
    spec, result = columns.spec, np.zeros((columns.width, len(moves.changes)))
    result[columns.quotes] = moves.of(list(columns.place)).T
    for (name, column), change in zip(columns.vega.items(), moves.of(list(columns.vega)).T, strict=True):
        result[column] = change
        if isinstance(quote := spec.quotes.get(name), VolQuote) and change.any():
            result[column] *= _normal_per_unit(quote, market)
    for currency, path in spec.fx_paths.items():
        names, powers = zip(*path, strict=True)
        if all(name in market.values.get(FX, {}) for name in names):
            result[columns.fx_delta[currency]] = moves.of(names) @ np.array(powers, dtype=float)
    return result


def _normal_per_unit(quote: VolQuote, market: Market) -> float:
    """A unit move in bp of normal volatility, taking the quote's rate for that of the option held."""
    curves = () if market.context is None else market.context.conventions.swap_block(quote.index)[:2]
    if quote.shift is None or not curves or any(name not in market.curves for name in curves):
        return 1.0
    assert isinstance(quote, SwaptionQuote | CapQuote)
    forward = at_the_money(quote, market)
    if isinstance(quote, SwaptionQuote):
        strike = forward + quote.offset
    else:
        strike = forward if quote.strike is None else quote.strike
    return per_unit(quote) / BP * sqrt(max(forward + quote.shift, 1e-6) * max(strike + quote.shift, 1e-6))
