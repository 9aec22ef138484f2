"""An option on a short-rate or bond future, valued as European."""

from datetime import date
from typing import ClassVar, Literal

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.days import check_range
from pricing.errors import PricingError
from pricing.instruments.base import Figures, Instrument, Lookup
from pricing.instruments.bond_future import BondFuture
from pricing.instruments.legs import paid_on
from pricing.instruments.option import Decision, Option, Side
from pricing.instruments.optionlet import implied_figures, optionlet
from pricing.instruments.resolved import ClosedFormPayoff, ResolvedTrade, Unit, model_input, vols_input
from pricing.instruments.stir_future import StirFuture, reference_period, settlement_rate
from pricing.terms import NO_DAY, payment


class FutureOption(Option, frozen=True, tag="future_option"):
    """`future` is what a call's holder would get: so many lots, with the strike as their `price`."""

    position: Side
    type: Literal["call", "put"]
    expiry: date
    future: StirFuture | BondFuture

    sized_by: ClassVar[str] = "future"
    sides: ClassVar[tuple[str, str, str]] = "position", "long", "short"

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
        if self.expiry.toordinal() > latest:
            raise PricingError(
                f"expiry {self.expiry} is too late for this future; it must be by {date.fromordinal(latest)}"
            )

    def schedule(self) -> list[date]:
        return [self.expiry]

    def allows(self, day: date) -> bool:
        return day <= self.expiry  # the exchanges allow it early

    def for_holder(self, day: date, conventions: Conventions) -> Instrument:
        return self.future.times(1 if self.type == "call" else -1)

    def outcome(self, decision: Decision, conventions: Conventions) -> Instrument | None:
        sign = 1 if self.position == "long" else -1
        return self.for_holder(decision.date, conventions).times(sign) if decision.exercised else None

    def resolve(self, context: Context) -> ResolvedTrade:
        conventions, future, (expiry,) = context.conventions, self.future, self.days_left(context)
        size = 1.0 if self.position == "long" else -1.0
        if isinstance(future, StirFuture):
            source = vols_input(conventions.future(future.contract).index, "cap")
            return ResolvedTrade(
                payoffs=[ClosedFormPayoff("optionlet", [self._on_rate(context, future)], size, source)]
            )
        contract = conventions.bond_future(future.contract)
        if (model := conventions.models.get(contract.curve)) is not None and model.beta:
            raise PricingError(
                f"options on bond futures need Hull-White; set beta to 0 in [models.{contract.curve}]"
            )
        gains = future.gains(context, future.price, NO_DAY if contract.margined_options else expiry)
        units = [Unit(gain, (expiry, 1.0 if self.type == "call" else -1.0, 1.0)) for gain in gains]
        size *= future.lots * future.point_value(conventions)
        return ResolvedTrade(payoffs=[ClosedFormPayoff("gaussian", units, size, model_input(contract.curve))])

    def analytics(self, context: Context, pv: float, market: Lookup) -> Figures:
        if not isinstance(self.future, StirFuture):
            return {}
        return implied_figures(
            [self._on_rate(context, self.future)], pv if self.position == "long" else -pv, context, market
        )

    def _on_rate(self, context: Context, future: StirFuture) -> Unit:
        """A call on the price is a put on the rate."""
        conventions, expiry = context.conventions, self.expiry.toordinal()
        contract = conventions.future(future.contract)
        paid, per_rate = (
            NO_DAY if contract.margined_options else expiry,
            100 * future.lots * contract.point_value,
        )
        rate = paid_on(settlement_rate(context, contract, future.month, context.today), paid).times(per_rate)
        rate.block = conventions.swap_block(contract.index)
        rate.add(payment(paid), 0.0)
        annuity = [0.0] * (len(rate.terms) - 1) + [per_rate]
        return optionlet(
            rate, annuity, 1 - future.price / 100, self.type == "put", (expiry, expiry), contract.months / 12
        )
