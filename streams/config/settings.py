"""A configuration that has passed every check, with what the engine derives from it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec

from pricing.conventions import Conventions
from pricing.curves.curve import CurveSpec
from pricing.curves.quotes import PriceQuote, Quote, parse_quote
from pricing.curves.term_pricer import KeyRates
from pricing.dates.tenor import parse_tenor
from pricing.errors import suggest
from pricing.market.spec import FX, PRICES, MarketSpec, parse_fx_quote
from pricing.models.vol_quotes import parse_vol_quote
from pricing.risk.columns import Columns
from streams.config.base import at, check_known, check_path, no_repeats
from streams.config.hedges import HedgeRule
from streams.config.hours import TradingHours, zone_named
from streams.config.measures import quote_pair
from streams.config.schema import Ageing, Config
from streams.errors import InputError
from streams.events.books import is_under, nodes_of
from streams.events.outputs import stable_id
from streams.events.validation import convert

RELOADABLE = ("limits", "hedges", "users", "workflow", "http", "hierarchy", "feeds")
_FIXING_JUMPS_IN_RANGE = 40  # so 100 bp, with the default range of rates
_CONVENTION_TABLES = ("calendars", "indices", "bonds", "futures", "bond_futures")


def settings_from(data: dict[str, Any]) -> "Settings":
    """From parsed TOML. A convention's table need give only the keys that differ from its default."""
    merged, defaults = dict(data), msgspec.to_builtins(Conventions())
    for table in _CONVENTION_TABLES:
        if isinstance(given := data.get(table, {}), dict):
            merged[table] = defaults[table] | {
                name: defaults[table].get(name, {}) | keys if isinstance(keys, dict) else keys
                for name, keys in given.items()
            }
    return Settings(convert(merged, Config, "key"))


class QuoteAge(NamedTuple):
    """When one group's quotes are old: after so many seconds, if configured, of its trading hours."""

    seconds: float | None
    hours: TradingHours | None


class Settings:
    """A checked `Config`, with its market's specification and the columns of a row of risk."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.spec = _market_spec(config)
        self.conventions, self.quotes = self.spec.conventions, self.spec.quotes
        self.timezone = zone_named(config.timezone)
        with at("key_rates"):
            key_rates = sorted(config.key_rates, key=lambda tenor: parse_tenor(tenor).years)
            no_repeats((parse_tenor(tenor).years for tenor in key_rates), "the tenor of this many years,")
        for name, path in config.books.items():
            with at(f"books.{name}"):
                check_path(path)
        self.columns = Columns(self.spec, KeyRates(key_rates, config.key_rate_shape == "flat"))
        self.stress_ids = [name for stress in config.stress for name in stress.scenarios]
        self.has_var = config.var is not None
        for limit in config.limits:
            with at(f"limit {limit.id!r}"):
                limit.check(self)
        with at("limits"):
            no_repeats((limit.id for limit in config.limits), "id")
        for rule in config.hedges:
            with at(f"hedges for {rule.node!r}"):
                rule.check(self, config.limits)
        with at("hedges"):
            no_repeats((rule.node for rule in config.hedges), "node")
        for stress in config.stress:
            with at(f"stress {stress.id!r}"):
                stress.check(self)
        for name, table in (("var", config.var), ("files", config.files), ("fpml", config.fpml)):
            with at(name):
                if table is not None:
                    table.check(self)
        with at("users"):
            hashes = (user.token_sha256.lower()[:16] for user in config.users.values())
            no_repeats(hashes, "the token whose hash starts")
        for name, user in config.users.items():
            with at(f"users.{name}"):
                for node in user.nodes or ():
                    check_path(node)
        self.quote_ages = dict(self._quote_ages())
        self.feed_hours = dict(self._feed_hours())
        self.declared = self._declared()  # every node of the hierarchy; none if it is not declared
        paired = (limit for limit in config.limits if limit.definition.needs == "pair")
        self.columns = self.columns.with_pairs([quote_pair(limit.bucket, self.columns) for limit in paired])
        self.limits_need_theta = any(limit.definition.needs == "theta" for limit in config.limits)
        self.limits_need_close = any(limit.definition.needs == "close" for limit in config.limits)
        self.has_scenario_figures = self.limits_need_close or self.has_var or bool(config.stress)
        self.hedges_need_trades = any(rule.options.needs_trades for rule in config.hedges)

    def differs_from(self, other: "Settings") -> list[str]:
        """The top-level keys whose values differ. Order counts where it orders the figures."""
        ours, theirs = self.digests(), other.digests()
        return [key for key in ours if ours[key] != theirs[key]]

    def digests(self) -> dict[str, str]:
        values = msgspec.structs.asdict(self.config)
        values |= {key: list(values[key].items()) for key in ("curves", "vols", "models")}
        return {key: stable_id(msgspec.to_builtins(value, order="sorted")) for key, value in values.items()}

    def book_path(self, book: str) -> str:
        return self.config.books.get(book, book)

    def hedge_rule(self, node: str) -> HedgeRule | None:
        """The node's own rule, or else the highest one whose book rolls up into it."""
        able = [rule for rule in self.config.hedges if is_under(rule.book, node)]
        return min(able, key=lambda rule: (rule.node != node, rule.node.count("/")), default=None)

    def _quote_ages(self) -> Iterator[tuple[str, QuoteAge]]:
        config, spec = self.config, self.spec
        tables: dict[str, tuple[str, Ageing, str | None]] = {FX: ("fx", config.fx, None)}
        tables[PRICES] = "prices", config.prices, None
        tables |= {name: (f"curves.{name}", curve, name) for name, curve in config.curves.items()}
        for group, (first, *_) in spec.vols.items():
            tables[group] = f"vols.{first.index}", config.vols[first.index], first.index
        for group, (place, table, curve) in tables.items():
            is_open = None if curve is None else self.conventions.curve_calendar(curve).is_business_day
            with at(place):
                hours = table.trading_hours(self.timezone, is_open)
            yield group, QuoteAge(table.stale_after_seconds or config.market.stale_after_seconds, hours)

    def _feed_hours(self) -> Iterator[tuple[str, TradingHours | None]]:
        for name, feed in self.config.feeds.items():
            with at(f"feeds.{name}"):
                for node in feed.nodes or ():
                    check_path(node)
                hours = feed.trading_hours(self.timezone)
            yield name, hours

    def _declared(self) -> frozenset[str]:
        config = self.config
        with at("hierarchy"):
            for book in config.hierarchy:
                check_path(book)
        declared = frozenset(node for book in config.hierarchy for node in nodes_of(book))
        named = [
            *((f"limit {limit.id!r}", limit.node) for limit in config.limits),
            *((f"hedges for {rule.node!r}", rule.book) for rule in config.hedges),
            *((f"books.{name}", path) for name, path in config.books.items()),
            *((f"users.{name}", node) for name, user in config.users.items() for node in user.nodes or ()),
            *((f"feeds.{name}", node) for name, feed in config.feeds.items() for node in feed.nodes or ()),
        ]
        for place, node in named if declared else ():
            if node not in declared:
                raise InputError(
                    f"{place}: {node!r} is not in the hierarchy; {suggest(node, sorted(declared))}"
                )
        return declared


