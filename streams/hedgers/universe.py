"""The hedge instruments that can be dealt now, with the risk and the cost of one lot of each."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from pricing.arrays import Floats
from pricing.errors import PricingError
from pricing.instruments.kinds import AnyInstrument
from pricing.instruments.resolved import ResolvedTrade
from pricing.market.market import Market
from pricing.market.spec import FxQuote, MarketSpec
from pricing.risk.columns import DV01, PV, VEGA
from pricing.risk.dealing import deal
from pricing.risk.portfolio import value_each
from pricing.risk.position import needs, why_unpriced
from streams.config.hedges import HedgeInstrument
from streams.config.settings import Settings

_FUNDED = 0.2  # of its notional: what a lot must be worth to count as an investment
_NOISE = 1e-9  # of an instrument's largest figure: a sensitivity below this is rounding, and no way to hedge


class HedgeUniverse:
    """A rule's instruments that are available, in one order. A positive lot receives fixed, or buys.

    An instrument is unavailable if it needs one of the `shunned` inputs, or lacks a `wanted` column.
    """

    def __init__(
        self,
        settings: Settings,
        market: Market,
        listed: Sequence[HedgeInstrument],
        shunned: frozenset[str],
        wanted: Sequence[int],
    ) -> None:
        self._settings, self._market = settings, market
        lots: list[tuple[HedgeInstrument, AnyInstrument, ResolvedTrade]] = []
        for choice in listed:
            with suppress(PricingError):
                trade = resolve(lot := self._deal(choice, 1), market)
                if shunned.isdisjoint(needs(trade, market)):
                    lots.append((choice, lot, trade))
        try:
            rows = value_each([trade for *_, trade in lots], market, settings.columns)
        except PricingError:  # a tree cannot be fitted
            lots = [lot for lot in lots if not lot[2].right]
            rows = value_each([trade for *_, trade in lots], market, settings.columns)
        usable = [n for n, row in enumerate(rows) if row.any() and np.isfinite(row[list(wanted)]).all()]
        self.choices = [lots[n][0] for n in usable]
        self.labels = [choice.label for choice in self.choices]
        self.at_mid, self.resolved = [lots[n][1] for n in usable], [lots[n][2] for n in usable]
        self.per_lot: Floats = rows[usable]  # a row of risk for each
        largest = np.nanmax(np.abs(self.per_lot[:, PV + 1 :]), axis=1, keepdims=True)
        self.per_lot[np.abs(self.per_lot) < _NOISE * largest] = 0.0
        self.costs: Floats = np.array([*map(self._cost, self.choices, self.per_lot)], float)
        self.unavailable = [choice.label for choice in listed if choice not in self.choices]

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The fewest and the most lots of each."""
        return (
            np.array([choice.min_lots for choice in self.choices], float),
            np.array([choice.max_lots for choice in self.choices], float),
        )

    def notionals(self) -> Floats:
        """Of one lot of each, in the reporting currency."""
        sizes = (lot.gross_notional(self._settings.conventions) for lot in self.at_mid)
        return np.array([amount * self._market.fx[currency] for amount, currency in sizes])

    def invested(self) -> Floats:
        """The value of one lot of each, or zero if it is a swap, a future or an option."""
        values = self.per_lot[:, PV]
        return np.where(np.abs(values) >= _FUNDED * self.notionals(), values, 0.0)

    def outright(self) -> NDArray[np.bool_]:
        """Which are no spread. A basis swap or FX forward has only the dv01 that its curves do not cancel."""
        by_quote = self.per_lot[:, self._settings.columns.quotes]
        by_curve = [by_quote[:, curve.places].sum(axis=1) for curve in self._market.curves.values()]
        return np.asarray(np.abs(self.per_lot[:, DV01]) > np.abs(by_curve).max(axis=0, initial=0.0) / 2)

    def dealt(self, lots: Sequence[int]) -> list[AnyInstrument]:
        """At mid, less the cost where the trade's terms can carry it."""
        return [
            self._deal(choice, size, choice.cost_bp if choice.cost is None else 0.0)
            for choice, size in zip(self.choices, lots, strict=True)
            if size
        ]

    def _deal(self, choice: HedgeInstrument, lots: int, give_bp: float = 0.0) -> AnyInstrument:
        if choice.instrument is not None:
            return choice.instrument.times(lots)
        quote = self._settings.quotes[str(choice.quote)]
        return deal(quote, lots * (choice.lot or quote.lot), self._market, give_bp)

    def _cost(self, choice: HedgeInstrument, row: Floats) -> float:
        """A basis point of whatever it is quoted in."""
        if choice.cost is not None:
            return choice.cost
        columns, quote = self._settings.columns, self._settings.quotes.get(choice.quote or "")
        if isinstance(quote, FxQuote):
            return choice.cost_bp * float(np.abs(row[list(columns.fx_delta.values())]).max()) / 100
        by_rate = row[columns.basis_delta.get(choice.quote or "", DV01)]
        return choice.cost_bp * float(abs(row[VEGA] or by_rate))


def resolve(instrument: AnyInstrument, market: Market) -> ResolvedTrade:
    """Resolves the instrument, or raises if the market lacks something that it needs."""
    assert market.context is not None
    trade = instrument.resolve(market.context)
    if reason := why_unpriced(trade, market):
        raise PricingError(reason)
    return trade


def is_absent(name: str, spec: MarketSpec, market: Market) -> bool:
    """Whether it is a quote that plays no part in this market, so that risk to it reads as zero."""
    return name in market.left_out or any(
        group in market.missing or name not in market.values.get(group, {})
        for group, quotes in spec.groups.items()
        for quote in quotes
        if quote.name == name
    )
