"""Exchanges of one currency for another: forwards, which spot trades are too, and swaps."""

from datetime import date
from typing import Annotated, Literal

from msgspec import Meta
from msgspec.structs import replace

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.days import Day, check_range
from pricing.errors import PricingError
from pricing.instruments.base import (
    BOUGHT,
    SOLD,
    Analytics,
    BlotterFormat,
    Instrument,
    MarketView,
    Notional,
    check_period,
)
from pricing.instruments.resolved import ResolvedTrade, with_carry
from pricing.terms import Block, Flows, payment

Pair = Annotated[str, Meta(pattern="^[A-Z]{6}$")]
ExchangeRate = Annotated[float, Meta(gt=0, le=1e6)]

_SIDES = {"side": {"buy": BOUGHT, "sell": SOLD}}
_NEXT_DAY_PAIRS = [{"USD", other} for other in ("CAD", "PHP", "RUB", "TRY")]  # all others take two


def spot_day(conventions: Conventions, currency: str, today: Day) -> Day:
    """The spot date against the reporting currency. A dollar holiday before it causes no delay."""
    pair = currency, conventions.currency
    calendars = {name: conventions.curve_calendar(conventions.overnight_index(name)) for name in pair}
    counted = [calendar for name, calendar in calendars.items() if name != "USD"]
    lag = 1 if set(pair) in _NEXT_DAY_PAIRS else 2
    day = max(calendar.advance(today, lag) for calendar in counted)
    while not all(calendar.is_business_day(day) for calendar in calendars.values()):
        day += 1
    return day


class FxForward(Instrument, frozen=True, tag="fx_forward"):
    """An FX forward or spot: `notional` of the pair's first currency, dealt at `rate` in the second."""

    pair: Pair
    side: Literal["buy", "sell"]
    notional: Notional
    rate: ExchangeRate
    date: date
    discount: tuple[str, str] | None = None  # each currency's curve; by default its overnight index's

    sized_by = "notional"
    sides = "side", "buy", "sell"
    blotter = BlotterFormat("fx_fwd", words=_SIDES, quantities={"rate": "other"})

    def curves(self, conventions: Conventions) -> list[str]:
        return list(self.discount or map(conventions.overnight_index, (self.pair[:3], self.pair[3:])))

    def check(self, conventions: Conventions) -> None:
        check_range("date", self.date)
        currencies = [self.pair[:3], self.pair[3:]]
        if currencies[0] == currencies[1]:
            raise PricingError(f"pair {self.pair} has one currency; write one like EURUSD")
        for currency in (*currencies, conventions.currency):
            conventions.overnight_index(currency)
        if list(map(conventions.currency_of, self.curves(conventions))) != currencies:
            raise PricingError(
                f"discount must name a curve in each of {' and '.join(currencies)}, in that order"
            )

    def resolve(self, context: Context) -> ResolvedTrade:
        if self.date.toordinal() <= context.today:
            return ResolvedTrade()
        return with_carry(*(self._legs(context, day) for day in (context.today, context.next_day)))

    def analytics(self, context: Context, pv: float, market: MarketView) -> Analytics:
        first, second = (
            market.worth(leg) * market.rate_to_reporting(leg.block.currency)
            for leg in self._legs(context, context.today)
        )
        return {"forward": -self.rate * first / second}

    def _legs(self, context: Context, today: Day) -> list[Flows]:
        """A spot rate converts on the spot date, so a foreign amount is discounted to then on its curve."""
        conventions, day = context.conventions, self.date.toordinal()
        bought = self.notional if self.side == "buy" else -self.notional
        curves, legs = self.curves(conventions), []
        ours = [curve for curve in curves if conventions.currency_of(curve) == conventions.currency]
        home = ours[0] if ours else conventions.overnight_index(conventions.currency)
        for curve, amount in zip(curves, (bought, -bought * self.rate), strict=True):
            currency, term = conventions.currency_of(curve), payment(day)
            if curve != home and day > today:  # once delivered it is cash, which counts at the spot rate
                spot = spot_day(conventions, currency, today)
                term = spot, day, spot, ()
            legs.append(Flows(Block(home, curve, currency), (term, amount)))
        return legs


class FxSwap(Instrument, frozen=True, tag="fx_swap"):
    """An FX swap: `side` deals the first currency at `rate` on `start`, and back at `far_rate` on `end`."""

    pair: Pair
    side: Literal["buy", "sell"]
    notional: Notional
    start: date
    end: date
    rate: ExchangeRate
    far_rate: ExchangeRate
    discount: tuple[str, str] | None = None

    sized_by = "notional"
    sides = "side", "buy", "sell"
    blotter = BlotterFormat(
        words=_SIDES,
        columns={"start": "start settle"},
        quantities={"rate": "other", "far_rate": "other"},
        is_short_dated=True,
    )

    def curves(self, conventions: Conventions) -> list[str]:
        return self._legs()[0].curves(conventions)

    def check(self, conventions: Conventions) -> None:
        check_period(self.start, self.end)
        if not 0.25 < self.far_rate / self.rate < 4:
            raise PricingError(
                f"far_rate {self.far_rate:g} is far from rate; give the outright rate, not points"
            )
        self._legs()[0].check(conventions)

    def resolve(self, context: Context) -> ResolvedTrade:
        near, far = (leg.resolve(context) for leg in self._legs())
        return ResolvedTrade([*near.flows, *far.flows], [*near.carry, *far.carry])

    def _legs(self) -> tuple[FxForward, FxForward]:
        near = FxForward(self.pair, self.side, self.notional, self.rate, self.start, self.discount)
        return near, replace(near, rate=self.far_rate, date=self.end).times(-1)
