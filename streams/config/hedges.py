"""The keys of `[[hedges]]`: the rule, its instruments, and each hedging method's own table."""

import datetime
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Literal

from msgspec import Meta
from msgspec.structs import replace

from pricing.dates.tenor import parse_tenor
from pricing.instruments.kinds import AnyInstrument
from pricing.market.spec import PRICES
from streams.config.base import (
    Bound,
    CheckContext,
    Fraction,
    Positive,
    Table,
    at,
    check_known,
    check_path,
    no_repeats,
)
from streams.config.limits import Limit
from streams.config.measures import BY_TRADE, CorridorMeasure
from streams.config.methods import METHODS, HedgingMethod, MethodName, table_of
from streams.errors import InputError
from streams.events.books import is_under

MAX_LOTS = 100_000
BUSINESS_DAYS = 252  # in a year

Gross = Annotated[float, Meta(ge=0, le=1e18)]
Weight = Annotated[float, Meta(ge=0, le=1)]
_Rate = Annotated[float, Meta(ge=-0.5, le=1)]
_Band = Annotated[float, Meta(ge=0, le=100)]
Objective = Literal[
    "least-cost",
    "first-order",
    "second-order",
    "blended",
    "min-variance",
    "best-return",
    "index-tracking",
    "asset-liability",
]


class MethodOptions(Table, frozen=True):
    """A hedging method's own keys, and what the method needs when it is run with them."""

    @property
    def needs_trades(self) -> bool:
        """Whether it looks at the trades themselves, and not only at their sensitivities."""
        return True

    @property
    def needs_history(self) -> bool:
        return False

    def check(self, rule: "HedgeRule", context: CheckContext, limits: Sequence[Limit]) -> None:
        pass


class Corridor(Table, frozen=True):
    """Bounds on a figure of the rule's node that a hedge should keep to, though they are no limit."""

    measure: CorridorMeasure
    bucket: str | None = None
    min: Bound | None = None
    max: Bound | None = None

    def columns(self, context: CheckContext) -> dict[str | None, int]:
        """By bucket."""
        measure = BY_TRADE[self.measure]
        if self.bucket is not None or measure.total is None:
            if not (known := measure.buckets and measure.buckets(context)):
                raise InputError(f"{self.measure} has no buckets here; remove bucket, or use another measure")
            if self.bucket is not None:
                check_known("bucket", self.bucket, known)
        return {name: bucket.column for name, bucket in measure.buckets_of(self.bucket, context).items()}

    def check(self, context: CheckContext) -> None:
        self.columns(context)
        if self.min is None and self.max is None:
            raise InputError("give min, max or both")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise InputError(f"min {self.min:g} is not below max {self.max:g}; whole lots need some room")


class Constraints(MethodOptions, frozen=True, kw_only=True):
    """Caps and corridors, which the key-rate, duration and downside methods share."""

    max_tickets: Annotated[int, Meta(ge=1, le=10_000)] | None = None
    max_gross: Gross | None = None  # notional, in the reporting currency
    max_gross_by_bucket: dict[str, Gross] = {}  # by key rate
    corridors: tuple[Corridor, ...] = ()

    @property
    def caps(self) -> dict[str, object]:
        return {key: getattr(self, key) for key in ("max_tickets", "max_gross", "max_gross_by_bucket")}

    @property
    def needs_trades(self) -> bool:
        return any(BY_TRADE[corridor.measure].needs == "theta" for corridor in self.corridors)

    def check(self, rule: "HedgeRule", context: CheckContext, limits: Sequence[Limit]) -> None:
        with at("max_gross_by_bucket"):
            for bucket in self.max_gross_by_bucket:
                check_known("key rate", bucket, context.columns.key_rate)
        with at("corridors"):
            for corridor in self.corridors:
                corridor.check(context)


class ReturnView(Constraints, frozen=True, kw_only=True):
    """The constraints, with the horizon and the market view that an expected return rests on."""

    horizon: str = "3M"
    view: dict[str, Annotated[float, Meta(ge=-5000, le=5000)]] = {}  # by quote, in basis points by then

    def check(self, rule: "HedgeRule", context: CheckContext, limits: Sequence[Limit]) -> None:
        super().check(rule, context, limits)
        with at("horizon"):
            parse_tenor(self.horizon)
        columns = context.columns
        with at("view"):
            for quote in self.view:
                check_known("quote", quote, [*columns.place, *columns.vega])


