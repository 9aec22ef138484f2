"""Market conventions as data: the defaults, each of which a configuration can override or add to."""

from collections.abc import Mapping
from typing import Annotated, Literal, TypeVar

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from pricing.dates.calendar import Adjustment, Calendar, CalendarRules, calendar_for
from pricing.dates.day_count import BondDayCount, DayCount
from pricing.dates.schedule import Stub
from pricing.dates.tenor import months_per_period
from pricing.errors import PricingError, suggest
from pricing.terms import Block

Lag = Annotated[int, Meta(ge=0, le=20)]
Volatility = Annotated[float, Meta(gt=0, le=3)]


class Index(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """An overnight rate, or with `tenor` a term rate, and its swaps. The curve of its name projects it."""

    currency: str
    calendar: str
    payment_calendar: str | None = None
    basis: Literal[360, 365] = 360
    spot_lag: Lag = 2  # also how long before its period a term rate fixes
    payment_lag: Lag = 2
    frequency: str = "1Y"  # of the fixed leg, and of an overnight leg
    day_count: DayCount = "ACT/360"  # of the fixed leg
    adjustment: Adjustment = "modified_following"
    stub: Stub = "short_front"
    tenor: str | None = None
    discount: str | None = None  # the curve that discounts its swaps, if not its own
    basis_index: str | None = None  # its basis quotes are a spread over this one
    cap_frequency: str = "3M"  # of quoted caps on an overnight rate


class BondMarket(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The conventions of the bonds valued on the curve of this name."""

    currency: str
    calendar: str
    frequency: str = "6M"
    day_count: BondDayCount = "ACT/ACT ICMA"


class FutureContract(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A short-rate future. `point_value` is the money made on one lot when the price rises 1."""

    index: str
    months: Annotated[int, Meta(ge=1, le=12)]
    starts: Literal["first_day", "third_wednesday"]
    rate: Literal["average", "compound", "term"]
    point_value: Annotated[float, Meta(gt=0, le=1e9)]
    # Hull-White numbers for the convexity adjustment. With no volatility there is none.
    volatility: Annotated[float, Meta(ge=0, le=0.05)] = 0.0
    mean_reversion: Annotated[float, Meta(ge=1e-4, le=3)] = 0.03
    margined_options: bool = False  # their premium is margined too, so it is not discounted


class BondFutureContract(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A bond future: `face` is that of one lot, and `factor` the conversion factor's rule."""

    curve: str
    face: Annotated[float, Meta(gt=0, le=1e9)]
    factor: Literal["cme_months", "cme_quarters", "eurex"]
    delivery: Literal["last_business_day", "tenth"]
    notional_coupon: Annotated[float, Meta(gt=0, le=0.2)] = 0.06
    repo_curve: str | None = None  # finances the bond until delivery; by default its own curve does
    margined_options: bool = False


class ShortRateModel(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A model in which the rate r has volatility `volatility * (r + shift) ** beta`.

    What is left out is calibrated.
    """

    mean_reversion: Annotated[float, Meta(ge=-0.1, le=3)] | None = None
    volatility: Volatility | dict[str, Volatility] | None = None  # or by the tenor up to which each holds
    beta: Annotated[float, Meta(ge=0, le=1)] = 0.0
    shift: Annotated[float, Meta(ge=0, le=0.2)] = 0.0
    calibrate_to: tuple[str, ...] = ()
    steps: Annotated[int, Meta(ge=10, le=2000)] = 120


DEFAULT_BOND_MARKET = "UST"

_Convention = TypeVar("_Convention")

_CALENDARS = {
    # SOFR is not published on Good Friday, even in years when the bond market opens.
    "USD-SOFR": CalendarRules("XSIF", earlier_holidays="US", good_friday="closed"),
    "UST": CalendarRules("XSIF", earlier_holidays="US", good_friday="open_for_payrolls"),
    "TARGET": CalendarRules("XECB"),
    "London": CalendarRules("GB/ENG"),
}
_EURIBOR = Index("EUR", "TARGET", payment_lag=0, day_count="30/360", discount="EUR-ESTR")
_INDICES = {
    "USD-SOFR": Index("USD", "USD-SOFR"),
    "EUR-ESTR": Index("EUR", "TARGET", payment_lag=1),
    "EUR-EURIBOR3M": replace(_EURIBOR, tenor="3M", basis_index="EUR-ESTR"),
    "EUR-EURIBOR6M": replace(_EURIBOR, tenor="6M", basis_index="EUR-EURIBOR3M"),
    "GBP-SONIA": Index("GBP", "London", basis=365, spot_lag=0, payment_lag=0, day_count="ACT/365F"),
}
_BONDS = {"UST": BondMarket("USD", "UST"), "DBR": BondMarket("EUR", "TARGET", "1Y")}
_FUTURES = {
    "SR1": FutureContract("USD-SOFR", 1, "first_day", "average", 4167.0),
    "SR3": FutureContract("USD-SOFR", 3, "third_wednesday", "compound", 2500.0),
    "ER3": FutureContract("EUR-EURIBOR3M", 3, "third_wednesday", "term", 2500.0, margined_options=True),
    "SO3": FutureContract("GBP-SONIA", 3, "third_wednesday", "compound", 2500.0, margined_options=True),
}
_BOND_FUTURES = {
    "ZT": BondFutureContract("UST", 200_000, "cme_months", "last_business_day"),
    "ZF": BondFutureContract("UST", 100_000, "cme_months", "last_business_day"),
    **dict.fromkeys(
        ("ZN", "TN", "ZB", "UB"), BondFutureContract("UST", 100_000, "cme_quarters", "last_business_day")
    ),
    **dict.fromkeys(
        ("FGBS", "FGBM", "FGBL"), BondFutureContract("DBR", 100_000, "eurex", "tenth", margined_options=True)
    ),
}


class Conventions(msgspec.Struct, frozen=True):
    """All the conventions in force, by name."""

    calendars: dict[str, CalendarRules] = msgspec.field(default_factory=_CALENDARS.copy)
    indices: dict[str, Index] = msgspec.field(default_factory=_INDICES.copy)
    bonds: dict[str, BondMarket] = msgspec.field(default_factory=_BONDS.copy)
    futures: dict[str, FutureContract] = msgspec.field(default_factory=_FUTURES.copy)
    bond_futures: dict[str, BondFutureContract] = msgspec.field(default_factory=_BOND_FUTURES.copy)
    models: dict[str, ShortRateModel] = {}  # by discount curve
    rate_range: tuple[float, float] = (-0.10, 0.30)
    currency: str = "USD"  # for reporting, and of any curve that no convention names
    curve_currencies: dict[str, str] = {}

    def currency_of(self, curve: str) -> str:
        known = self.indices.get(curve) or self.bonds.get(curve)
        return known.currency if known else self.curve_currencies.get(curve, self.currency)

    def block(self, discount: str, forward: str | None = None) -> Block:
        return Block(discount, forward or discount, self.currency_of(discount))

    def swap_block(self, index: str) -> Block:
        return self.block(self.index(index).discount or index, index)

    def overnight_index(self, currency: str) -> str:
        """The currency's first overnight index, which discounts and settles its FX trades."""
        found = {
            index.currency: name for name, index in reversed(self.indices.items()) if index.tenor is None
        }
        return _look_up("currency", currency, found)

    def bond_future(self, name: str) -> BondFutureContract:
        return _look_up("contract", name, self.bond_futures)

    def calendar(self, name: str) -> Calendar:
        return calendar_for(_look_up("calendar", name, self.calendars))

    def index(self, name: str) -> Index:
        return _look_up("index", name, self.indices)

    def future(self, name: str) -> FutureContract:
        return _look_up("contract", name, self.futures)

    def bond_market(self, curve: str) -> BondMarket:
        return self.bonds.get(curve) or self.bonds[DEFAULT_BOND_MARKET]

    def curve_calendar(self, curve: str) -> Calendar:
        return self.calendar((self.indices.get(curve) or self.bond_market(curve)).calendar)

    def check(self) -> None:
        """Raise if one convention names another that does not exist, or that is in another currency."""
        for name, index in self.indices.items():
            self.calendar(index.calendar)
            self.calendar(index.payment_calendar or index.calendar)
            for frequency in (index.frequency, index.cap_frequency, index.tenor or "1Y"):
                months_per_period(frequency)
            if index.discount and (currency := self.currency_of(index.discount)) != index.currency:
                raise PricingError(
                    f"{name} is in {index.currency} but its discount {index.discount} is in {currency}; "
                    f'name another curve, or give [curves.{index.discount}] currency = "{index.currency}"'
                )
            if (other := index.basis_index) is not None and (
                self.index(other).currency != index.currency or other == name
            ):
                raise PricingError(f"the basis_index of {name} must be another index in {index.currency}")
        for market in self.bonds.values():
            self.calendar(market.calendar)
            months_per_period(market.frequency)
        for contract in self.futures.values():
            if (self.index(contract.index).tenor is None) == (contract.rate == "term"):
                raise PricingError(
                    f"a future on {contract.index} has the wrong rate; use term for a term index only"
                )
        for name, future in self.bond_futures.items():
            if self.currency_of(future.repo_curve or future.curve) != self.currency_of(future.curve):
                raise PricingError(
                    f"the repo_curve of {name} is in another currency than {future.curve}; change it"
                )

    def check_rate(self, name: str, rate: float) -> None:
        """Refuse a rate that is more likely a percentage than a decimal."""
        low, high = self.rate_range
        if not low <= rate <= high:
            remedy = (
                f"for {rate:g}% write {rate / 100:g}" if low <= rate / 100 <= high else "check the source"
            )
            raise PricingError(
                f"{name} {rate:g} would be {rate * 100:g}%, outside rate_range "
                f"({low * 100:g}% to {high * 100:g}%); rates are decimals: {remedy}"
            )

    def check_future_price(self, name: str, price: float) -> None:
        low, high = (100 - 100 * rate for rate in reversed(self.rate_range))
        if not low <= price <= high:
            raise PricingError(
                f"{name} {price:g} is outside {low:g} to {high:g}; a futures price is 100 less the rate "
                "in percent, such as 95.875"
            )


def _look_up(what: str, name: str, known: Mapping[str, _Convention]) -> _Convention:
    if name not in known:
        raise PricingError(f"{what} {name[:60]!r} is unknown; {suggest(name, known)}")
    return known[name]
