"""The duration method: a hedge ratio, then the nearest whole lots that the limits allow."""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from hedging.duration import two_bonds
from hedging.lots.measures import Norm
from pricing.arrays import Floats
from pricing.instruments.bond_future import BondFuture
from pricing.risk.columns import DV01, PV, VEGA
from streams.config.hedges import DurationOptions
from streams.errors import InputError
from streams.hedgers.constraints import invested, outright
from streams.hedgers.context import HedgeContext, HedgePlan
from streams.hedgers.duration_ratios import ratios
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
    keys, row = context.rule.duration, context.row(context.rule.node)
    columns, per_lot = context.settings.columns, context.universe.per_lot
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
    """Fractional lots of every offer, for each choice of instruments."""
    universe, row = context.universe, context.row(context.rule.node)
    labels, able = [choice.label for choice in universe.choices], _able(context, keys)
    for name in keys.use:
        if name not in labels:
            raise InputError(f"{name} cannot be dealt on this market; name another in use")
        if labels.index(name) not in able:
            raise InputError(f"{keys.objective} needs {_WHAT[keys.objective][1]}, not {name}; name another")
    named = [labels.index(name) for name in keys.use]
    if keys.objective != "two-bonds":
        yield from ratios(context, keys, [named] if named else [[n] for n in able])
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
        return np.flatnonzero(invested(context)).tolist()
    if keys.objective != "parallel":
        return [n for n, lot in enumerate(universe.at_mid) if isinstance(lot, BondFuture)]
    return np.flatnonzero(outright(context) & ((universe.per_lot[:, VEGA] == 0) | bool(keys.use))).tolist()


def _nearest(context: HedgeContext, keys: DurationOptions, ratio: Floats) -> HedgePlan:
    used, per_lot = np.flatnonzero(ratio).tolist(), context.universe.per_lot
    if keys.objective == "two-bonds":  # a miss in value weighs as the dv01 of that much of the two
        weight = np.abs(per_lot[used, DV01]).sum() / (np.abs(per_lot[used, PV]).sum() or 1.0)
        moves = np.array([per_lot[:, DV01], weight * per_lot[:, PV]])
    else:
        moves = np.diag(per_lot[:, DV01])
    search = LotSearch(context, keys, Goal("", Norm(-moves @ ratio, moves), only=used))
    found, labels = search.plan(keys.objective), [choice.label for choice in context.universe.choices]
    held_back = bool(np.linalg.norm(moves @ (search.found.lots - ratio)) > np.linalg.norm(moves[:, used]))
    amounts = " and ".join(f"{ratio[n]:,.2f} lots of {labels[n]}" for n in used) or "no trade"
    why = f"It takes {amounts} to {_WHAT[keys.objective][0]}"
    blocking = search.blocking() if held_back else []
    if held_back:
        why += f"; this is as near as {', '.join(blocking) or 'the limits and bounds'} will allow"
    details = {"ratio": {labels[n]: float(ratio[n]) for n in used}, "held_back": held_back}
    details["blocked_by"] = blocking or found.details["blocked_by"]
    return found._replace(why=found.why or f"{why}.", details={**found.details, **details})