class KeyRateOptions(ReturnView, frozen=True, kw_only=True):
    objective: Objective = "least-cost"
    buckets: Literal["key_rate", "delta"] = "key_rate"
    blend: Weight = 0.5  # on the deltas; the rest is on the gammas
    delta_weights: dict[str, Weight] = {}  # by bucket; 1 for those not given
    gamma_weights: dict[str, Weight] = {}  # by pair of buckets, as "2Y/10Y"
    index: str | None = None  # the node to track
    liabilities: str | None = None  # their node, unless they count in the rule's own

    @property
    def needs_trades(self) -> bool:
        return super().needs_trades or self.objective in ("second-order", "blended", "asset-liability")

    @property
    def needs_history(self) -> bool:
        return self.objective == "min-variance"

    def check(self, rule: "HedgeRule", context: CheckContext, limits: Sequence[Limit]) -> None:
        super().check(rule, context, limits)
        known = getattr(context.columns, self.buckets)
        if not known and self.objective not in ("least-cost", "min-variance", "best-return"):
            raise InputError(f"{self.objective} needs buckets; list some tenors in key_rates")
        if self.objective == "asset-liability" and self.buckets != "key_rate":
            raise InputError("asset-liability works on flat key-rate buckets; remove buckets")
        with at("delta_weights"):
            for bucket in self.delta_weights:
                check_known("bucket", bucket, known)
        with at("gamma_weights"):
            for pair in self.gamma_weights:
                if pair.count("/") != 1:
                    raise InputError(f'{pair!r} is not a pair of buckets; write one like "2Y/10Y"')
                for bucket in pair.split("/"):
                    check_known("bucket", bucket, known)
        if self.objective == "index-tracking" and self.index is None:
            raise InputError("index-tracking needs index, the node that holds the portfolio to follow")
        for key, node in (("index", self.index), ("liabilities", self.liabilities)):
            if node is not None:
                with at(key):
                    _check_apart(node, rule.node)


def _check_apart(node: str, hedged: str) -> None:
    check_path(node)
    if is_under(node, hedged) or is_under(hedged, node):
        raise InputError(f"{node} shares trades with {hedged}, which would count twice; name a node apart")


class DurationOptions(Constraints, frozen=True, kw_only=True):
    objective: Literal["parallel", "shortcut", "ctd", "two-bonds"] = "parallel"
    use: tuple[str, ...] = ()  # of the rule's instruments; by default those that suit the book best
    split: tuple[str, ...] = ()  # maturities that cut the book into parts, each with its own of `use`

    @property
    def needs_trades(self) -> bool:
        return super().needs_trades or self.objective in ("shortcut", "ctd") or bool(self.split)

    def check(self, rule: "HedgeRule", context: CheckContext, limits: Sequence[Limit]) -> None:
        super().check(rule, context, limits)
        with at("use"):
            no_repeats(self.use, "instrument")
            for name in self.use:
                check_known("instrument", name, [choice.label for choice in rule.choices])
        with at("split"):
            if any(parse_tenor(a).years >= parse_tenor(b).years for a, b in pairwise(("1D", *self.split))):
                raise InputError('the maturities must rise, like ["3Y", "6Y"]')
            if self.split and self.objective == "two-bonds":
                raise InputError("two-bonds hedges the book whole; remove split")
        wanted = 2 if self.objective == "two-bonds" else len(self.split) + 1
        if (self.use or self.split) and len(self.use) != wanted:
            raise InputError(
                f"use names {len(self.use)} instruments, but this hedge takes {wanted}; name as many"
            )


class DownsideOptions(ReturnView, frozen=True, kw_only=True):
    objective: Literal["es", "lpm", "best-return", "least-cost"] = "es"
    confidence: Annotated[float, Meta(ge=0.5, lt=1)] | None = None  # by default that of [var]
    order: Literal[1, 2] = 1
    benchmark: Bound = 0.0  # the day's P&L below which the lower partial moment counts
    max_es: Positive | None = None
    max_lpm: Positive | None = None

    def check(self, rule: "HedgeRule", context: CheckContext, limits: Sequence[Limit]) -> None:
        super().check(rule, context, limits)
        is_limited = any(limit.definition.needs in ("history", "stress") for limit in limits)
        if self.objective == "best-return" and not (self.max_es or self.max_lpm or is_limited):
            raise InputError("best-return needs a cap on the downside; give max_es or max_lpm")


