"""What the configuration's tables share: their base class, and checks that raise `InputError`."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Protocol

import msgspec
from msgspec import Meta

from pricing.conventions import Conventions
from pricing.curves.quotes import Quote
from pricing.errors import PricingError, suggest
from pricing.market.spec import MarketSpec
from pricing.risk.columns import Columns
from streams.errors import InputError
from streams.events.books import path_fault

Positive = Annotated[float, Meta(gt=0, le=1e18)]
Bound = Annotated[float, Meta(ge=-1e18, le=1e18)]
Fraction = Annotated[float, Meta(ge=0, lt=1)]
Years = Annotated[float, Meta(ge=0.05, le=100)]


class Table(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A table of the configuration. It refuses unknown keys."""


class CheckContext(Protocol):
    """What a table's check may refer to outside that table. `Settings` provides it."""

    spec: MarketSpec
    conventions: Conventions
    columns: Columns
    stress_ids: list[str]
    has_var: bool

    @property
    def quotes(self) -> Mapping[str, Quote]: ...

    def book_path(self, book: str) -> str: ...


@contextmanager
def at(place: str) -> Iterator[None]:
    """Puts the place before the message of any error."""
    try:
        yield
    except (InputError, PricingError) as error:
        raise InputError(f"{place}: {error}") from None


def check_known(what: str, name: str, known: Iterable[str]) -> None:
    if name not in known:
        raise InputError(f"{what} {name!r} is not configured; {suggest(name, known)}")


def check_path(path: str) -> None:
    if fault := path_fault(path):
        raise InputError(fault)


def no_repeats(values: Iterable[object], what: str) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise InputError(f"{what} {value!r} appears {count} times; keep one")
