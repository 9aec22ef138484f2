"""A node's trades, and the figures by bucket that its row of risk lacks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hedging.lots.measures import Norm, deviation
from pricing.arrays import Floats, Ints
from pricing.curves.term_pricer import KeyRates, TermPricer, TermTable, key_weights
from pricing.dates.tenor import parse_tenor
from pricing.errors import suggest
from pricing.instruments.resolved import ResolvedTrade
from pricing.risk.columns import GAMMA, Columns
from pricing.risk.portfolio import value_each
from pricing.risk.position import Position
from pricing.terms import Block, Flows
from streams.errors import InputError
from streams.hedgers.context import HedgeContext
from streams.hedgers.universe import resolve

_AT_ONCE = 2000  # trades, which bounds the memory that their gamma matrices take
_DECAY, _ACROSS_CURVES = 0.125, 0.8  # a correlation of 0.82 between two years and ten, on one curve


class FlatRisk(NamedTuple):
    """By flat key-rate bucket, per basis point of zero rates."""

    deltas: Floats
    gammas: Floats


def held(context: HedgeContext, node: str) -> dict[str, ResolvedTrade]:
    """By trade id. Raises unless that is the whole of the node."""
    row, positions = context.row(node), context.positions(node)
    if not positions and np.nan_to_num(row).any():
        raise InputError(f"the trades of {node} are not at hand; ask with `curvewatch hedge`")
    resolved = {trade_id: position.resolve(context.valuation) for trade_id, position in positions.items()}
    for trade_id, parts in resolved.items():
        if isinstance(parts, str):
            raise InputError(f"{trade_id} is unpriced ({parts}); put that right first")
    return {trade_id: parts for trade_id, parts in resolved.items() if isinstance(parts, ResolvedTrade)}


def named_or_all(context: HedgeContext, trade: str | None) -> dict[str, Position]:
    """By id: that trade of the rule's node, or else all of them. Raises if some are unknown."""
    node = context.rule.node
    positions = context.positions(node)
    if trade is None:
        context.row(node)
        return positions
    if trade not in positions:
        raise InputError(f"{node} holds no trade with the id {trade!r}; {suggest(trade, positions)}")
    return {trade: positions[trade]}


def offered(context: HedgeContext) -> list[ResolvedTrade]:
    return [resolve(lot, context.market) for lot in context.universe.at_mid]


def gamma_matrices(context: HedgeContext, buckets: str) -> tuple[Floats, Floats]:
    """The node's, and one lot's of each offer along a last axis. Each adds up to the parallel gamma."""
    columns, trades = context.settings.columns.with_every_pair(), [*held(context, context.rule.node).values()]
    book = np.zeros(columns.width)
    for first in range(0, len(trades), _AT_ONCE):
        book += value_each(trades[first : first + _AT_ONCE], context.market, columns, theta=False).sum(axis=0)
    rows = np.vstack([book, value_each(offered(context), context.market, columns, theta=False)])
    pairs = columns.cross_gamma
    matrices = rows[:, [[pairs.get((a, b)) or pairs[b, a] for b in columns.delta] for a in columns.delta]]
    if buckets == "key_rate":
        moves = _quote_moves(context)
        matrices = moves @ matrices @ moves.T
    return matrices[0], np.moveaxis(matrices[1:], 0, -1)


def flat_risk(context: HedgeContext, trades: Sequence[ResolvedTrade]) -> FlatRisk:
    """Of them all. Exact for cash flows; the gamma of anything else is shared out by delta times tenor."""
    keys = KeyRates(context.settings.columns.keys.tenors, flat=True)
    deltas, gammas = np.zeros((2, len(keys.tenors)))
    netted: dict[Block, Flows] = {}
    for flows in (flows for parts in trades for flows in parts.flows if flows.terms):
        netted.setdefault(flows.block, Flows(flows.block)).extend(flows)
    for block, flows in netted.items():
        numbers = (table := TermTable()).numbers(flows.terms)
        terms = TermPricer(table, block, keys).on(context.market.curves)
        values = terms.values[numbers] * flows.amounts * context.market.fx[block.currency]
        shifts = terms.gradient[terms.unknowns :, numbers]
        deltas, gammas = deltas + shifts @ values, gammas + shifts**2 @ values
    if others := [parts._replace(flows=(), carry=()) for parts in trades if parts.payoffs or parts.right]:
        columns = Columns(context.settings.spec, keys)
        rows = value_each(others, context.market, columns, theta=False)
        shares = np.abs(rows[:, columns.key_rates]) * [parse_tenor(tenor).years for tenor in keys.tenors]
        deltas = deltas + rows[:, columns.key_rates].sum(axis=0)
        gammas = gammas + rows[:, GAMMA] @ (shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300))
    return FlatRisk(deltas, gammas)


def curve_risk(context: HedgeContext) -> Norm:
    """What a hedge leaves, if rates are the less alike the further apart they mature. It only breaks ties."""
    columns, node = context.settings.columns, context.rule.node
    days = np.maximum(_maturities(context) - context.today, 30)
    curves = np.array([name.partition(".")[0] for name in columns.delta])
    alike = (np.minimum.outer(days, days) / np.maximum.outer(days, days)) ** _DECAY
    alike *= np.where(curves[:, None] == curves, 1.0, _ACROSS_CURVES)
    is_known = node in context.request.row_of and node not in context.request.incomplete
    row, deltas = context.row(node) if is_known else np.zeros(columns.width), list(columns.delta.values())
    return deviation(np.nan_to_num(row[deltas]), np.nan_to_num(context.universe.per_lot[:, deltas].T), alike)


def _maturities(context: HedgeContext) -> Ints:
    """Of the quotes that have a delta."""
    columns = context.settings.columns
    maturities = np.full(len(columns.place), context.today)
    for curve in context.market.curves.values():
        maturities[curve.places] = curve.grid.nodes
    return maturities[[columns.place[name] for name in columns.delta]]


def _quote_moves(context: HedgeContext) -> Floats:
    """Key rates by quotes: each key rate's shape, read at each quote's maturity."""
    keys = context.settings.columns.keys
    days = [parse_tenor(tenor).after(context.today) for tenor in keys.tenors]
    return key_weights(days, _maturities(context), keys.flat)
