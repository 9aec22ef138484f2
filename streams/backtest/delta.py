"""Delta replication: each option is hedged in its own underlying."""

from datetime import date
from typing import Annotated

from msgspec import Meta

from hedging.replication import Replication
from pricing.conventions import Conventions
from pricing.errors import PricingError
from pricing.instruments.bond_forward import BondForward
from pricing.instruments.bond_option import BondOption
from pricing.instruments.cap import Cap, Collar
from pricing.instruments.future_option import FutureOption
from pricing.instruments.kinds import AnyInstrument
from pricing.instruments.option import Option
from pricing.instruments.swap import Swap
from pricing.instruments.swaption import Swaption
from pricing.risk.columns import DV01, PV
from pricing.risk.position import Position
from streams.backtest.closing_market import ClosingMarket
from streams.backtest.pnl import NodeSnapshot, interest
from streams.backtest.policy import Rebalance
from streams.backtest.results import ReplicationSummary
from streams.config.base import Table
from streams.events.inputs import Cancel, Trade
from streams.events.outputs import stable_id
from streams.pipeline.replay import Replay

Replicable = Swaption | BondOption | FutureOption | Cap | Collar

_PLACES = 4  # of the share of the underlying that is held; a smaller change is not worth a ticket


class DeltaOptions(Table, frozen=True):
    """The keys of the delta policy."""

    cost_bp: Annotated[float, Meta(ge=0, le=100)] = 0.25
    every: Annotated[int, Meta(ge=1)] = 1  # closes from one rebalancing to the next


def underlying(option: Replicable, conventions: Conventions) -> AnyInstrument:
    """An option's underlying, at the strike, so that all of it is what exercise would deliver."""
    if isinstance(option, Swaption):
        return option.swap
    if isinstance(option, BondOption):
        return BondForward(option.bond, option.expiry, option.strike)
    if isinstance(option, FutureOption):
        return option.future
    index = conventions.index(option.index)
    return Swap(
        option.index,
        "pay",
        option.notional,
        option.start,
        option.end,
        option.strike if isinstance(option, Cap) else option.cap_strike,
        frequency=option.frequency or index.tenor or index.cap_frequency,
        payment_lag=option.payment_lag,
        end_of_month=option.end_of_month,
        notionals=option.notionals,
    )


class _ReplicatedOption:
    """One option from the close at which it was first seen. Its hedge is one trade, which is amended."""

    def __init__(self, trade_id: str, option: Position, close: ClosingMarket, keys: DeltaOptions) -> None:
        assert isinstance(option.instrument, Replicable)
        self.trade_id, self.option, self._keys = trade_id, option, keys
        self._first = date.fromordinal(close.today)
        self._unit = Position(option.book, underlying(option.instrument, close.context.conventions))
        self._replication = Replication(-close.value([option]), close.is_margined(self._unit))
        self._seen, self._closes, self._version = close, 0, 0
        self._values: tuple[float, float] | None = None  # of the underlying and the option, if known
        self.is_over = False

    @property
    def summary(self) -> ReplicationSummary:
        replication, values = self._replication, self._values
        return ReplicationSummary(
            trade=self.trade_id,
            first=self._first,
            last=date.fromordinal(self._seen.today),
            premium=replication.premium,
            premium_interest=values and replication.premium_interest,
            hedge_cost=values and replication.hedge_cost(*values),
            net=values and replication.net(*values),
        )

    def follow(self, now: Position | None, close: ClosingMarket) -> Rebalance:
        """Rehedge at a close. `now` is None once the option has left the book, which it does at its value."""
        try:
            self._carry(now or self._seen.after_expiry(self.option), close)
            option, unit = close.rows([self.option, self._unit]).tolist()
        except PricingError as error:
            self._values, self.is_over = None, True
            return Rebalance(faults=[f"trade {self.trade_id!r} could be replicated no further: {error}"])
        self._values = unit[PV], option[PV]
        is_spent = (now is None and not close.has_ended(self.option)) or _is_spent(self.option, close)
        self.is_over = is_spent or close.has_ended(self.option)
        terms = self.option.instrument
        expires = isinstance(terms, Option) and terms.schedule()[-1].toordinal() <= close.today
        is_due, self._closes = self._closes % self._keys.every == 0, self._closes + 1
        units = 0.0 if is_spent or not unit[DV01] else round(-option[DV01] / unit[DV01], _PLACES)
        if units == self._replication.units or not (is_due or expires or self.is_over):
            return Rebalance()
        return Rebalance(
            [self._hedge(units)],
            self._replication.rebalance(units, unit[PV], self._keys.cost_bp * abs(unit[DV01])),
        )

    def _carry(self, now: Position, close: ClosingMarket) -> None:
        if close is not self._seen:
            self._replication.carry(
                interest(self._seen, close),
                close.cash(self._unit, self._seen, None),
                close.cash(self.option, self._seen, now.decision),
            )
        self.option, self._seen = now, close

    def _hedge(self, units: float) -> Trade | Cancel:
        name, self._version = f"delta-{stable_id(self.trade_id, self._first)}", self._version + 1
        if not units:
            return Cancel(name, self._version)
        return Trade(name, self._version, self.option.book, self._unit.instrument.times(units))


def _is_spent(option: Position, close: ClosingMarket) -> bool:
    """Whether what it will pay is fixed, and it delivers nothing for a hedge to stand against."""
    terms = option.instrument
    if isinstance(terms, Swaption):
        return terms.settlement == "cash" and (
            close.has_ended(option) or terms.expiry.toordinal() <= close.today
        )
    if isinstance(terms, Cap | Collar):
        return all(payoff.source is None for payoff in terms.resolve(close.context).payoffs)
    return False


class DeltaPolicy:
    """Holds what cancels each option's dv01. After exercise, the hedge stays against what was delivered."""

    def __init__(self, keys: DeltaOptions) -> None:
        self._keys = keys
        self._current: dict[str, _ReplicatedOption] = {}
        self._all: list[_ReplicatedOption] = []

    @property
    def summaries(self) -> list[ReplicationSummary]:
        return [hedged.summary for hedged in self._all]

    def rebalance(self, replay: Replay, held: NodeSnapshot, is_alerted: bool) -> Rebalance:
        close, rebalances = held.close, []
        for trade_id, hedged in list(self._current.items()):
            now = held.positions.get(trade_id)
            if now is None or now.instrument != hedged.option.instrument:
                now = None
                del self._current[trade_id]
            if not hedged.is_over:
                rebalances.append(hedged.follow(now, close))
        for trade_id, position in held.positions.items():
            is_new = trade_id not in self._current and isinstance(position.instrument, Replicable)
            if is_new and not (close.has_ended(position) or _is_spent(position, close)):
                self._all.append(hedged := _ReplicatedOption(trade_id, position, close, self._keys))
                self._current[trade_id] = hedged
                rebalances.append(hedged.follow(position, close))
        return Rebalance(
            [event for each in rebalances for event in each.events],
            sum(each.cost for each in rebalances),
            [fault for each in rebalances for fault in each.faults],
        )
