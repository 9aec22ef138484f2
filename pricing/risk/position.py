"""A trade as the books hold it, and the market inputs that it needs."""

import msgspec

from pricing.context import Context
from pricing.errors import PricingError
from pricing.instruments.kinds import AnyInstrument
from pricing.instruments.option import Decision, resolve_held
from pricing.instruments.resolved import ResolvedTrade, price_input
from pricing.market.market import Market


class Position(msgspec.Struct, frozen=True, gc=False, array_like=True):
    """An instrument in a book, with any exercise decision."""

    book: str
    instrument: AnyInstrument
    decision: Decision | None = None

    def resolve(self, context: Context) -> ResolvedTrade | str:
        """The resolved trade, or the reason why there is none."""
        try:
            return resolve_held(self.instrument, self.decision, context)
        except PricingError as error:
            return str(error)
        except (ArithmeticError, LookupError) as error:  # one trade must never stop the others' valuation
            return f"its terms could not be resolved ({error!r})"


def marks_of(trade: ResolvedTrade) -> tuple[str, ...]:
    return tuple(price_input(payoff.mark) for payoff in trade.payoffs if payoff.mark is not None)


def why_missing(name: str, market: Market) -> str:
    """The reason that the market lacks an input."""
    if market.context is None:
        return "there is no valuation date; send a day event"
    return (
        market.missing.get(name)
        or f"the configuration has no {name}; add it to [curves], [vols], [models], [fx] or [prices]"
    )


def needs(trade: ResolvedTrade, market: Market) -> tuple[str, ...]:
    """Every input that it is valued on, price quotes too."""
    assert market.context is not None
    return *trade.inputs(market.context.conventions.currency), *marks_of(trade)


def why_unpriced(trade: ResolvedTrade, market: Market) -> str | None:
    return next(
        (why_missing(name, market) for name in needs(trade, market) if name not in market.inputs), None
    )
