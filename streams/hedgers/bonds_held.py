"""The bonds that a put would protect, as plain bonds that an option can be written on."""

from collections import defaultdict
from datetime import date
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.optimize import brentq

from pricing.arrays import Floats
from pricing.dates.days import Day
from pricing.instruments.bond import Bond, with_spread
from pricing.instruments.bond_option import BondOption
from pricing.risk.columns import PV
from streams.errors import InputError
from streams.hedgers.bucket_risk import named_or_all
from streams.hedgers.context import HedgeContext
from streams.hedgers.universe import resolve


class Holding(NamedTuple):
    bonds: list[Bond]  # long, on one curve, and each a different issue
    others: int  # trades of the node that are no bonds


def holding(context: HedgeContext) -> Holding:
    node, wanted = context.rule.node, context.rule.put.trade
    held = {name: position.instrument for name, position in named_or_all(context, wanted).items()}
    if wanted is not None and not isinstance(held[wanted], Bond):
        raise InputError(f"trade {wanted} is not a bond; the put method protects trades of kind bond")
    bonds = {name: bond for name, bond in sorted(held.items()) if isinstance(bond, Bond)}
    faces, ids = defaultdict[Bond, float](float), dict[Bond, str]()
    for name, bond in bonds.items():
        if bond.end.toordinal() > context.today:
            faces[issue := replace(bond, face=1.0)] += bond.face
            if bond.face < 0:
                ids[issue] = name
    if short := [ids[issue] for issue, face in faces.items() if face < 0]:
        raise InputError(
            f"trade {short[0]} leaves {node} short of its bond, and a put protects only a holder; "
            "name a long bond as the trade"
        )
    long = [issue.times(face) for issue, face in faces.items() if face]
    if not long:
        raise InputError(f"{wanted or node} has no bond outstanding; name a bond, or a node that holds some")
    if len(curves := sorted({bond.curve for bond in long})) > 1:
        raise InputError(
            f"{node} holds bonds on {' and '.join(curves)}, which one model does not move together; "
            "name one bond as the trade, or a node below"
        )
    plain = [part for bond in long for part in _bullets(_unmarked(bond, context), context)]
    return Holding(plain, len(held) - len(bonds))


def flows_after(bond: Bond, context: HedgeContext, sold_on: Day = 0) -> tuple[Floats, Floats]:
    """Years to each flow that a buyer on that day gets, and its value today in the bond's currency."""
    today, curve = context.today, context.market.curves[bond.curve]
    flows = with_spread(bond.flows(context.conventions, today, sold_on=sold_on), bond.spread, today)
    days = np.array([term[0] for term in flows.terms])
    return (days - today) / 365, np.exp(curve.x @ curve.grid.discounting(days)) * flows.amounts


def puts_held(context: HedgeContext, bonds: list[Bond], floors: list[float]) -> list[BondOption]:
    """The live puts on these issues in the hedge book that are struck above their bond's floor."""
    issues = {replace(bond, face=1.0, spread=0.0): floor for bond, floor in zip(bonds, floors, strict=True)}
    return [
        option
        for position in context.positions(context.rule.book).values()
        if isinstance(option := position.instrument, BondOption)
        and option.type == "put"
        and position.decision is None
        and option.expiry.toordinal() > context.today
        and option.strike > issues.get(replace(option.bond, face=1.0, spread=0.0), np.inf)
    ]


def _unmarked(bond: Bond, context: HedgeContext) -> Bond:
    """At the spread that its price gives it."""
    resolve(bond, context.market)  # raises if the market lacks its curve or price
    if bond.price_quote is None:
        return bond
    worth = context.value([bond])[0, PV] / context.market.fx[context.conventions.currency_of(bond.curve)]
    years, values = flows_after(bond, context)
    spread = brentq(lambda spread: np.log(values @ np.exp(-spread * years) / worth), -5, 5e2 / years[-1])
    return replace(bond, price_quote=None, spread=round(spread, 12))


def _bullets(bond: Bond, context: HedgeContext) -> list[Bond]:
    """An amortising bond is one that repays at once for each of its instalments."""
    if bond.outstanding is None:
        return [bond]
    dues, repaid = bond.coupons(context.conventions).dates, -np.diff([*bond.outstanding, 0.0])
    return [
        replace(
            bond,
            face=bond.face * share,
            end=date.fromordinal(due),
            outstanding=None,
            last_coupon=bond.last_coupon if due == dues[-1] else None,
        )
        for due, share in zip(dues, repaid.tolist(), strict=True)
        if share and due > context.today
    ]
