"""The figures by bucket that a row of risk lacks: gamma matrices, flat key rates and curve risk."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hedging.lots.measures import Norm, deviation
from pricing.arrays import Floats, Ints
from pricing.curves.term_pricer import KeyRates, TermPricer, TermTable, key_weights
from pricing.dates.tenor import parse_tenor
from pricing.instruments.resolved import ResolvedTrade
from pricing.risk.columns import GAMMA, Columns
from pricing.risk.portfolio import value_each
from pricing.terms import Block, Flows
from streams.hedgers.context import HedgeContext

_AT_ONCE = 2000  # trades, which bounds the memory that their gamma matrices take
_DECAY, _ACROSS_CURVES = 0.125, 0.8  # a correlation of 0.82 between two years and ten, on one curve


class FlatRisk(NamedTuple):
    """Deltas and gammas by flat key-rate bucket, per basis point of zero rates."""

    deltas: Floats
    gammas: Floats


def gamma_matrices(context: HedgeContext, buckets: str) -> tuple[Floats, Floats]:
    """The node's matrix, and each lot's along a last axis. Each adds up to the parallel gamma."""
    columns, trades = context.columns.with_every_pair(), [*context.resolved().values()]
    book = np.zeros(columns.width)
    for first in range(0, len(trades), _AT_ONCE):
        book += value_each(trades[first : first + _AT_ONCE], context.market, columns, theta=False).sum(axis=0)
    rows = np.vstack([book, value_each(context.universe.resolved, context.market, columns, theta=False)])
    pairs = columns.cross_gamma
    matrices = rows[:, [[pairs.get((a, b)) or pairs[b, a] for b in columns.delta] for a in columns.delta]]
    if buckets == "key_rate":
        moves = _quote_moves(context)
        matrices = moves @ matrices @ moves.T
    return matrices[0], np.moveaxis(matrices[1:], 0, -1)


def flat_risk(context: HedgeContext, trades: Sequence[ResolvedTrade]) -> FlatRisk:
    """The trades' total. Exact for cash flows; other gamma is shared out by delta times tenor."""
    keys = KeyRates(context.columns.keys.tenors, flat=True)
    deltas, gammas = np.zeros((2, len(keys.tenors)))
    netted: dict[Block, Flows] = {}
    for flows in (flows for trade in trades for flows in trade.flows if flows.terms):
        netted.setdefault(flows.block, Flows(flows.block)).extend(flows)
    for block, flows in netted.items():
        numbers = (table := TermTable()).numbers(flows.terms)
        terms = TermPricer(table, block, keys).on(context.market.curves)
        values = terms.values[numbers] * flows.amounts * context.market.fx[block.currency]
        shifts = terms.gradient[terms.unknowns :, numbers]
        deltas, gammas = deltas + shifts @ values, gammas + shifts**2 @ values
    if others := [trade._replace(flows=(), carry=()) for trade in trades if trade.payoffs or trade.right]:
        columns = Columns(context.settings.spec, keys)
        rows = value_each(others, context.market, columns, theta=False)
        shares = np.abs(rows[:, columns.key_rates]) * [parse_tenor(tenor).years for tenor in keys.tenors]
        deltas = deltas + rows[:, columns.key_rates].sum(axis=0)
        gammas = gammas + rows[:, GAMMA] @ (shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300))
    return FlatRisk(deltas, gammas)


def curve_risk(context: HedgeContext) -> Norm:
    """What a hedge leaves, if rates are the less alike the further apart they mature. It only breaks ties."""
    columns = context.columns
    days = np.maximum(_maturities(context) - context.today, 30)
    curves = np.array([name.partition(".")[0] for name in columns.delta])
    alike = (np.minimum.outer(days, days) / np.maximum.outer(days, days)) ** _DECAY
    alike *= np.where(curves[:, None] == curves, 1.0, _ACROSS_CURVES)
    row, deltas = context.row() if context.has_row else np.zeros(columns.width), list(columns.delta.values())
    return deviation(np.nan_to_num(row[deltas]), np.nan_to_num(context.universe.per_lot[:, deltas].T), alike)


def _maturities(context: HedgeContext) -> Ints:
    """Of the quotes that have a delta."""
    columns = context.columns
    maturities = np.full(len(columns.place), context.today)
    for curve in context.market.curves.values():
        maturities[curve.places] = curve.grid.nodes
    return maturities[[columns.place[name] for name in columns.delta]]


def _quote_moves(context: HedgeContext) -> Floats:
    """Key rates by quotes: each key rate's shape, read at each quote's maturity."""
    keys = context.columns.keys
    days = [parse_tenor(tenor).after(context.today) for tenor in keys.tenors]
    return key_weights(days, _maturities(context), keys.flat)
