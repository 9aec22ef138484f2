"""What every instrument must do."""

from datetime import date
from typing import Annotated, ClassVar, Protocol, Self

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

Figures = dict[str, float | str | None]


class Lookup(Protocol):
    """What `analytics` may ask of the market."""

    def worth(self, flows: Flows) -> float:
        """In the flows' own currency."""

    def price(self, quote: str) -> float: ...

    def rate_to_reporting(self, currency: str) -> float: ...


class Instrument(
    msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, gc=False, tag_field="kind"
):
    # The fields that size it, and if those must stay positive, the field and two values that give its side.
    sized_by: ClassVar[str]
    sides: ClassVar[tuple[str, str, str] | None] = None

    def own_curve(self, conventions: Conventions) -> str:
        """The curve of its index, or else the one that discounts it. Its own figures are in that currency."""
        for field in self.__struct_fields__:
            if isinstance(inner := getattr(self, field), Instrument):
                return inner.own_curve(conventions)
        return getattr(self, "index", None) or self.curves(conventions)[0]

    def curves(self, conventions: Conventions) -> list[str]:
        """Those that its terms name, so that a misspelt one can be refused."""
        return []

    def check(self, conventions: Conventions) -> None:
        """Raise `PricingError` if the terms could not be priced on any date."""
        raise NotImplementedError

    def resolve(self, context: Context) -> ResolvedTrade:
        """What is still to be paid. A flow that falls on the valuation date has been."""
        raise NotImplementedError

    def analytics(self, context: Context, pv: float, market: Lookup) -> Figures:
        """The product's own figures, such as a bond's yield, when it is worth `pv` in its own currency."""
        return {}

    def times(self, scale: float) -> Self:
        """So many of it. A negative number gives the other side."""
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


def check_period(start: date, end: date) -> None:
    check_range("start", start)
    check_range("end", end)
    if end <= start:
        raise PricingError(f"end {end} must be after start {start}")
