"""Absent quotes that the others do not pin down, and the market with values implied for them.

A book's deltas on that market show how much of its risk lies where nothing is quoted.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from pricing.context import Context
from pricing.curves.quotes import Equation
from pricing.errors import PricingError
from pricing.market.builder import MarketBuilder
from pricing.market.implied import implied_quote, implied_volatilities, log_discounts
from pricing.market.market import Market
from pricing.market.spec import MarketSpec
from pricing.models.vol_quotes import CapQuote, SwaptionQuote, VolQuote

# A curve's quote is pinned by live ones on both sides that are no further apart than either of these.
_NARROW_DAYS, _NARROW_RATIO = 370, 2.55


class Gaps:
    """Finds the quotes that are not pinned down. The answer is cached while the same quotes are live."""

    def __init__(self, spec: MarketSpec) -> None:
        self._spec, self._builder = spec, MarketBuilder(spec)
        self._cache_key: object = None
        self._quotes: tuple[str, ...] = ()
        self._equations: dict[str, Equation] = {}

    def of(self, market: Market) -> tuple[str, ...]:
        """The same object for as long as the answer stands."""
        if (context := market.context) is None or sum(map(len, market.values.values())) == len(
            self._spec.quotes
        ):
            return ()
        key = context, [values.keys() for values in market.values.values()], market.inputs.keys()
        if key != self._cache_key:
            self._cache_key, self._equations = key, dict(self._on_curves(market, context))
            self._quotes = (*self._equations, *self._on_surfaces(market))
        return self._quotes

    def filled(self, market: Market) -> Market:
        """The market with each such quote at the value that the rest imply for it."""
        context = market.context
        assert context is not None
        absent, values = self.of(market), {group: dict(known) for group, known in market.values.items()}
        discounting = {name: log_discounts(curve) for name, curve in market.curves.items()}
        for quote in self._spec.curve_quotes:
            if (equation := self._equations.get(quote.name)) is not None:
                with suppress(PricingError):
                    values[quote.group][quote.name] = implied_quote(
                        quote, equation, context.today, discounting
                    )
        for group, listed in self._spec.vols.items():
            if any(quote.name in absent for quote in listed):
                with suppress(PricingError):
                    implied = implied_volatilities(listed, market.values[group], context, market.curves)
                    values[group] |= {name: value for name, value in implied.items() if name in absent}
        self._builder.adopt(context)
        return self._builder.build(context.today, values, context.fixings, market.time, market.values)

    def _on_curves(self, market: Market, context: Context) -> Iterator[tuple[str, Equation]]:
        for name, curve in market.curves.items():
            live = [node - context.today for node in curve.grid.nodes.tolist()]
            for quote in self._spec.curves[name].quotes:
                with suppress(PricingError):
                    if quote.name in market.values[name] or not (
                        equation := quote.equation(context.today, context)
                    ):
                        continue
                    own = equation.node - context.today
                    below = max((days for days in live if days <= own), default=0)
                    above = min((days for days in live if days >= own), default=None)
                    if above is None:
                        is_pinned = own <= 1.1 * below
                    else:
                        is_pinned = above - below <= _NARROW_DAYS or above <= _NARROW_RATIO * below
                    if not is_pinned:
                        yield quote.name, equation

    def _on_surfaces(self, market: Market) -> Iterator[str]:
        for group, listed in self._spec.vols.items():
            if group in market.inputs:
                live = [_point(quote) for quote in listed if quote.name in market.values[group]]
                absent = (quote for quote in listed if quote.name not in market.values[group])
                yield from (quote.name for quote in absent if not _is_between(_point(quote), live))


def _point(quote: VolQuote) -> tuple[float, ...]:
    if isinstance(quote, SwaptionQuote):
        return quote.expiry.years, quote.tenor.years, quote.offset
    assert isinstance(quote, CapQuote)
    return quote.tenor.years, quote.strike or 0.0


def _is_between(point: tuple[float, ...], live: Sequence[tuple[float, ...]]) -> bool:
    """Whether there are live quotes on both sides of it, along some one axis."""
    for axis, own in enumerate(point):
        rest = point[:axis] + point[axis + 1 :]
        line = [other[axis] for other in live if other[:axis] + other[axis + 1 :] == rest]
        if line and min(line) < own < max(line):
            return True
    return False