class Tightening(Table, frozen=True):
    """An entry of a control schedule: limits shrink to `scale` of their size where its conditions hold."""

    scale: Annotated[float, Meta(gt=0, le=1)]
    limit: str | None = None  # by default all the node's own, with `max_var` and `max_es`
    start: datetime.date | None = None
    end: datetime.date | None = None
    rate_above: _Rate | None = None
    rate_below: _Rate | None = None
    loss_above: Positive | None = None

    def covers(self, day: datetime.date) -> bool:
        return (self.start or day) <= day <= (self.end or day)


class ControlOptions(MethodOptions, frozen=True):
    utility: Literal["exponential", "power", "loss-averse", "prospect"] = "exponential"  # in Python, any
    risk_aversion: Annotated[float, Meta(ge=1e-4, le=1e4)] = 1.0  # relative, at the capital
    capital: Annotated[float, Meta(ge=1, le=1e15)] | None = None
    horizon: int | str = 10
    market_price_of_risk: Annotated[float, Meta(ge=-3, le=3)] = 0.0
    max_var: Positive | None = None
    max_es: Positive | None = None
    confidence: Annotated[float, Meta(ge=0.8, lt=1)] = 0.99
    min_growth: Bound | None = None
    schedule: tuple[Tightening, ...] = ()

    @property
    def horizon_days(self) -> int:
        """Business days."""
        if isinstance(self.horizon, int) or (self.horizon.isdecimal() and len(self.horizon) < 9):
            return int(self.horizon)
        tenor = parse_tenor(self.horizon)
        return round(tenor.months * BUSINESS_DAYS / 12 + tenor.days * 5 / 7)

    def check(self, rule: "HedgeRule", context: CheckContext, limits: Sequence[Limit]) -> None:
        with at("horizon"):
            if not 1 <= self.horizon_days <= BUSINESS_DAYS:
                raise InputError(f"give 1 to {BUSINESS_DAYS} business days, or a tenor of up to 1Y like 2W")
        binding = [limit.id for limit in limits if is_under(rule.book, limit.node)]
        for number, entry in enumerate(self.schedule):
            with at(f"schedule[{number}]"):
                if entry.limit is not None:
                    check_known("a limit above the hedge book with the id", entry.limit, binding)
                if entry.start and entry.end and entry.start > entry.end:
                    raise InputError(f"start {entry.start} is after end {entry.end}; swap them")
                low, high = entry.rate_above, entry.rate_below
                if low is not None and high is not None and low >= high:
                    raise InputError(
                        "no rate is both above rate_above and below rate_below; give two entries"
                    )


class PutOptions(MethodOptions, frozen=True):
    trade: str | None = None
    horizon: str = "1Y"
    measure: Literal["var", "tvar"] = "var"
    alpha: float = 0.05
    budget: Annotated[float, Meta(ge=0, le=1e18)] | None = None
    target: Bound | None = None
    market_price_of_risk: Annotated[float, Meta(ge=-3, le=3)] = 0.0
    ladder: tuple[tuple[Positive, Positive], ...] = ()  # clean strikes and premiums, per 100 of face

    def check(self, rule: "HedgeRule", context: CheckContext, limits: Sequence[Limit]) -> None:
        with at("horizon"):
            parse_tenor(self.horizon)
        if not 1e-6 <= self.alpha < 0.5:
            raise InputError(
                f"alpha {self.alpha:g} must be from 0.000001 to under 0.5; for 95% write the tail, 0.05"
            )
        if self.budget is not None and self.target is not None:
            raise InputError("give either budget or target, since each settles the other")
        no_repeats((strike for strike, _ in self.ladder), "the ladder's strike")
        for strike, premium in self.ladder:
            if not 2 <= strike <= 1000 or premium >= strike:
                raise InputError(
                    f"ladder [{strike:g}, {premium:g}] is not a clean strike and a premium per 100 of face; "
                    "write one like [97.5, 0.42]"
                )


