"""The duration method: a hedge ratio, then the nearest whole lots that the limits allow."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import combinations, islice, pairwise
from typing import NamedTuple

import numpy as np

from hedging.duration import ctd_contracts, shortcut_contracts, two_bonds
from hedging.lots.measures import Norm
from pricing.arrays import BP, Floats
from pricing.dates.days import Day
from pricing.dates.tenor import parse_tenor
from pricing.instruments.bond import Bond
from pricing.instruments.bond_future import BondFuture, conversion_factor
from pricing.instruments.kinds import AnyInstrument
from pricing.instruments.resolved import ResolvedTrade
from pricing.risk.columns import DV01, PV, VEGA
from pricing.risk.portfolio import value_each
from streams.config.hedges import DurationOptions
from streams.errors import InputError
from streams.events.books import is_under
from streams.hedgers.context import HedgeContext, HedgePlan
from streams.hedgers.formulation import Goal
from streams.hedgers.lots import LotSearch

_TRIED = 30  # choices of instruments, when the limits hold the best ones back
_WHAT = {
    "parallel": ("offset the book's dv01", "a swap, bond or future that is quoted now"),
    "shortcut": ("offset duration times clean value", "a bond future"),
    "ctd": ("offset the holding of the cheapest to deliver", "a bond future"),
    "two-bonds": ("offset both the book's value and its duration", "two bonds of different durations"),
}


def plan(context: HedgeContext) -> HedgePlan:
    keys, row = context.rule.duration, context.row()
    columns, per_lot = context.columns, context.universe.per_lot
    # Which instrument suits the book shows in the key rates, though the ratio ignores them.
    ladder = list((columns.key_rate or columns.delta).values())
    choices = sorted(_choices(context, keys), key=lambda lots: np.linalg.norm((row + lots @ per_lot)[ladder]))
    if not choices:
        raise InputError(f"{keys.objective} needs {_WHAT[keys.objective][1]}; list that in instruments")
    tried = []
    for ratio in islice(choices, _TRIED):
        tried.append(_nearest(context, keys, ratio))
        if not tried[-1].details["held_back"]:
            return tried[-1]
    return min(tried, key=lambda plan: abs(row[DV01] + np.array(plan.lots) @ per_lot[:, DV01]))


def _choices(context: HedgeContext, keys: DurationOptions) -> Iterator[Floats]:
    """Fractional lots of every instrument, for each choice of instruments."""
    universe, row = context.universe, context.row()
    labels, able = universe.labels, _able(context, keys)
    for name in keys.use:
        if name not in labels:
            raise InputError(f"{name} cannot be dealt on this market; name another in use")
        if labels.index(name) not in able:
            raise InputError(f"{keys.objective} needs {_WHAT[keys.objective][1]}, not {name}; name another")
    named = [labels.index(name) for name in keys.use]
    if keys.objective != "two-bonds":
        yield from _ratios(context, keys, [named] if named else [[n] for n in able])
        return
    for pair in [named] if named else map(list, combinations(able, 2)):
        lots = np.zeros(len(labels))
        try:
            lots[pair] = -two_bonds(
                row[PV], row[DV01], universe.per_lot[pair, PV], universe.per_lot[pair, DV01]
            )
        except ValueError:
            continue
        yield lots


def _able(context: HedgeContext, keys: DurationOptions) -> list[int]:
    universe = context.universe
    if keys.objective == "two-bonds":
        return np.flatnonzero(context.universe.invested()).tolist()
    if keys.objective != "parallel":
        return [n for n, lot in enumerate(universe.at_mid) if isinstance(lot, BondFuture)]
    return np.flatnonzero(
        context.universe.outright() & ((universe.per_lot[:, VEGA] == 0) | bool(keys.use))
    ).tolist()


def _nearest(context: HedgeContext, keys: DurationOptions, ratio: Floats) -> HedgePlan:
    used, per_lot = np.flatnonzero(ratio).tolist(), context.universe.per_lot
    if keys.objective == "two-bonds":  # a miss in value weighs as the dv01 of that much of the two
        weight = np.abs(per_lot[used, DV01]).sum() / (np.abs(per_lot[used, PV]).sum() or 1.0)
        moves = np.array([per_lot[:, DV01], weight * per_lot[:, PV]])
    else:
        moves = np.diag(per_lot[:, DV01])
    search = LotSearch(context, keys, Goal("", Norm(-moves @ ratio, moves), only=used))
    found, labels = search.plan(keys.objective), context.universe.labels
    held_back = bool(np.linalg.norm(moves @ (search.found.lots - ratio)) > np.linalg.norm(moves[:, used]))
    amounts = " and ".join(f"{ratio[n]:,.2f} lots of {labels[n]}" for n in used) or "no trade"
    why = f"It takes {amounts} to {_WHAT[keys.objective][0]}"
    blocking = search.blocking() if held_back else []
    if held_back:
        why += f"; this is as near as {', '.join(blocking) or 'the limits and bounds'} will allow"
    details = {"ratio": {labels[n]: float(ratio[n]) for n in used}, "held_back": held_back}
    details["blocked_by"] = blocking or found.details["blocked_by"]
    return found._replace(why=found.why or f"{why}.", details={**found.details, **details})


class _Trade(NamedTuple):
    id: str
    instrument: AnyInstrument
    row: Floats


class _Future(NamedTuple):
    cheapest: Bond  # 100 of face
    duration: float  # of that
    price: float
    size: float  # the face of the whole position, in the reporting currency


def _ratios(
    context: HedgeContext, keys: DurationOptions, choices: Sequence[Sequence[int]]
) -> Iterator[Floats]:
    """Lots of every instrument, for each choice of one for each part of the book."""
    universe, refusals = context.universe, []
    parts = _parts(context, keys) if keys.needs_trades else None
    for chosen in choices:
        lots = np.zeros(len(universe.choices))
        try:
            for part, n in enumerate(chosen):
                lot = universe.at_mid[n]
                if parts is None:
                    lots[n] = -context.row()[DV01] / universe.per_lot[n, DV01]
                elif keys.objective == "parallel" or not isinstance(lot, BondFuture):
                    lots[n] = -sum(trade.row[DV01] for trade in parts[part]) / universe.per_lot[n, DV01]
                else:
                    rule = _by_shortcut if keys.objective == "shortcut" else _against_cheapest
                    lots[n] = -sum(rule(context, trade, lot) for trade in parts[part])
        except InputError as error:
            refusals.append(error)
        else:
            yield lots
    if refusals and len(refusals) == len(choices):
        raise refusals[0]


def _parts(context: HedgeContext, keys: DurationOptions) -> list[list[_Trade]]:
    """A trade that ends on a cut is in the earlier part."""
    resolved, positions = context.resolved(), context.positions(context.node)
    rows = value_each([*resolved.values()], context.market, context.columns, theta=False)
    cuts = [parse_tenor(tenor).after(context.today) for tenor in keys.split]
    hedge_cuts = _hedge_cuts(context, keys.use, cuts) if cuts else []
    parts: list[list[_Trade]] = [[] for _ in range(len(cuts) + 1)]
    for (trade_id, trade), row in zip(resolved.items(), rows, strict=True):
        if row[DV01]:
            held = positions[trade_id]
            own_cuts = hedge_cuts if is_under(held.book, context.rule.book) else cuts
            part = bisect_left(own_cuts, _end(context, held.instrument, trade))
            parts[part].append(_Trade(trade_id, held.instrument, row))
    return parts


def _hedge_cuts(context: HedgeContext, use: Sequence[str], cuts: list[Day]) -> list[Day]:
    """Each instrument must count in its own part once it is booked, or it would be proposed for ever."""
    universe = context.universe
    lots = dict(zip(universe.labels, zip(universe.at_mid, universe.resolved, strict=True), strict=True))
    ends = {name: _end(context, *lots[name]) for name in use}
    for shorter, longer in pairwise(use):
        if ends[longer] <= ends[shorter]:
            raise InputError(f"{longer} ends no later than {shorter}; list use from the shortest part up")
    return [
        cut if before <= cut < after else (before + after) // 2
        for cut, (before, after) in zip(cuts, pairwise(ends.values()), strict=True)
    ]


def _end(context: HedgeContext, instrument: AnyInstrument, trade: ResolvedTrade) -> Day:
    if isinstance(instrument, BondFuture):
        instrument = _future(context, instrument).cheapest
    if isinstance(end := getattr(instrument, "end", None), date):
        return end.toordinal()
    return max(max(term[:3]) for flows in trade.all_flows() for term in flows.terms)


def _by_shortcut(context: HedgeContext, trade: _Trade, lot: BondFuture) -> float:
    """Futures that are held count by the same rule, so that a hedge once booked is not proposed again."""
    held, future = trade.instrument, _future(context, lot)
    duration, value = 1.0, -trade.row[DV01] / BP  # whatever has no yield counts by its dv01
    if isinstance(held, BondFuture):
        own = _future(context, held)
        duration, value = own.duration, own.price * own.size / 100
    elif isinstance(held, Bond):
        figures = held.analytics(context.valuation, trade.row[PV] / _fx(context, held), context.market)
        if "modified_duration" in figures:
            duration, clean, dirty = (
                float(figures[name] or 0) for name in ("modified_duration", "clean_price", "dirty_price")
            )
            value = trade.row[PV] * clean / dirty
    return shortcut_contracts(duration, value, future.duration, future.price, future.size)


def _against_cheapest(context: HedgeContext, trade: _Trade, lot: BondFuture) -> float:
    held, future, conventions = trade.instrument, _future(context, lot), context.conventions
    bond, contract = future.cheapest, conventions.bond_future(lot.contract)
    delivery = lot.delivery(conventions)
    if isinstance(held, BondFuture) and (held.contract, held.month) == (lot.contract, lot.month):
        return held.lots / lot.lots
    if not isinstance(held, Bond) or (held.coupon, held.end) != (bond.coupon, bond.end):
        raise InputError(
            f"{trade.id} is not the cheapest to deliver, the {bond.coupon:.3%} of {bond.end}; "
            "use the parallel or the shortcut objective"
        )
    years = (delivery - context.today) / 360
    repo = (1 / context.market.curves[contract.repo_curve or contract.curve].discount(delivery) - 1) / years
    factor = conversion_factor(conventions, contract, bond, delivery)
    return ctd_contracts(held.face * _fx(context, held), factor, repo, years, future.size)


def _future(context: HedgeContext, future: BondFuture) -> _Future:
    valuation, market = context.valuation, context.market
    contract = valuation.conventions.bond_future(future.contract)
    prices = [market.worth(gain) for gain in future.gains(valuation, 0.0)]
    cheapest = future.deliverables[int(np.argmin(prices))].bond(contract.curve)
    figures = cheapest.analytics(
        valuation, market.worth(cheapest.flows(valuation.conventions, valuation.today)), market
    )
    if not isinstance(duration := figures.get("modified_duration"), float):
        raise InputError(f"the cheapest to deliver into {future.contract} has no yield yet; use parallel")
    price = min(prices) if future.price_quote is None else market.price(future.price_quote)
    return _Future(cheapest, duration, price, future.lots * contract.face * _fx(context, future))


def _fx(context: HedgeContext, instrument: AnyInstrument) -> float:
    conventions = context.conventions
    return context.market.fx[conventions.currency_of(instrument.own_curve(conventions))]
