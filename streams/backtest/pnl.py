"""A node's P&L from one close to the next: the change in value, plus cash paid, less funding."""

from collections.abc import Mapping
from typing import NamedTuple

from pricing.dates.days import Day
from pricing.errors import PricingError
from pricing.risk.position import Position
from streams.backtest.closing_market import ClosingMarket


class NodeSnapshot(NamedTuple):
    """A node at a close, with every trade priced."""

    close: ClosingMarket
    positions: Mapping[str, Position]
    value: float


class DailyPnl(NamedTuple):
    """P&L from one close to the next, with the cash received and the funding paid that it includes."""

    pnl: float
    cash: float
    funding: float


def funding_curve(close: ClosingMarket) -> str:
    """The reporting currency's overnight index, or else its first curve."""
    conventions = close.context.conventions
    home = [name for name in close.market.curves if conventions.currency_of(name) == conventions.currency]
    overnight = [name for name in home if name in conventions.indices and not conventions.index(name).tenor]
    if not home:
        raise PricingError(f"there is no {conventions.currency} curve to fund the book on; configure one")
    return (overnight or home)[0]


def interest(earlier: ClosingMarket, now: ClosingMarket) -> float:
    """The interest on one unit of money between two closes, from the earlier one's curve."""
    return 1 / earlier.market.curves[funding_curve(earlier)].discount(now.today) - 1


class PnlCalculator:
    """Works out a node's P&L from close to close.

    A trade enters and leaves at its value at the close, so only what was held overnight earns anything.
    """

    def __init__(self) -> None:
        # Each trade's next payment, which spares resolving every trade twice more a day.
        self._cache: dict[str, tuple[Position, Day]] = {}

    def between(self, was: NodeSnapshot, now: NodeSnapshot) -> DailyPnl:
        """One day's P&L. Raises `PricingError` if a payment, or a trade that has left, cannot be priced."""
        earlier, close = was.close, now.close
        entered, left, cash, financed = dict(now.positions), [], 0.0, was.value
        overnight = []
        for trade_id, old in was.positions.items():
            new = now.positions.get(trade_id)
            if new is not None and new.instrument == old.instrument:
                held = entered.pop(trade_id)
            else:
                left.append(held := earlier.after_expiry(old))
            overnight.append(held)
            try:
                if self._next_payment(trade_id, old, earlier) <= close.today:
                    cash += close.cash(old, earlier, held.decision)
                if held.decision != old.decision and earlier.has_ended(held):
                    # The exercise decision comes a day late, but the strike was paid on the day.
                    financed += earlier.value([held]) - earlier.value([old])
            except PricingError as error:
                raise PricingError(f"what trade {trade_id!r} paid is unknown: {error}") from None
        bought = close.value(list(entered.values())) - close.value(left)
        financed -= earlier.value([held for held in overnight if earlier.is_margined(held)])
        funding = financed * interest(earlier, close)
        return DailyPnl(now.value - was.value - bought + cash - funding, cash, funding)

    def _next_payment(self, trade_id: str, position: Position, close: ClosingMarket) -> Day:
        cached = self._cache.get(trade_id)
        if cached is None or cached[0] != position or cached[1] <= close.today:
            cached = self._cache[trade_id] = position, close.next_payment(position)
        return cached[1]