def _market_spec(config: Config) -> MarketSpec:
    conventions = Conventions(
        **{table: getattr(config, table) for table in _CONVENTION_TABLES},
        models=config.models,
        rate_range=config.rate_range or Conventions().rate_range,
        currency=config.currency,
        curve_currencies={name: curve.currency for name, curve in config.curves.items() if curve.currency},
    )
    with at("conventions"):
        conventions.check()
    low, high = conventions.rate_range
    if not -0.5 <= low <= 0 < high <= 2:
        raise InputError("rate_range: give decimals either side of 0, within -0.5 to 2, such as [-0.1, 0.3]")
    curves = [_curve(name, config, conventions) for name in config.curves]
    others = list(_others(config, conventions))
    with at("the market"):
        quotes = [*(quote for curve in curves for quote in curve.quotes), *others]
        no_repeats((quote.name for quote in quotes), "quote")
        spec = MarketSpec(conventions, curves, others, max((high - low) / _FIXING_JUMPS_IN_RANGE, 0.01))
    with at("aliases"):
        for name in config.aliases.values():
            check_known("quote", name, spec.quotes)
    return spec


def _curve(name: str, config: Config, conventions: Conventions) -> CurveSpec:
    with at(f"curves.{name}"):
        curve = config.curves[name]
        quotes = [parse_quote(quote, conventions) for quote in curve.quotes]
        if stray := [quote for quote in quotes if quote.group != name]:
            raise InputError(f"{stray[0].name} is another curve's; list it in [curves.{stray[0].group}]")
        if curve.currency not in (None, conventions.currency_of(name)):
            raise InputError(f"its convention puts it in {conventions.currency_of(name)}; remove currency")
        no_repeats(curve.decay_years, "the decay time")
        return CurveSpec(name, quotes, curve.method, curve.knots, curve.decay_years)


def _others(config: Config, conventions: Conventions) -> Iterator[Quote]:
    for index, vols in config.vols.items():
        with at(f"vols.{index}"):
            if vols.shift and vols.model == "normal":
                raise InputError(
                    'a shift is for lognormal volatilities; remove it, or set model = "lognormal"'
                )
            quotes = [
                parse_vol_quote(name, None if vols.model == "normal" else vols.shift, conventions)
                for name in vols.quotes
            ]
            if stray := [quote for quote in quotes if quote.index != index]:
                raise InputError(f"{stray[0].name} is another index's; list it in [vols.{stray[0].index}]")
        yield from quotes
    with at("fx"):
        rates = [parse_fx_quote(name) for name in config.fx.quotes]
    yield from rates
    if taken := [name for name in config.prices.quotes if " " in name or not name]:
        raise InputError(f"prices: {taken[0]!r} cannot name a quote; use a name without spaces")
    yield from (PriceQuote(name, PRICES) for name in config.prices.quotes)