class SuperhedgeOptions(MethodOptions, frozen=True):
    trade: str | None = None
    objective: Literal["smooth", "stable", "low-rank"] = "smooth"
    covariance: Literal["auto", "stationary", "blocks"] = "auto"
    band_bp: _Band | dict[str, _Band] = 0.0  # from mid to bid or ask, in normal volatility; or by quote
    calibrate_to: tuple[str, ...] = ()

    def check(self, rule: "HedgeRule", context: CheckContext, limits: Sequence[Limit]) -> None:
        known = [quote.name for quotes in context.spec.vols.values() for quote in quotes]
        for name in (*self.calibrate_to, *(self.band_bp if isinstance(self.band_bp, dict) else ())):
            check_known("volatility quote", name, known)


class HedgeInstrument(Table, frozen=True):
    """Something that a hedge may deal: a quote's own trade, or one lot of any `instrument` under a `name`."""

    quote: str | None = None
    name: str | None = None
    instrument: AnyInstrument | None = None
    cost: Annotated[float, Meta(ge=0, le=1e12)] | None = None  # of one lot, in place of `cost_bp`
    lot: Annotated[float, Meta(gt=0, le=1e9)] | None = None  # a million of notional, or one future
    cost_bp: Annotated[float, Meta(ge=0, le=100)] = 0.25
    min_lots: Annotated[int, Meta(ge=-10_000_000, le=0)] = -MAX_LOTS
    max_lots: Annotated[int, Meta(ge=0, le=10_000_000)] = MAX_LOTS

    @property
    def label(self) -> str:
        return self.name or self.quote or ""

    def check(self, context: CheckContext) -> None:
        if self.instrument is not None and self.name and self.quote is None and self.lot is None:
            self.instrument.check(context.conventions)
        elif self.quote is not None and self.instrument is None:
            check_known("quote", self.quote, context.quotes)
            quote = context.quotes[self.quote]
            if quote.group == PRICES:
                raise InputError(f"{quote.name} describes no trade; give the bond or future as an instrument")
            if (self.lot or quote.lot) * max(self.max_lots, -self.min_lots) > 1e7 * quote.lot:
                raise InputError(f"{quote.name} could trade more than can be booked; lower lot or its bounds")
        else:
            raise InputError("give each either a quote, or a name and an instrument that is one lot")


class HedgeRule(Table, frozen=True):
    """How one node is hedged: by which method, with which instruments, and into which book."""

    node: str
    book: str
    instruments: tuple[str | HedgeInstrument, ...] = ()
    method: MethodName = "key-rate"
    margin: Fraction = 0.05  # how far below the warning level to aim, as a fraction of the limit
    expires_after_seconds: Annotated[float, Meta(ge=1, le=604_800)] = 3600.0
    material: Fraction = 0.1  # a change in the lots, as a share of them, that replaces a proposal
    time_limit_seconds: Annotated[float, Meta(ge=0.001, le=3600)] = 30.0
    key_rate: KeyRateOptions = KeyRateOptions()
    duration: DurationOptions = DurationOptions()
    control: ControlOptions = ControlOptions()
    downside: DownsideOptions = DownsideOptions()
    put: PutOptions = PutOptions()
    superhedge: SuperhedgeOptions = SuperhedgeOptions()

    @property
    def choices(self) -> list[HedgeInstrument]:
        return [HedgeInstrument(item) if isinstance(item, str) else item for item in self.instruments]

    @property
    def definition(self) -> HedgingMethod:
        return METHODS[self.method]

    @property
    def options(self) -> MethodOptions:
        options: MethodOptions = getattr(self, table_of(self.method))
        return options

    def using(self, method: str, options: MethodOptions) -> "HedgeRule":
        return replace(self, method=method, **{table_of(method): options})

    def fallback(self) -> "HedgeRule":
        """The rule that stands in if this one's method fails."""
        method = self.definition.fallback
        caps = self.options.caps if isinstance(self.options, Constraints) else {}
        return self.using(method, type(getattr(self, table_of(method)))(**caps))

    def check(self, context: CheckContext, limits: Sequence[Limit]) -> None:
        check_path(self.node)
        check_path(self.book)
        if not is_under(context.book_path(self.book), self.node) or context.book_path(self.book) != self.book:
            raise InputError(
                f"book {self.book!r} would not count there; use a path like '{self.node}/hedges'"
            )
        if not self.instruments and self.definition.needs_instruments:
            raise InputError(f"the {self.method} method needs instruments; list the quotes that it may trade")
        for choice in self.choices:
            choice.check(context)
        no_repeats((choice.label for choice in self.choices), "instrument")
        for table in map(table_of, METHODS):
            with at(table):
                getattr(self, table).check(self, context, limits)
