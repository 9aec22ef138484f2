"""One instrument on one market in one call, for scripts and notebooks."""

import datetime
from collections import defaultdict
from collections.abc import Mapping, Sequence

import msgspec

from pricing.conventions import Conventions
from pricing.curves.curve import CurveSpec
from pricing.curves.quotes import CurveQuote, Quote, parse_quote
from pricing.curves.term_pricer import KeyRates
from pricing.dates.days import check_range
from pricing.dates.tenor import parse_tenor
from pricing.errors import PricingError
from pricing.instruments.base import Analytics
from pricing.instruments.fx import FxForward, FxSwap
from pricing.instruments.kinds import AnyInstrument
from pricing.market.builder import MarketBuilder
from pricing.market.spec import MarketSpec
from pricing.models.vol_quotes import parse_vol_quote
from pricing.risk.columns import DV01, GAMMA, PV, THETA, VEGA, Columns
from pricing.risk.portfolio import value_each
from pricing.risk.position import why_unpriced


class Valuation(msgspec.Struct, frozen=True, kw_only=True):
    """An instrument's value, its sensitivities per basis point, and the product's own `analytics`."""

    pv: float
    dv01: float
    gamma: float
    vega: float
    theta: float
    delta: dict[str, float]
    key_rate: dict[str, float]
    analytics: Analytics


def value(
    instrument: AnyInstrument,
    *,
    date: datetime.date,
    quotes: Mapping[str, float],
    fixings: Mapping[datetime.date, float] | None = None,
    key_rates: Sequence[str] = (),
) -> Valuation:
    """Value an instrument in its own currency, under the default conventions and on normal volatilities.

    `fixings` are those of its own index. Raises `PricingError` if it cannot be priced. Unlike the monitor, it
    lets no fixing stand in for another and holds no quote back, since it has no status to say so with.
    """
    try:
        instrument = msgspec.convert(msgspec.to_builtins(instrument), AnyInstrument)
    except (msgspec.ValidationError, TypeError) as error:
        raise PricingError(f"the instrument is not valid: {error}") from None
    if isinstance(instrument, FxForward | FxSwap):
        raise PricingError("an FX trade needs a market in two currencies; value it with streams.risk")
    check_range("date", date)
    own = instrument.own_curve(Conventions())
    conventions = Conventions(currency=Conventions().currency_of(own))
    instrument.check(conventions)
    rates = {day.toordinal(): rate for day, rate in (fixings or {}).items()}
    for rate in rates.values():
        conventions.check_rate("fixing", rate)
    spec = _spec(own, quotes, conventions)
    values = {
        group: {quote.name: quotes[quote.name] for quote in listed} for group, listed in spec.groups.items()
    }
    market = MarketBuilder(spec).build(date.toordinal(), values, {own: rates})
    assert market.context is not None
    trade = instrument.resolve(market.context)
    if any(flows.stand_in for flows in trade.all_flows()):
        raise PricingError(f"the last {own} fixing before {date} is missing; give it")
    issues = (issue for built in market.inputs.values() for issue in built.issues)
    if fault := why_unpriced(trade, market) or next(issues, None):
        raise PricingError(fault)

    columns = Columns(spec, KeyRates(sorted(key_rates, key=lambda tenor: parse_tenor(tenor).years)))
    row = value_each([trade], market, columns)[0].tolist()
    return Valuation(
        pv=row[PV],
        dv01=row[DV01],
        gamma=row[GAMMA],
        vega=row[VEGA],
        theta=row[THETA],
        delta={quoted: row[column] for quoted, column in columns.delta.items()},
        key_rate={tenor: row[column] for tenor, column in columns.key_rate.items()},
        analytics=instrument.analytics(market.context, row[PV], market)
        if trade.inputs(conventions.currency)
        else {},
    )


def _spec(own: str, quotes: Mapping[str, float], conventions: Conventions) -> MarketSpec:
    """The market that these quotes describe, without those in other currencies."""
    curves: defaultdict[str, list[CurveQuote]] = defaultdict(list, {own: []})
    vols: list[Quote] = []
    for name, quoted in quotes.items():
        is_vol = ".SWAPTION." in name or ".CAP." in name
        quote = parse_vol_quote(name, None, conventions) if is_vol else parse_quote(name, conventions)
        quote.check(quoted, conventions)
        if conventions.currency_of(name.partition(".")[0]) == conventions.currency:
            (curves[quote.group] if isinstance(quote, CurveQuote) else vols).append(quote)  # type: ignore[arg-type]
    return MarketSpec(conventions, [CurveSpec(*curve) for curve in curves.items()], vols)
