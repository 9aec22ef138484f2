"""The put method: the node's bonds into the arrays of the best put, and that put as bond options."""

from datetime import date
from typing import Any

import numpy as np

from hedging.put import Frontier, ModelFrontier, Put, cost, hull_white_bond, relief
from pricing.dates.days import iso
from pricing.dates.tenor import parse_tenor
from pricing.instruments.bond_option import BondOption
from pricing.instruments.resolved import model_input
from pricing.models.hull_white import ShortRate
from pricing.risk.columns import PV
from streams.errors import InputError
from streams.hedgers.bonds_held import flows_after, holding, puts_held
from streams.hedgers.context import HedgeContext, HedgePlan

_MEASURES = {"var": "VaR", "tvar": "TVaR"}
_LINE_POINTS = 12  # beyond the whole best put, where the line bends


class _Position:
    """The bonds, to be sold at the horizon. Money is in the reporting currency."""

    def __init__(self, context: HedgeContext) -> None:
        options, conventions, today = context.rule.put, context.conventions, context.today
        held, self.others = holding(context)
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
        self.price = fx * sum(float(flows_after(bond, context)[1].sum()) for bond in held)
        self.received = fx * sum(
            bond.face * amount
            for bond in held
            for due, _, amount in bond.due(conventions, today)
            if due <= day
        )
        flows = [flows_after(bond, context, day) for bond in self.bonds]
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
    held = puts_held(context, position.bonds, position.clean_prices(position.level))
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
