"""The put method: the node's bonds into the arrays of the best put, and that put as bond options."""

from collections import defaultdict
from datetime import date
from typing import Any

import numpy as np
from msgspec.structs import replace
from scipy.optimize import brentq

from hedging.put import Frontier, ModelFrontier, Put, cost, hull_white_bond, relief
from pricing.arrays import Floats
from pricing.dates.days import Day, iso
from pricing.dates.tenor import parse_tenor
from pricing.instruments.bond import Bond, with_spread
from pricing.instruments.bond_option import BondOption
from pricing.instruments.resolved import model_input
from pricing.models.hull_white import ShortRate
from pricing.risk.columns import PV
from streams.errors import InputError
from streams.hedgers.context import HedgeContext, HedgePlan
from streams.hedgers.universe import resolve

_MEASURES = {"var": "VaR", "tvar": "TVaR"}
_LINE_POINTS = 12  # beyond the whole best put, where the line bends


class _Position:
    """The bonds, to be sold at the horizon. Money is in the reporting currency."""

    def __init__(self, context: HedgeContext) -> None:
        options, conventions, today = context.rule.put, context.conventions, context.today
        held, self.others = _bonds_held(context)
        self.day = day = parse_tenor(options.horizon).after(today)
        self.bonds = [bond for bond in held if bond.end.toordinal() > day]
        if not self.bonds:
            raise InputError(f"nothing is left to sell on {iso(day)}; choose a horizon before the bond's end")
        if any(bond.coupon < 0 for bond in self.bonds):
            raise InputError(
                "a bond with a negative coupon has no one best strike; name another as the trade"
            )
        curve, horizon = held[0].curve, (day - today) / 365
        self.fx = fx = context.market.fx[conventions.currency_of(curve)]
        self.face = fx * sum(bond.face for bond in self.bonds)
        self.accrued = [bond.accrued(conventions, day) for bond in self.bonds]
        self.price = fx * sum(float(_flows_after(bond, context)[1].sum()) for bond in held)
        self.received = fx * sum(
            bond.face * amount
            for bond in held
            for due, _, amount in bond.due(conventions, today)
            if due <= day
        )
        flows = [_flows_after(bond, context, day) for bond in self.bonds]
        years, values = np.hstack(flows)
        self.owner = np.repeat(np.arange(len(flows)), [len(each) for each, _ in flows])
        spreads = np.array([bond.spread for bond in self.bonds])[self.owner]
        discount = context.market.curves[curve].discount(day) * np.exp(-spreads * horizon)
        self.sale = hull_white_bond(
            _model(context, curve),
            horizon,
            years,
            fx * values / discount,
            discount,
            options.market_price_of_risk,
        )
        self.quantile, self.tail_mean = self.sale.quantile(options.alpha), self.sale.tail_mean(options.alpha)
        self.level = self.quantile if options.measure == "var" else self.tail_mean
        self.risk = self.price - self.received - self.level

    def clean_prices(self, value: float) -> list[float]:
        """Of each bond at the horizon, at the short rate where together they have that value."""
        values = np.bincount(self.owner, self.sale.values(self.sale.state(value))) / self.fx
        return [
            round(100 * each / bond.face - accrued, 8)
            for bond, each, accrued in zip(self.bonds, values.tolist(), self.accrued, strict=True)
        ]

    def options(self, put: Put) -> list[BondOption]:
        """One on each bond. Struck at one short rate, they add up to the put on the book."""
        found = []
        for bond, clean in zip(self.bonds, self.clean_prices(put.strike), strict=True):
            if not 2 <= clean <= 1000:
                raise InputError(
                    f"the bond of {bond.end} would be struck at {clean:g}, too low to book; leave it out"
                )
            found.append(
                BondOption("long", "put", date.fromordinal(self.day), clean, bond).times(put.fraction)
            )
        return found


def plan(context: HedgeContext) -> HedgePlan:
    options, position = context.rule.put, _Position(context)
    frontier = _frontier(context, position)
    budget = frontier.rungs[0].price if frontier.rungs else 0.0
    if options.budget is not None:
        budget = options.budget
    elif options.target is not None:
        budget = frontier.least_budget(position.risk - options.target)
    puts = frontier.for_budget(budget)
    # A put that is struck below the tail's level takes nothing off the risk, and so is no cover.
    held = _puts_held(context, position.bonds, position.clean_prices(position.level))
    held_value = float(context.value(held)[:, PV].sum())
    share = _share_to_buy(puts, position, held, held_value)
    dealt = [
        option
        for put in puts
        if share
        for option in position.options(put._replace(fraction=put.fraction * share))
    ]
    for option in dealt:
        option.check(context.conventions)
    details = _details(context, position, frontier, puts)
    details |= {"model_value": float(context.value(dealt)[:, PV].sum()), "already_held": held_value}
    why = _why(context, position, frontier, puts)
    if share < 1:
        why += (
            f"; puts worth {held_value:,.0f} are held already, and taken to be at this strike and expiry, "
            f"so {share:.0%} of it is left to buy"
        )
    if position.others > len(held):
        why += "; trades that are not bonds are left out"
    return HedgePlan(why + ".", instruments=dealt, cost=cost(puts) * share, details=details)


