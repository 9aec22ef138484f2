"""A rule's own corridors and gross caps, and each offer's size and kind, as arrays over the offers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.arrays import Floats
from pricing.risk.columns import DV01, PV, THETA
from pricing.risk.portfolio import value_each
from streams.config.hedges import Constraints
from streams.errors import InputError
from streams.hedgers.bucket_risk import held
from streams.hedgers.context import HedgeContext
from streams.hedgers.universe import is_absent

_FUNDED = 0.2  # of its notional: what a lot must be worth to count as an investment


class SoftCorridor(NamedTuple):
    """A corridor that is no limit, and so gives way to those. `column` is its place in a row of risk."""

    name: str
    now: float
    per_lot: Floats
    low: float
    high: float
    column: int | None = None


class GrossCap(NamedTuple):
    name: str
    per_lot: Floats
    most: float


def own_corridors(context: HedgeContext, keys: Constraints) -> Iterator[SoftCorridor]:
    for corridor in keys.corridors:
        row = context.row(context.rule.node)
        low = -np.inf if corridor.min is None else corridor.min
        high = np.inf if corridor.max is None else corridor.max
        for bucket, column in corridor.columns(context.settings).items():
            name = " ".join(filter(None, ("the corridor on", corridor.measure, bucket)))
            if bucket is not None and is_absent(bucket, context.settings.spec, context.market):
                if corridor.bucket is None:
                    continue
                raise InputError(f"{name} cannot be checked, since that quote is absent; send its tick")
            now, per_lot = float(row[column]), context.universe.per_lot[:, column]
            if column == THETA and np.isnan(now):  # a step works it out only if there is a limit on it
                trades = [*held(context, context.rule.node).values()]
                now = float(value_each(trades, context.market, context.settings.columns)[:, THETA].sum())
            if not np.isfinite([now, *per_lot]).all():
                raise InputError(f"{name} cannot be checked on this market; remove it")
            yield SoftCorridor(name, now, per_lot, low, high, column)


def gross_caps(context: HedgeContext, keys: Constraints) -> list[GrossCap]:
    """An instrument counts in the key rate where it has most risk."""
    if keys.max_gross is None and not keys.max_gross_by_bucket:
        return []
    columns, sizes = context.settings.columns, notionals(context)
    caps = [] if keys.max_gross is None else [GrossCap("max_gross", sizes, keys.max_gross)]
    for bucket, most in keys.max_gross_by_bucket.items():
        risk = np.abs(context.universe.per_lot)
        is_in = risk[:, columns.key_rate[bucket]] == risk[:, columns.key_rates].max(axis=1)
        caps.append(GrossCap(f"max_gross_by_bucket {bucket}", sizes * is_in, most))
    return caps


def notionals(context: HedgeContext) -> Floats:
    """Of one lot of each offer, in the reporting currency."""
    sizes = (lot.gross_notional(context.conventions) for lot in context.universe.at_mid)
    return np.array([amount * context.market.fx[currency] for amount, currency in sizes])


def invested(context: HedgeContext) -> Floats:
    """The value of one lot of each offer, or zero if it is a swap, a future or an option."""
    values = context.universe.per_lot[:, PV]
    return np.where(np.abs(values) >= _FUNDED * notionals(context), values, 0.0)


def outright(context: HedgeContext) -> NDArray[np.bool_]:
    """By offer. A basis swap or an FX forward has a dv01 only by what its curves fail to cancel."""
    per_lot = context.universe.per_lot
    by_quote = per_lot[:, context.settings.columns.quotes]
    by_curve = [by_quote[:, curve.places].sum(axis=1) for curve in context.market.curves.values()]
    return np.asarray(np.abs(per_lot[:, DV01]) > np.abs(by_curve).max(axis=0, initial=0.0) / 2)
