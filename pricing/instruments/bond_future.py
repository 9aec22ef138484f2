"""A bond future, priced as the forward of its cheapest deliverable. The short's other options are ignored."""

from datetime import date
from typing import Annotated

import msgspec
from msgspec import Meta

from pricing.context import Context
from pricing.conventions import BondFutureContract, Conventions
from pricing.dates.days import Day, add_months, check_range, is_month_end, join, split
from pricing.errors import PricingError
from pricing.instruments.base import Analytics, BlotterFormat, BondPrice, Instrument, Lots, MarketView
from pricing.instruments.bond import Bond
from pricing.instruments.bond_forward import implied_repo
from pricing.instruments.resolved import PayoffUnit, ResolvedTrade, closed_form
from pricing.instruments.stir_future import month_start
from pricing.terms import NO_DAY, UNDISCOUNTED, Flows


class Deliverable(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A bond in a future's delivery basket."""

    coupon: float
    end: date
    start: date | None = None  # needed only while its first coupon is odd
    first_coupon: date | None = None

    def bond(self, curve: str) -> Bond:
        # Any regular date before the valuation date will do for a start, even for a century bond.
        end, since = self.end.toordinal(), max(min(self.end.year - 40, 2000), 1951)
        regular = date.fromordinal(add_months(end, 12 * (since - self.end.year), month_end=is_month_end(end)))
        return Bond(
            curve, 100.0, self.coupon, self.start or regular, self.end, first_coupon=self.first_coupon
        )


class BondFuture(Instrument, frozen=True, tag="bond_future"):
    """A bond future, worth the margin due since it was dealt at `price`, until delivery in `month`."""

    contract: str
    month: str
    lots: Lots
    price: BondPrice
    deliverables: Annotated[tuple[Deliverable, ...], Meta(min_length=1, max_length=100)]
    price_quote: str | None = None  # the future's own price, which it is then marked to

    sized_by = "lots"
    blotter = BlotterFormat("treasury_future", quantities={"price": "futures_price"}, ignores="expiry")

    def own_curve(self, conventions: Conventions) -> str:
        return conventions.bond_future(self.contract).curve

    def notional_per_unit(self, conventions: Conventions) -> float:
        return conventions.bond_future(self.contract).face

    def check(self, conventions: Conventions) -> None:
        contract, delivery = conventions.bond_future(self.contract), self.delivery(conventions)
        for deliverable in self.deliverables:
            check_range("a deliverable's end", deliverable.end)
            if deliverable.first_coupon and not deliverable.start:
                raise PricingError(
                    f"the deliverable of {deliverable.end} has a first_coupon but no start; give both"
                )
            (bond := deliverable.bond(contract.curve)).check(conventions)
            if (
                not bond.start.toordinal() <= delivery < add_months(bond.end.toordinal(), -6)
                or bond.coupon < 0
            ):
                raise PricingError(
                    f"the deliverable of {bond.end} is not a coupon bond that is in issue at delivery "
                    "and has six months left; remove it"
                )

    def delivery(self, conventions: Conventions) -> Day:
        contract = conventions.bond_future(self.contract)
        calendar, month = conventions.curve_calendar(contract.curve), split(month_start(self.month))[0]
        return (
            calendar.following(join(month, 10))
            if contract.delivery == "tenth"
            else calendar.preceding(join(month, 31))
        )

    def point_value(self, conventions: Conventions) -> float:
        return conventions.bond_future(self.contract).face / 100

    def resolve(self, context: Context) -> ResolvedTrade:
        if self.delivery(context.conventions) <= context.today:
            return ResolvedTrade()
        units = [PayoffUnit(gain, (self.price,)) for gain in self.gains(context, self.price)]
        size = self.lots * self.point_value(context.conventions)
        return closed_form("cheapest", units, size, mark=self.price_quote)

    def gains(self, context: Context, over: float, paid: Day = NO_DAY) -> list[Flows]:
        """For each deliverable, the futures price that it implies, less `over`. Undiscounted, or `paid`."""
        conventions = context.conventions
        contract, delivery = conventions.bond_future(self.contract), self.delivery(conventions)
        gains = []
        for deliverable in self.deliverables:
            bond = deliverable.bond(contract.curve)
            factor = conversion_factor(conventions, contract, bond, delivery)
            constant = -bond.accrued(conventions, delivery) / factor - over
            flows = Flows(conventions.block(contract.curve, contract.repo_curve))
            flows.add((NO_DAY, paid, NO_DAY, ()) if paid else UNDISCOUNTED, constant)
            for due, pay, amount in bond.due(conventions, context.today):
                if due > delivery or contract.repo_curve is not None:
                    flows.add((pay, paid, delivery, ()), 100 * amount / factor)
                if due <= delivery and contract.repo_curve is not None:
                    flows.add((paid, pay, delivery, ()), -100 * amount / factor)
            gains.append(flows)
        return gains

    def analytics(self, context: Context, pv: float, market: MarketView) -> Analytics:
        conventions = context.conventions
        contract, delivery = conventions.bond_future(self.contract), self.delivery(conventions)
        prices = [market.worth(gain) for gain in self.gains(context, 0.0)]
        cheapest = self.deliverables[prices.index(min(prices))].bond(contract.curve)
        factor = conversion_factor(conventions, contract, cheapest, delivery)
        price = self.price if self.price_quote is None else market.price(self.price_quote)
        spot = market.worth(cheapest.flows(conventions, context.today))
        invoice = price * factor + cheapest.accrued(conventions, delivery)
        return {
            "price": min(prices),
            "cheapest": f"{100 * cheapest.coupon:g}% {cheapest.end}",
            "conversion_factor": factor,
            "implied_repo": implied_repo(
                context, cheapest, spot, invoice, delivery, contract.repo_curve or contract.curve
            ),
        }


def conversion_factor(
    conventions: Conventions, contract: BondFutureContract, bond: Bond, delivery: Day
) -> float:
    """The clean price per unit of face at the contract's notional yield, by the exchange's own rounding."""
    rate = contract.notional_coupon
    if contract.factor == "eurex":
        dirty = sum(amount * (1 + rate) ** -years for years, amount in bond.payments(conventions, delivery))
        return round(float(dirty - bond.accrued(conventions, delivery)) / 100, 6)
    # The term runs from the first of the delivery month, cut to whole months or quarters.
    months = split(bond.end.toordinal())[0] - split(delivery)[0]
    halves, extra = divmod(months - months % 3 if contract.factor == "cme_quarters" else months, 6)
    growth = 1 + rate / 2
    at_next = bond.coupon / 2 + bond.coupon / rate * (1 - growth**-halves) + growth**-halves
    return round(float(at_next / growth ** (extra / 6)) - bond.coupon / 2 * (6 - extra) / 6, 4)
