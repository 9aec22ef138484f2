"""What a trade paid between two valuation dates, and so is no longer in its value."""

from collections.abc import Iterator

from pricing.context import Context, FixingHistory
from pricing.dates.days import Day
from pricing.errors import PricingError
from pricing.instruments.base import Instrument
from pricing.instruments.bond_future import BondFuture
from pricing.instruments.bond_option import CallableBond
from pricing.instruments.option import Decision, Option
from pricing.instruments.optionlet import DIGITAL, SIGN, STRIKE, WEIGHT
from pricing.instruments.resolved import PayoffUnit, ResolvedTrade
from pricing.instruments.stir_future import StirFuture
from pricing.instruments.swap import Swap
from pricing.instruments.swaption import Swaption
from pricing.market.market import Market
from pricing.risk.columns import PV, Columns
from pricing.risk.portfolio import value_each
from pricing.risk.position import Position, why_unpriced
from pricing.terms import NO_DAY, Flows, Term

Cash = list[tuple[str, float]]  # currencies and amounts


class _Hindsight(Context):
    """An earlier date that knows today's fixings. Its next day is today, so `carry` undoes any discount."""

    def __init__(self, since: Day, now: Context) -> None:
        super().__init__(since, now.today, now.conventions, now.fixings)
        self._now = now

    def history(self, index: str) -> FixingHistory:
        return self._now.history(index)


def follows_market(position: Position) -> bool:
    """Whether what it pays can depend on today's quotes."""
    return isinstance(position.instrument, Swaption) and position.instrument.settlement == "cash"


def paid(position: Position, known: Decision | None, close: Market, now: Market, columns: Columns) -> Cash:
    """The cash paid since the close, at which its decision was `known`. Raises if it cannot be told.

    A decision that has come since counts whole, even if it is dated before the close or corrects another.
    """
    assert close.context is not None and now.context is not None
    instrument, since = position.instrument, close.context.today
    if not isinstance(instrument, Option):
        return _Window(since, now, close, columns).of(instrument)
    was = _in_force(instrument, known, since)
    decision = _in_force(instrument, position.decision, now.context.today)
    if was == decision:
        return _Window(since, now, close, columns).of_option(instrument, decision)
    since = min([since, *(each.date.toordinal() - 1 for each in (was, decision) if each and each.exercised)])
    counted = _Window(since, close, close, columns).of_option(instrument, was)
    owed = _Window(since, now, close, columns).of_option(instrument, decision)
    return owed + [(currency, -amount) for currency, amount in counted]


class _Window:
    """The days after `since`, up to that of the `last` market."""

    def __init__(self, since: Day, last: Market, close: Market, columns: Columns) -> None:
        assert last.context is not None
        self._since, self._last, self._close, self._columns = since, last, close, columns
        self._context, self._today = last.context, last.context.today

    def of(self, instrument: Instrument | None) -> Cash:
        if instrument is None or self._since >= self._today:
            return []
        if isinstance(instrument, BondFuture):
            is_delivered = self._since < instrument.delivery(self._context.conventions) <= self._today
            return _margin(instrument, self._close, self._columns) if is_delivered else []
        trade = self._resolved(instrument)
        if isinstance(instrument, StirFuture):
            return [] if instrument.resolve(self._context).flows else _everything(trade)
        return [(currency, amount) for currency, amount in _due(trade, self._today) if amount]

    def _resolved(self, instrument: Instrument) -> ResolvedTrade:
        """Resolve it in hindsight: of a swap only the ended periods, since the rest take most of the time."""
        context = _Hindsight(self._since, self._context)
        if not isinstance(instrument, Swap) or instrument.fixed_periods:
            return instrument.resolve(context)
        ended = (span for span in instrument.spans(context.conventions) if span[1] <= self._today)
        return ResolvedTrade([instrument.over(ended, context)[0]])

    def of_option(self, option: Option, decision: Decision | None) -> Cash:
        if isinstance(option, Swaption) and option.settlement == "cash":
            return self._settled(option, decision)
        if decision is None:
            return self.of(option.bond) if isinstance(option, CallableBond) else []
        if (
            isinstance(option, CallableBond)
            and decision.exercised
            and decision.date.toordinal() > self._since
        ):
            return _everything(
                option.announced(decision.date).resolve(_Hindsight(self._since, self._context))
            )
        return self.of(option.outcome(decision, self._context.conventions))

    def _settled(self, option: Swaption, decision: Decision | None) -> Cash:
        """The swap's value at the close if it was exercised by then, and otherwise on the last day."""
        day = option.expiry if decision is None else decision.date
        leaves = day.toordinal() + (decision is None)  # with no decision it is still held on its last day
        if not self._since < leaves <= self._today or (decision is not None and not decision.exercised):
            return []
        market = self._close if day.toordinal() <= (self._close.today or 0) else self._last
        assert market.context is not None
        (flows,) = option.for_holder(day, self._context.conventions).resolve(market.context).flows
        worth = max(market.worth(flows), 0.0)
        return [(flows.block.currency, worth if option.position == "long" else -worth)]


def _in_force(option: Option, decision: Decision | None, day: Day) -> Decision | None:
    if decision is None or decision.date.toordinal() > day:
        return None
    return decision if option.is_settled_by(decision.date, decision.exercised) else None


def _everything(trade: ResolvedTrade) -> Cash:
    return [(flows.block.currency, sum(flows.amounts)) for flows in (*trade.flows, *trade.carry)]


def _due(trade: ResolvedTrade, today: Day) -> Iterator[tuple[str, float]]:
    for flows in (*trade.flows, *trade.carry):
        yield flows.block.currency, _paid_of(flows, today)
    for payoff in trade.payoffs:
        for unit in payoff.units:
            if payoff.kernel == "marked":
                yield payoff.block.currency, payoff.size * _paid_of(unit.flows, today)
            elif all(_is_paid(term, today) for term in unit.flows.terms):
                yield payoff.block.currency, payoff.size * _payoff(unit)


def _is_paid(term: Term, today: Day) -> bool:
    return NO_DAY < term[0] <= today and not any(term[1:])


def _paid_of(flows: Flows, today: Day) -> float:
    instrument = zip(flows.terms, flows.amounts, strict=True)
    return sum(amount for term, amount in instrument if term[0] <= today and _is_paid(term, today))


def _payoff(caplet: PayoffUnit) -> float:
    numbers, annuity = caplet.numbers, sum(caplet.per_rate)
    excess = max(numbers[SIGN] * (sum(caplet.flows.amounts) / annuity - numbers[STRIKE]), 0.0)
    return annuity * numbers[WEIGHT] * (float(excess > 0) if numbers[DIGITAL] else excess)


def _margin(future: BondFuture, close: Market, columns: Columns) -> Cash:
    """A delivered future's cash: with no price left to settle at, it pays what it was worth at the close."""
    assert close.context is not None
    trade = future.resolve(close.context)
    if not trade.payoffs:
        return []
    if reason := why_unpriced(trade, close):
        raise PricingError(reason)
    currency = trade.payoffs[0].block.currency
    return [(currency, value_each([trade], close, columns, theta=False)[0, PV] / close.fx[currency])]
