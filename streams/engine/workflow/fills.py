"""How far booked trades fill an order, going by their risk and not by their ids."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from pricing.arrays import Floats
from pricing.errors import PricingError
from pricing.instruments.base import Instrument
from pricing.instruments.kinds import AnyInstrument
from pricing.instruments.resolved import ResolvedTrade
from pricing.risk.portfolio import value_each
from pricing.risk.position import Position, why_unpriced
from streams.engine.risk_engine import Step
from streams.events.inputs import Trade
from streams.events.workflow import OrderState, Ticket

_MOST_VALUED = 200  # trades; more than that is a load, and would hold up the step
_UNLIKE = 0.3  # of a trade's risk: with more than this left unexplained by an order, it is no fill
_WHOLE = 0.95  # of an ordered trade; a desk rounds sizes, and deals at other rates
_MOST_USED, _MOST_SPARE = 500, 20  # tickets kept with one order


class Matcher:
    """Compares one step's trades with orders. It values each once, and none that needs a tree."""

    def __init__(self, step: Step, ordered: Sequence[Trade], booked: Sequence[Trade]) -> None:
        market, columns = step.snapshot.market, step.columns
        self._risk: dict[AnyInstrument, Floats] = {}
        self._unpriced: set[AnyInstrument] = set()
        resolved: dict[AnyInstrument, ResolvedTrade] = {}
        for trade in (*ordered, *(booked if len(booked) <= _MOST_VALUED else ())):
            found = market.context and Position(trade.book, trade.instrument).resolve(market.context)
            if not isinstance(found, ResolvedTrade) or why_unpriced(found, market):
                self._unpriced.add(trade.instrument)
            elif found.right is None:
                resolved[trade.instrument] = found
        ladders = (columns.delta, columns.basis_delta, columns.fx_delta, columns.vega)
        buckets = [n for ladder in ladders for n in ladder.values()]
        with suppress(PricingError):
            rows = value_each(list(resolved.values()), market, columns, theta=False)
            self._risk = dict(zip(resolved, np.nan_to_num(rows[:, buckets]), strict=True))

    def matches(self, order: OrderState, trade: Trade) -> tuple[float, ...] | None:
        """The share of each ordered trade that it amounts to. None if that must wait for a market."""
        legs, shares = [leg.instrument for leg in order.trades], np.zeros(len(order.trades))
        instrument, named = trade.instrument, [n for n, leg in enumerate(order.trades) if leg.id == trade.id]
        alike = [n for n, leg in enumerate(legs) if type(leg) is type(instrument)]
        same = [n for n in (*named, *alike) if n in alike and legs[n].times(0) == instrument.times(0)]
        valued = [n for n, leg in enumerate(legs) if leg in self._risk]
        if not same and instrument in self._risk and set(named) <= set(valued) and valued:
            shares[valued] = _explain(self._risk[instrument], np.array([self._risk[legs[n]] for n in valued]))
        elif by_size := same or [n for n in named if n in alike]:
            size = _size(legs[by_size[0]])
            shares[by_size[0]] = max(_size(instrument) / size, 0.0) if size else 1.0
        if not shares.any() and not self._unpriced.isdisjoint([instrument, *legs]):
            return None
        return tuple(shares.round(6).tolist())

    def weights(self, order: OrderState) -> Floats:
        """Each ordered trade's part in the order's risk, or equal parts if one cannot be valued here."""
        sizes = np.array([np.abs(self._risk.get(leg.instrument, 0.0)).sum() for leg in order.trades])
        return sizes / sizes.sum() if sizes.all() else np.full(len(sizes), 1 / len(sizes))


def allotted(
    order: OrderState, tickets: Sequence[Ticket], taken: Mapping[str, float], weights: Floats
) -> OrderState:
    """The order with these tickets, as far as it needs them. Other orders have `taken` part of some."""
    done, kept, own = np.zeros(len(order.trades)), [], {leg.id for leg in order.trades}
    for ticket in sorted(tickets, key=lambda ticket: ticket.id not in own):
        matches, used = np.array(ticket.matches or 0 * done), 0.0
        if matches.any():
            chief = int(np.argmax(matches * weights))
            used = max(min(1 - taken.get(ticket.id, 0.0), float((1 - done[chief]) / matches[chief])), 0.0)
            done = np.minimum(done + used * matches, 1.0)
        kept.append(replace(ticket, used=round(used, 6)))
        if len(kept) == _MOST_USED + _MOST_SPARE:
            break
    spare = [ticket for ticket in kept if not ticket.used][-_MOST_SPARE:]
    return replace(
        order,
        tickets=(*[ticket for ticket in kept if ticket.used][:_MOST_USED], *spare),
        shares=tuple(done.round(4).tolist()),
        filled=round(float(done @ weights), 4),
        unfilled=tuple(leg.id for leg, share in zip(order.trades, done, strict=True) if share < _WHOLE),
    )


def _explain(risk: Floats, legs: Floats) -> Floats:
    """The positive sizes of the legs that come closest to this risk, or none if they do not come close."""
    shares, chosen = np.zeros(len(legs)), np.arange(len(legs))
    while len(chosen):
        fitted = np.linalg.lstsq(legs[chosen].T, risk, rcond=None)[0]
        if (fitted >= 0).all():
            shares[chosen] = fitted
            break
        chosen = np.delete(chosen, fitted.argmin())
    is_close = np.linalg.norm(risk - shares @ legs) <= _UNLIKE * np.linalg.norm(risk)
    return shares if is_close else 0 * shares


def _size(instrument: Instrument) -> float:
    """Signed by its side."""
    size = getattr(instrument, instrument.size_field())
    size = _size(size) if isinstance(size, Instrument) else float(size or 0.0)
    if instrument.sides is not None and getattr(instrument, instrument.sides[0]) != instrument.sides[1]:
        return -size
    return size
