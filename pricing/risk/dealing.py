"""The trade that a quote describes, at the market or a little worse."""

from datetime import date

from pricing.arrays import BP
from pricing.curves.quotes import CurveQuote, Quote
from pricing.errors import PricingError
from pricing.instruments.fx import FxForward, spot_day
from pricing.instruments.kinds import AnyInstrument
from pricing.market.market import Market
from pricing.market.spec import FxQuote
from pricing.models.units import optionlets
from pricing.models.vol_quotes import VolQuote
from pricing.terms import Flows


def deal(quote: Quote, size: float, market: Market, give_bp: float = 0.0) -> AnyInstrument:
    """The quote's trade: a positive size receives fixed, or buys. Raises if the quote is not live.

    A rate gives up `give_bp`, and an exchange rate that many ten-thousandths. A price or premium is no part
    of a trade's terms.
    """
    context, values = market.context, market.values.get(quote.group, {})
    if (
        context is None
        or quote.name not in values
        or quote.name in market.left_out
        or quote.group in market.missing
    ):
        raise PricingError(f"{quote.name} is not live")
    conventions, worse = context.conventions, give_bp * BP * (1 if size > 0 else -1)
    if isinstance(quote, CurveQuote):
        low, high = conventions.rate_range
        return quote.trade(
            context, size, min(max(round(quote.rate(values[quote.name]) - worse, 10), low), high)
        )
    if isinstance(quote, FxQuote):
        foreign = quote.counter if quote.base == conventions.currency else quote.base
        spot = date.fromordinal(spot_day(conventions, foreign, context.today))
        rate = round(values[quote.name] * (1 + worse), 10)
        return FxForward(quote.base + quote.counter, "buy", 1.0, rate, spot).times(size)
    if not isinstance(quote, VolQuote):
        raise PricingError(f"{quote.name} describes no trade")
    return quote.option(context.today, conventions, round(at_the_money(quote, market), 6)).times(size)


def at_the_money(quote: VolQuote, market: Market) -> float:
    """The forward rate of the option that it quotes. Raises if its curves are missing."""
    context = market.context
    assert context is not None
    units = optionlets(quote.option(context.today, context.conventions, 0.0), context)
    floating, annuity = Flows(units[0].flows.block), Flows(units[0].flows.block)
    for unit in units:
        floating.extend(unit.flows)
        annuity.extend(unit.annuity)
    return market.worth(floating) / market.worth(annuity)
