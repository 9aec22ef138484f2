"""The base class of every instrument: its terms' bounds, its methods, and how a blotter writes it."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, ClassVar, Literal, NamedTuple, Protocol, Self

import msgspec
from msgspec import Meta

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.days import check_range
from pricing.errors import PricingError
from pricing.instruments.resolved import ResolvedTrade
from pricing.terms import Flows

# Above this, netting a trade in and out again could leave a residue of more than a cent.
MAX_AMOUNT = 1e13

Amount = Annotated[float, Meta(ge=-MAX_AMOUNT, le=MAX_AMOUNT)]
Notional = Annotated[float, Meta(gt=0, le=MAX_AMOUNT)]
Notionals = tuple[Annotated[float, Meta(ge=0, le=MAX_AMOUNT)], ...]
Lots = Annotated[float, Meta(ge=-1e7, le=1e7)]
BondPrice = Annotated[float, Meta(ge=2, le=1000)]  # per 100 of face; the floor catches a price per 1

Analytics = dict[str, float | str | None]  # a product's own figures, by name

# What a number is, which says the units that it may be written in.
Quantity = Literal[
    "rate", "spread", "volatility", "price", "futures_price", "amount", "face", "count", "other"
]

BOUGHT, SOLD = "b buy buyer bought purchase l long", "s sell seller sold sale short"
FIXED_SIDES = {
    "pay": "p payer paid pays pay_fixed pay_fix fixed_payer receive_float receive_floating rec_float",
    "receive": "r rec rcv recv receiver received receives receive_fixed rec_fixed rcv_fixed rec_fix "
    "fixed_receiver pay_float pay_floating",
}


class MarketView(Protocol):
    """The part of the market that `analytics` may use."""

    def worth(self, flows: Flows) -> float:
        """The present value, in the flows' own currency."""

    def price(self, quote: str) -> float: ...

    def rate_to_reporting(self, currency: str) -> float: ...


class BlotterFormat(NamedTuple):
    """How a table of trades may write a product, besides its tag and each field under the field's name.

    Spaces separate the words of a list. Letter case and punctuation make no difference to a word.
    """

    names: str = ""  # other words for its kind
    sided_names: Mapping[str, str] = {}  # those that imply a side, and that side
    words: Mapping[str, Mapping[str, str]] = {}  # by field and value, other words for that value
    columns: Mapping[str, str] = {}  # by field, the columns that may give it, best first
    quantities: Mapping[str, Quantity] = {}  # by field; a name that no other product has is a rate by default
    ignores: str = ""  # columns that a row may fill although it has no such field
    is_short_dated: bool = False  # so 24/07/22 to 29/07/22 is five days, and not five years


class Instrument(
    msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, gc=False, tag_field="kind"
):
    """A product's terms, which it checks and resolves into cash flows. Its tag is a trade's `kind`."""

    sized_by: ClassVar[str]  # the fields that scale with its size, like "notional notionals" or "swap"
    # The field that gives its side, and its two values. With none, a negative size is a short.
    sides: ClassVar[tuple[str, str, str] | None] = None
    blotter: ClassVar[BlotterFormat] = BlotterFormat()

    @classmethod
    def size_field(cls) -> str:
        """The main one of the fields that scale with its size."""
        return cls.sized_by.partition(" ")[0]

    def own_curve(self, conventions: Conventions) -> str:
        """The curve of its index, or else the one that discounts it. Its own figures are in that currency."""
        if (underlying := self._underlying()) is not None:
            return underlying.own_curve(conventions)
        return getattr(self, "index", None) or self.curves(conventions)[0]

    def curves(self, conventions: Conventions) -> list[str]:
        """The curves that its terms name, so that a misspelt one can be refused."""
        if (underlying := self._underlying()) is not None:
            return underlying.curves(conventions)
        return [] if (curve := getattr(self, "curve", None)) is None else [curve]

    def check(self, conventions: Conventions) -> None:
        """Raise `PricingError` if the terms could not be priced on any date."""
        raise NotImplementedError

    def resolve(self, context: Context) -> ResolvedTrade:
        """What is still to be paid. A flow that falls on the valuation date counts as paid."""
        raise NotImplementedError

    def analytics(self, context: Context, pv: float, market: MarketView) -> Analytics:
        """The product's own figures, such as a bond's yield, when it is worth `pv` in its own currency."""
        return {}

    def gross_notional(self, conventions: Conventions) -> tuple[float, str]:
        """Its size as an amount of money, whichever its side, and the currency of that."""
        if (underlying := self._underlying()) is not None:
            return underlying.gross_notional(conventions)
        size = getattr(self, self.size_field())
        return abs(size) * self.notional_per_unit(conventions), conventions.currency_of(
            self.own_curve(conventions)
        )

    def notional_per_unit(self, conventions: Conventions) -> float:
        """For a product that is sized in lots, that of one lot."""
        return 1.0

    def times(self, scale: float) -> Self:
        """The same trade at `scale` times the size. A negative scale gives the other side."""
        changes: dict[str, object] = {}
        if self.sides is not None and scale < 0:
            field, one, other = self.sides
            changes[field], scale = other if getattr(self, field) == one else one, -scale
        for field in self.sized_by.split():
            size = getattr(self, field)
            if isinstance(size, Instrument):
                changes[field] = size.times(scale)
            elif size is not None:
                changes[field] = (
                    tuple(scale * part for part in size) if isinstance(size, tuple) else scale * size
                )
        return msgspec.structs.replace(self, **changes)

    def _underlying(self) -> "Instrument | None":
        main = getattr(self, self.size_field())
        return main if isinstance(main, Instrument) else None


def check_period(start: date, end: date) -> None:
    check_range("start", start)
    check_range("end", end)
    if end <= start:
        raise PricingError(f"end {end} must be after start {start}")