def _model(context: HedgeContext, curve: str) -> ShortRate:
    if (model := context.market.models.get(name := model_input(curve))) is None:
        remedy = f"add [models.{curve}] with mean_reversion and volatility, or with [vols] to calibrate it to"
        raise InputError(f"the put method needs the {name}: {context.market.missing.get(name, remedy)}")
    if model.rate.beta:
        raise InputError(f"the put method needs Hull-White; in [models.{curve}] set beta to 0")
    return model.rate


def _frontier(context: HedgeContext, position: _Position) -> Frontier:
    if not (ladder := context.rule.put.ladder):
        return ModelFrontier(position.sale, position.level)
    if len(position.bonds) > 1:
        raise InputError("a ladder is for one bond that repays at once; name such a bond as the trade")
    point, (accrued,) = position.face / 100, position.accrued
    return Frontier(
        [Put((strike + accrued) * point, price * point) for strike, price in ladder], position.level
    )


def _share_to_buy(puts: list[Put], position: _Position, held: list[BondOption], value: float) -> float:
    """Puts in the hedge book count against both the money and the face, or each proposal would buy again."""
    if not puts:
        return 1.0
    face = sum(option.bond.face * (1 if option.position == "long" else -1) for option in held)
    covered, fraction = face * position.fx / position.face, sum(put.fraction for put in puts)
    share = min(1 - value / cost(puts), (1 - covered) / fraction, 1.0) if held else 1.0
    return share if share > 1e-3 else 0.0


def _details(
    context: HedgeContext, position: _Position, frontier: Frontier, puts: list[Put]
) -> dict[str, Any]:
    options, fraction = context.rule.put, sum(put.fraction for put in puts)
    shown = puts or frontier.rungs[:1]
    strike = clean = None
    if shown:
        strike = float(np.average([put.strike for put in shown], weights=[put.fraction for put in shown]))
        strike /= position.face
        clean = 100 * strike - float(np.average(position.accrued, weights=[b.face for b in position.bonds]))
    shortfall = options.alpha * (position.quantile - position.tail_mean)
    return {
        "horizon": iso(position.day),
        "measure": options.measure,
        "alpha": options.alpha,
        "face": position.face,
        "price": position.price,
        "received": position.received,
        "level": position.level / position.face,
        "strike": strike,
        "clean_strike": clean,
        "fraction": fraction,
        "risk_before": position.risk,
        "risk_after": position.risk - relief(puts, position.level),
        "shortfall_before": shortfall,
        "shortfall_after": (1 - fraction) * shortfall,
        "premium": cost(puts),
        "whole_put": frontier.rungs[0].price if frontier.rungs else None,
        "line": [
            [spent, position.risk - relief(frontier.for_budget(spent), position.level)]
            for spent in _line_costs(frontier, cost(puts), bool(options.ladder))
        ],
    }


def _line_costs(frontier: Frontier, spent: float, is_ladder: bool) -> list[float]:
    costs = [put.price for put in frontier.rungs]
    if costs and not is_ladder:
        costs = np.linspace(
            costs[0], min(max(4 * costs[0], 1.2 * spent), frontier.most), _LINE_POINTS
        ).tolist()
    return sorted({0.0, spent, *costs})


def _why(context: HedgeContext, position: _Position, frontier: Frontier, puts: list[Put]) -> str:
    options, before = context.rule.put, position.risk
    risk = f"the {options.alpha * 100:g}% {_MEASURES[options.measure]} to {iso(position.day)}"
    after, spent = before - relief(puts, position.level), cost(puts)
    if not frontier.rungs:
        return f"No put on offer takes more off {risk} than it costs"
    if not puts:
        reason = "there is no budget" if options.target is None else "that already meets the target"
        return f"Unhedged, {risk} is {before:,.0f}, and {reason}"
    if spent <= frontier.rungs[0].price:
        why = f"This strike removes most risk for its cost: a put on {puts[0].fraction:.1%} of the face"
    else:
        why = "There is more to spend than the best put costs, so a higher strike on all the face"
    why += f" takes {risk} from {before:,.0f} to {after:,.0f}"
    if spent >= frontier.most and options.target is not None and after > options.target:
        why += f", and no put reaches the target of {options.target:,.0f}"
    if options.budget is not None and options.budget > frontier.most:
        why += f", and the other {options.budget - spent:,.0f} would buy no more protection"
    return why


def _bonds_held(context: HedgeContext) -> tuple[list[Bond], int]:
    """The long issues, on one curve, as plain bonds to write options on; and how many trades are no bonds."""
    node, wanted = context.node, context.rule.put.trade
    held = {name: position.instrument for name, position in context.named_or_all(wanted).items()}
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
    return plain, len(held) - len(bonds)


def _flows_after(bond: Bond, context: HedgeContext, sold_on: Day = 0) -> tuple[Floats, Floats]:
    """Years to each flow that a buyer on that day gets, and its value today in the bond's currency."""
    today, curve = context.today, context.market.curves[bond.curve]
    flows = with_spread(bond.flows(context.conventions, today, sold_on=sold_on), bond.spread, today)
    days = np.array([term[0] for term in flows.terms])
    return (days - today) / 365, np.exp(curve.x @ curve.grid.discounting(days)) * flows.amounts


def _puts_held(context: HedgeContext, bonds: list[Bond], floors: list[float]) -> list[BondOption]:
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
    years, values = _flows_after(bond, context)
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
