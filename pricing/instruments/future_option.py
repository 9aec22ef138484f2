"""Options on short-rate and bond futures, valued as European."""

from datetime import date
from typing import Literal

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.days import Day, check_range
from pricing.errors import PricingError
from pricing.instruments.base import Analytics, BlotterFormat, Instrument, MarketView
from pricing.instruments.bond_future import BondFuture
from pricing.instruments.option import SIGNS, TradedOption, check_expiry
from pricing.instruments.optionlet import implied_analytics, optionlet
from pricing.instruments.resolved import PayoffUnit, ResolvedTrade, closed_form, model_input, vols_input
from pricing.instruments.stir_future import StirFuture, reference_period, settlement_rate
from pricing.terms import NO_DAY, Flows, payment


class FutureOption(TradedOption, frozen=True, tag="future_option"):
    """A call or put on `future`: the lots that a call's holder would get, with the strike as `price`."""

    type: Literal["call", "put"]
    expiry: date
    future: StirFuture | BondFuture

    sized_by = "future"
    blotter = BlotterFormat("futures_option", columns={"price": "strike"})  # a row's price is the premium

    def check(self, conventions: Conventions) -> None:
        future = self.future
        future.check(conventions)
        check_range("expiry", self.expiry)
        if isinstance(future, StirFuture):
            latest = reference_period(conventions.future(future.contract), future.month)[0]
        else:
            latest = future.delivery(conventions) - 1
        if isinstance(future, BondFuture) and future.price_quote is not None:
            raise PricingError("an option's future is valued on the curve; remove its price_quote")
        if future.lots <= 0:
            raise PricingError("the future's lots must be positive; use position for a short")
        check_expiry(self.expiry, latest, "future")

    def schedule(self) -> list[date]:
        return [self.expiry]

    def allows(self, day: date) -> bool:
        return day <= self.expiry  # the exchanges allow it early

    def for_holder(self, day: date, conventions: Conventions) -> Instrument:
        return self.future.times(SIGNS[self.type])

    def resolve(self, context: Context) -> ResolvedTrade:
        conventions, future, (expiry,) = context.conventions, self.future, self.days_left(context)
        size = SIGNS[self.position]
        if isinstance(future, StirFuture):
            source = vols_input(conventions.future(future.contract).index, "cap")
            return closed_form("optionlet", [self._on_rate(context, future)], size, source)
        contract = conventions.bond_future(future.contract)
        if (model := conventions.models.get(contract.curve)) is not None and model.beta:
            raise PricingError(
                f"options on bond futures need Hull-White; set beta to 0 in [models.{contract.curve}]"
            )
        gains = future.gains(context, future.price, NO_DAY if contract.margined_options else expiry)
        units = [PayoffUnit(gain, (expiry, SIGNS[self.type], 1.0)) for gain in gains]
        size *= future.lots * future.point_value(conventions)
        return closed_form("gaussian", units, size, model_input(contract.curve))

    def analytics(self, context: Context, pv: float, market: MarketView) -> Analytics:
        if not isinstance(self.future, StirFuture):
            return {}
        return implied_analytics(
            [self._on_rate(context, self.future)], SIGNS[self.position] * pv, context, market
        )

    def _on_rate(self, context: Context, future: StirFuture) -> PayoffUnit:
        """As an optionlet: a call on the price is a put on the rate."""
        conventions, expiry = context.conventions, self.expiry.toordinal()
        contract = conventions.future(future.contract)
        paid = NO_DAY if contract.margined_options else expiry
        per_rate = 100 * future.lots * contract.point_value
        rate = _paid_on(settlement_rate(context, contract, future.month, context.today), paid).times(per_rate)
        rate.block = conventions.swap_block(contract.index)
        rate.add(payment(paid), 0.0)
        annuity = [0.0] * (len(rate.terms) - 1) + [per_rate]
        return optionlet(
            rate, annuity, 1 - future.price / 100, self.type == "put", (expiry, expiry), contract.months / 12
        )


def _paid_on(flows: Flows, day: Day) -> Flows:
    """Undiscounted terms, paid on `day` instead."""
    moved = flows.times(1.0)
    moved.terms = [(day, *term[1:]) if term[0] == NO_DAY else term for term in flows.terms]
    return moved
