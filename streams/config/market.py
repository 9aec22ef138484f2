"""The market that a configuration describes."""

from collections.abc import Iterator

from pricing.conventions import Conventions
from pricing.curves.curve import CurveSpec
from pricing.curves.quotes import PriceQuote, Quote, parse_quote
from pricing.market.spec import PRICES, MarketSpec, parse_fx_quote
from pricing.models.vol_quotes import parse_vol_quote
from streams.config.checks import at, check_known, no_repeats
from streams.config.schema import Config
from streams.errors import InputError

CONVENTION_TABLES = ("calendars", "indices", "bonds", "futures", "bond_futures")


def market_spec(config: Config) -> MarketSpec:
    conventions = Conventions(
        **{table: getattr(config, table) for table in CONVENTION_TABLES},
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
    curves, others = (
        [_curve(name, config, conventions) for name in config.curves],
        list(_others(config, conventions)),
    )
    with at("the market"):
        no_repeats(
            (quote.name for quotes in (*(curve.quotes for curve in curves), others) for quote in quotes),
            "quote",
        )
        spec = MarketSpec(conventions, curves, others)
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
