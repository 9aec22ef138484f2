"""Bond forwards, and the implied repo rate."""

from datetime import date

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.days import check_range
from pricing.errors import PricingError
from pricing.instruments.base import Analytics, BondPrice, Instrument, MarketView
from pricing.instruments.bond import Bond, at_spread
from pricing.instruments.resolved import ResolvedTrade
from pricing.terms import Flows, payment


class BondForward(Instrument, frozen=True, tag="bond_forward"):
    """A bond bought or sold at a clean `price`, for delivery on `settle`. From then on it is the bond."""

    bond: Bond
    settle: date
    price: BondPrice
    repo_curve: str | None = None  # finances the bond until then; by default its own curve does

    sized_by = "bond"

    def curves(self, conventions: Conventions) -> list[str]:
        return [self.bond.curve, self._repo]

    def check(self, conventions: Conventions) -> None:
        self.bond.check_underlying(conventions, "a forward")
        check_range("settle", self.settle)
        if self.settle >= self.bond.end:
            raise PricingError(f"settle {self.settle} must be before the bond's end {self.bond.end}")
        if conventions.currency_of(self._repo) != conventions.currency_of(self.bond.curve):
            raise PricingError(
                f"repo_curve {self._repo} is in another currency than the bond; name one in its own"
            )

    def resolve(self, context: Context) -> ResolvedTrade:
        conventions, bond, settle = context.conventions, self.bond, self.settle.toordinal()
        if settle <= context.today:
            return at_spread(bond.flows(conventions, context.today, sold_on=settle), bond.spread, context)
        # The whole bond now, less what financing it until then gives away and costs.
        owed = bond.redeemed(context, settle, self.price, self._repo).times(-1)
        held = bond.resolve(context)
        return ResolvedTrade([*held.flows, owed], held.carry)

    def analytics(self, context: Context, pv: float, market: MarketView) -> Analytics:
        conventions, bond, settle = context.conventions, self.bond, self.settle.toordinal()
        if settle <= context.today or not bond.face:
            return {}
        discount = market.worth(Flows(conventions.block(self._repo), (payment(settle), 1.0)))
        dealt = self.price + bond.accrued(conventions, settle)
        forward = bond.figures_at(conventions, settle, dealt + 100 * pv / bond.face / discount)
        spot = 100 * market.worth(bond.resolve(context).flows[0]) / bond.face
        return {
            **{f"forward_{name}": forward.get(name) for name in ("clean_price", "dirty_price", "yield")},
            "implied_repo": implied_repo(context, bond, spot, dealt, settle, self._repo),
        }

    @property
    def _repo(self) -> str:
        return self.bond.curve if self.repo_curve is None else self.repo_curve


def implied_repo(
    context: Context, bond: Bond, spot: float, invoice: float, settle: int, curve: str
) -> float | None:
    """The simple rate earned by buying at `spot` and delivering at `invoice`, with coupons reinvested."""
    index = context.conventions.indices.get(curve)
    paid = [
        (pay, 100 * amount)
        for due, pay, amount in bond.due(context.conventions, context.today)
        if due <= settle
    ]
    invested = spot * (settle - context.today) - sum(amount * (settle - pay) for pay, amount in paid)
    gain = invoice + sum(amount for _, amount in paid) - spot
    return gain * (index.basis if index else 360) / invested if invested else None
