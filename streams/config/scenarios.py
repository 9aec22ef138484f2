"""The keys of `[var]` and `[[stress]]`."""

from datetime import date
from typing import Annotated, Literal

from msgspec import Meta, field

from pricing.dates.days import Day, check_range
from pricing.dates.tenor import parse_tenor
from pricing.errors import suggest
from pricing.market.spec import FX, PRICES
from pricing.statistics.basel import SHOCKS, SIZES, Shock, Sizes
from streams.config.base import CheckContext, Table, at, check_known, no_repeats
from streams.config.freshness import FRESHNESS
from streams.errors import InputError

VarMethod = Literal["historical", "scaled", "covariance", "monte-carlo"]
Estimator = Literal["rolling", "ewma", "garch", "pca-garch"]
Shift = Annotated[float, Meta(ge=-5000, le=5000)]
Percent = Annotated[float, Meta(gt=-100, le=1000)]
Size = Annotated[float, Meta(ge=0, le=5000)]

VOLATILITY = "volatility"
LEAST_CHANGES: dict[Estimator, int] = {"rolling": 20, "ewma": 20, "garch": 100, "pca-garch": 100}

_QUARTER = 92  # days, for which a GARCH fit lasts


class VarConfig(Table, frozen=True):
    """How VaR and expected shortfall are worked out."""

    confidence: Annotated[float, Meta(ge=0.5, lt=1)] = 0.99
    window: Annotated[int, Meta(ge=1, le=20_000)] = 500
    method: VarMethod = "historical"
    also: tuple[VarMethod, ...] = ()
    estimator: Estimator = "ewma"
    rolling_days: Annotated[int, Meta(ge=2, le=20_000)] = 60
    decay: Annotated[float, Meta(ge=0.5, lt=1)] = 0.94
    components: Annotated[int, Meta(ge=1, le=50)] = 3
    paths: Annotated[int, Meta(ge=100, le=100_000)] = 2000
    seed: Annotated[int, Meta(ge=0)] = 0

    @property
    def methods(self) -> tuple[VarMethod, ...]:
        """The main one first."""
        return tuple(dict.fromkeys((self.method, *self.also)))

    @property
    def closes_kept(self) -> int:
        """How many closes to keep: the window, the one that GARCH was last fitted to, and some for gaps."""
        return self.window + 1 + _QUARTER + max(self.window // 20, 10)

    def check(self, context: CheckContext) -> None:
        if self.methods != ("historical",) and self.window < (least := LEAST_CHANGES[self.estimator]):
            raise InputError(
                f"window {self.window} is too short for {self.estimator} volatilities; use {least} or more"
            )
        if "monte-carlo" in self.methods and round(self.paths * (1 - self.confidence), 6) < 5:
            raise InputError(
                f"{self.paths} paths leave fewer than 5 beyond a confidence of {self.confidence:g}; use more"
            )


class Stress(Table, frozen=True):
    """A stress scenario: the sum of the shifts, the Basel shock and the range of history that it gives."""

    id: Annotated[str, Meta(min_length=1)]
    shift_bp: Shift | dict[str, Shift | dict[str, Shift]] | None = None
    volatility_percent: Percent | None = None
    fx_percent: Percent | dict[str, Percent] | None = None
    basel: Literal[Shock, "all"] | None = None
    basel_year: Literal[2016, 2024] = 2024
    basel_bp: dict[str, tuple[Size, Size, Size]] = {}
    start: date | None = field(default=None, name="from")
    end: date | None = field(default=None, name="to")

    @property
    def scenarios(self) -> dict[str, Shock | None]:
        """The ids under which it is reported, each with its Basel shock."""
        if self.basel == "all":
            return {f"{self.id}-{shock}": shock for shock in SHOCKS}
        return {self.id: self.basel}

    @property
    def days_kept(self) -> frozenset[Day]:
        """The dates whose closes it may need, however old they are."""
        ends = [end.toordinal() for end in (self.start, self.end) if end is not None]
        return frozenset(end - back for end in ends for back in range(FRESHNESS.history_gap_days + 1))

    def sizes(self, currency: str) -> Sizes:
        if currency not in self.basel_bp and currency not in SIZES:
            raise InputError(
                f"the Basel standard has no sizes for {currency}; give the parallel, short and long ones, "
                f"like basel_bp = {{ {currency} = [200, 300, 150] }}"
            )
        return self.basel_bp.get(currency) or SIZES[currency][self.basel_year]

    def check(self, context: CheckContext) -> None:
        parts = (self.shift_bp, self.volatility_percent, self.fx_percent, self.basel, self.start, self.end)
        if all(part is None or part == {} for part in parts):
            raise InputError(
                "it moves nothing; give shift_bp, volatility_percent, fx_percent, basel, or from and to"
            )
        no_repeats((name for name in context.stress_ids if name in self.scenarios), "id")
        if isinstance(self.shift_bp, dict):
            with at("shift_bp"):
                _check_shifts(self.shift_bp, context)
        if self.volatility_percent is not None and not context.columns.vega:
            raise InputError("no volatility is configured for volatility_percent to move; remove it")
        if self.fx_percent is not None and not context.spec.fx_paths:
            raise InputError("no exchange rate is configured for fx_percent to move; remove it")
        for currency in self.fx_percent if isinstance(self.fx_percent, dict) else ():
            check_known("fx_percent: the foreign currency", currency, context.spec.fx_paths)
        self._check_basel(context)
        self._check_dates()

    def _check_basel(self, context: CheckContext) -> None:
        if self.basel is None and (self.basel_bp or self.basel_year != 2024):
            raise InputError('basel_bp and basel_year size a Basel shock; add one, like basel = "all"')
        currencies = [context.conventions.currency_of(curve) for curve in context.spec.curves]
        for currency in self.basel_bp:
            check_known("basel_bp: the currency", currency, currencies)
        for currency in currencies if self.basel else ():
            self.sizes(currency)

    def _check_dates(self) -> None:
        if (self.start is None) != (self.end is None):
            raise InputError("a range of history needs both from and to; add the other")
        if self.start is not None and self.end is not None:
            check_range("from", self.start)
            check_range("to", self.end)
            if self.start >= self.end:
                raise InputError(f"from {self.start} is not before to {self.end}; correct one")


def is_tenor(key: str) -> bool:
    return key[:1].isdigit() and key[-1] in "DWMY"


def _check_shifts(table: dict[str, float | dict[str, float]], context: CheckContext) -> None:
    spec, vega = context.spec, context.columns.vega
    quotes = [*(name for name, quote in spec.quotes.items() if quote.group not in (FX, PRICES)), *vega]
    if VOLATILITY in table and not vega:
        raise InputError("no volatility is configured for it to move; remove volatility")
    for key, shift in table.items():
        if key in spec.curves or key == VOLATILITY:
            if isinstance(shift, dict):
                with at(key):
                    _check_tenors(list(shift))
        elif key not in quotes and not is_tenor(key):
            remedy = suggest(key, [*spec.curves, VOLATILITY, *quotes])
            raise InputError(f"{key[:60]!r} is no curve, tenor or quote; {remedy}")
        elif isinstance(shift, dict):
            raise InputError(f"{key} takes a number; only a curve or volatility takes a table by tenor")
    if tenors := [key for key in table if key not in spec.groups and key not in quotes and is_tenor(key)]:
        _check_tenors(tenors)


def _check_tenors(tenors: list[str]) -> None:
    no_repeats((parse_tenor(tenor).years for tenor in tenors), "the tenor of this many years,")
    if len(tenors) < 2:
        raise InputError(
            "shifts run straight between tenors and flat beyond them, so give at least two, "
            "like { 2Y = 0, 10Y = 50 }; to move one quote alone, give its name"
        )
