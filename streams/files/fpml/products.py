"""One FpML trade as our instruments: the product, and a cash flow for each premium or fee."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from typing import Any, Literal, NamedTuple

from msgspec.structs import replace

from pricing.conventions import Conventions
from pricing.dates.days import Day, is_month_end, iso
from pricing.dates.tenor import months_per_period
from pricing.errors import PricingError
from pricing.instruments.accruals import Accrual
from pricing.instruments.basis_swap import BasisSwap
from pricing.instruments.cap import Cap, Collar, Floor
from pricing.instruments.cash_flow import CashFlow
from pricing.instruments.kinds import AnyInstrument
from pricing.instruments.money_market import Fra
from pricing.instruments.option import LongShort
from pricing.instruments.swap import Swap
from pricing.instruments.swaption import Swaption
from streams.files.fpml.business_days import DateResolver, days_of
from streams.files.fpml.document import Element, FpmlError
from streams.files.fpml.indices import IndexMap
from streams.files.fpml.legs import Leg, check_index, read_leg, refuse_exotic
from streams.files.fpml.vocabulary import refuse_unknown, refuse_unread

MAX_PAYMENTS = 10

_OPTION_ROLES = "buyer", "seller"
_FRA_SLACK = 10  # days by which a FRA's period may miss its index's tenor


class _Strikes(NamedTuple):
    position: LongShort
    first: float
    each: tuple[float, ...] | None  # if they differ


class TradeReader:
    """Reads one trade from the side of `party`, which is the `id` of its element."""

    def __init__(self, trade: Element, party: str, indices: IndexMap) -> None:
        self._trade, self._party, self._indices = trade, party, indices
        self._conventions = indices.conventions
        self._dates = DateResolver(trade, indices.conventions)

    def read(self) -> tuple[AnyInstrument, list[CashFlow]]:
        refuse_unknown(self._trade)
        refuse_exotic(self._trade)
        readers = {"swap": self._swap, "fra": self._fra, "capFloor": self._cap, "swaption": self._swaption}
        found = [product for name in readers for product in self._trade.all(name)]
        if len(found) != 1:
            raise FpmlError(self._trade, f"must hold one of {', '.join(readers)}; export it in full")
        instrument = readers[found[0].name](product := found[0])
        payments = [*product.all("premium"), *product.all("additionalPayment")]
        payments += self._trade.all("otherPartyPayment")
        if len(payments) > MAX_PAYMENTS:
            raise FpmlError(
                payments[-1], f"is one of over {MAX_PAYMENTS} payments; book them as cash_flow trades"
            )
        flows = [self._payment(payment, instrument) for payment in payments]
        refuse_unread(self._trade)
        return instrument, [flow for flow in flows if flow is not None]

    def _legs(self, swap: Element) -> list[Leg]:
        return [read_leg(stream, self._dates, self._indices) for stream in swap.all("swapStream")]

    def _swap(self, product: Element) -> AnyInstrument:
        return _swap_of(product, self._legs(product), self._party, self._conventions)

    def _swaption(self, product: Element) -> AnyInstrument:
        if (straddle := product.get("swaptionStraddle")) is not None and straddle.flag():
            raise FpmlError(straddle, "is not modelled; book a payer and a receiver swaption")
        position: LongShort = "long" if _pays(product, self._party, _OPTION_ROLES) else "short"
        parties, legs = _parties(product, _OPTION_ROLES), self._legs(product["swap"])
        swap = _swap_of(product["swap"], legs, parties[0], self._conventions)
        if not isinstance(swap, Swap) or set(_parties(legs[0].stream)) != set(parties):
            raise FpmlError(
                product, "is not modelled unless its swap has a fixed leg, and the same two parties"
            )
        *earlier, expiry = _exercise_dates(product, legs, self._dates)
        if not earlier and expiry.toordinal() > swap.boundaries(self._conventions)[0]:
            raise FpmlError(product, "has one exercise date, after its swap starts, which is not modelled")
        settlement = _settlement(product, legs[0].currency)
        return Swaption(
            position, expiry, swap, settlement, "bermudan" if earlier else "european", tuple(earlier)
        )

    def _cap(self, product: Element) -> AnyInstrument:
        stream = product["capFloorStream"]
        leg = read_leg(stream, self._dates, self._indices)
        terms = stream["calculationPeriodAmount"]["calculation"]["floatingRateCalculation"]
        if leg.observation:
            raise FpmlError(
                terms["calculationParameters"], "with a lookback, shift or lockout is not modelled on a cap"
            )
        if any(period.spread for period in leg.periods):
            raise FpmlError(terms["spreadSchedule"], "is not modelled on a cap; move it into the strike")
        if any(period.rate is not None or period.indices for period in leg.periods):
            agreed = terms.get("initialRate") or stream["stubCalculationPeriodAmount"]
            raise FpmlError(agreed, "is not modelled on a cap; book that period on its own")
        cap, floor = (
            self._strikes(terms.get(name), leg) for name in ("capRateSchedule", "floorRateSchedule")
        )
        common: dict[str, Any] = {"index": leg.index, "notional": leg.notional, "start": leg.term[0]}
        common |= {"end": leg.term[1], "periods": _listed(leg, leg.notional, self._conventions)}
        if cap and floor:
            if cap.position == floor.position:
                raise FpmlError(
                    terms, "has one buyer of both cap and floor, which is not modelled; book each"
                )
            common |= {"cap_strikes": cap.each, "floor_strikes": floor.each}
            return Collar(position=cap.position, cap_strike=cap.first, floor_strike=floor.first, **common)
        if (only := cap or floor) is None:
            raise FpmlError(terms, "has neither capRateSchedule nor floorRateSchedule; add the strike")
        return (Cap if cap else Floor)(position=only.position, strike=only.first, strikes=only.each, **common)

    def _strikes(self, schedule: Element | None, leg: Leg) -> _Strikes | None:
        if schedule is None:
            return None
        roles = {"Payer": True, "Receiver": False}
        buyer, seller = schedule.get("buyer"), schedule.get("seller")
        says = {role.choice(roles) == (role is buyer) for role in (buyer, seller) if role is not None}
        if len(says) != 1:
            raise FpmlError(
                schedule, "must name the stream's Payer or Receiver as buyer, and the other as seller"
            )
        strikes = leg.schedule.steps(schedule)
        position: LongShort = "long" if _pays(leg.stream, self._party) in says else "short"
        return _Strikes(position, strikes[0], tuple(strikes) if len(set(strikes)) > 1 else None)

    def _fra(self, product: Element) -> AnyInstrument:
        index = self._indices.of(product)
        check_index(
            index, product["notional"]["currency"].text.upper(), product["dayCountFraction"], self._indices
        )
        rules, calendar = self._conventions.index(index), self._conventions.curve_calendar(index)
        start, end = (product[name].day() for name in ("adjustedEffectiveDate", "adjustedTerminationDate"))
        if rules.tenor is None or abs(end - start - 30.4 * months_per_period(rules.tenor)) > _FRA_SLACK:
            raise FpmlError(
                product["floatingRateIndex"], "is not for the FRA's own term, which is not modelled"
            )
        if self._dates.adjustable(product["paymentDate"])[1] != start:
            raise FpmlError(product["paymentDate"], "is not modelled unless it is the effective date")
        if (days := product.get("calculationPeriodNumberOfDays")) is not None and days.whole() != end - start:
            raise FpmlError(days, f"is {days.text}, but the dates are {end - start} days apart; correct one")
        offset = product["fixingDateOffset"]
        if self._dates.target(offset["dateRelativeTo"]) is not product["adjustedEffectiveDate"]:
            raise FpmlError(offset, "is not counted from the effective date, which is not modelled")
        fixing = self._dates.adjustment(offset).shift(start, offset)
        are_open = calendar.is_business_day(start) and calendar.is_business_day(end)
        if not are_open or fixing != calendar.days[calendar.index(start) - rules.spot_lag]:
            raise FpmlError(
                offset, f"or the FRA's dates do not fit {index}; check that index's calendar and spot_lag"
            )
        methods: dict[str, Literal["isda", "afma"]] = {"ISDA": "isda", "AFMA": "afma"}
        return Fra(
            index,
            "pay" if _pays(product, self._party, _OPTION_ROLES) else "receive",
            product["notional"]["amount"].number(),
            date.fromordinal(start),
            date.fromordinal(end),
            product["fixedRate"].number(),
            product["fraDiscounting"].choice(methods),
        )

    def _payment(self, payment: Element, instrument: AnyInstrument) -> CashFlow | None:
        """None if it is between others, as a broker's fee may be."""
        if payment.name == "otherPartyPayment" and self._party not in _parties(payment):
            payment.accept()
            return None
        conventions, money = self._conventions, payment["paymentAmount"]
        block = conventions.swap_block(instrument.own_curve(conventions))
        currency, amount = money["currency"].text.upper(), money["amount"].number()
        return CashFlow(
            block.discount if currency == block.currency else conventions.overnight_index(currency),
            date.fromordinal(self._dates.adjustable(payment["paymentDate"])[1]),
            -amount if _pays(payment, self._party) else amount,
        )


def _exercise_dates(product: Element, legs: list[Leg], dates: DateResolver) -> list[date]:
    """A swaption's adjusted exercise dates, in order."""
    fixed = next(leg for leg in legs if leg.index is None)
    if (terms := product.get("europeanExercise")) is None:
        terms = product["bermudaExercise"]
        days = _date_series(terms["bermudaExerciseDates"], legs, dates)
    elif (stated := terms["expirationDate"].get("adjustableDate")) is not None:
        days = [dates.adjustable(stated)[1]]
    else:
        offset = terms["expirationDate"]["relativeDate"]
        target = dates.target(offset["dateRelativeTo"])
        if target.name != "effectiveDate":
            raise FpmlError(offset, "is not modelled unless it is counted from the swap's effectiveDate")
        days = [dates.adjustment(offset).shift(dates.adjustable(target)[1], offset)]
    if not days:
        raise FpmlError(terms, "has no exercise date; add one")
    if (underlying := terms.get("relevantUnderlyingDate")) is not None:
        _check_starts(underlying, terms, days, fixed, _date_series(underlying, legs, dates, (terms, days)))
    return list(map(date.fromordinal, days))


def _settlement(product: Element, currency: str) -> Literal["physical", "cash"]:
    if (cash := product.get("cashSettlement")) is None:
        return "physical"
    method = cash.get("cashPriceMethod") or cash.get("collateralizedCashPriceMethod")
    if method is None:
        raise FpmlError(cash, "is not modelled without cashPriceMethod or collateralizedCashPriceMethod")
    if (paid_in := method.get("cashSettlementCurrency")) is not None:
        paid_in.expect(currency)
    if (paid := cash.get("cashSettlementPaymentDate")) is not None:
        paid.accept()  # these methods value the swap as of that date, whichever it is
    return "cash"


def _date_series(
    holder: Element, legs: list[Leg], dates: DateResolver, exercise: tuple[Element, list[Day]] | None = None
) -> list[Day]:
    """Dates that are listed, or counted from the starts of a leg's periods or from the exercise dates."""
    if (listed := holder.get("adjustableDates")) is not None:
        adjustment = dates.adjustment(listed["dateAdjustments"])
        computed = [adjustment.adjust(day.day()) for day in listed.all("unadjustedDate")]
        return sorted({day.day() for day in listed.all("adjustedDate")} or set(computed))
    offset = holder["relativeDates"]
    target = dates.target(offset["dateRelativeTo"])
    leg = next((leg for leg in legs if target is leg.stream["calculationPeriodDates"]), None)
    if exercise is not None and target in exercise[0].walk():
        anchors = [(day, day) for day in exercise[1]]
    elif leg is not None:
        anchors = list(zip(leg.schedule.unadjusted[:-1], leg.schedule.adjusted, strict=False))
    else:
        raise FpmlError(offset, "is not modelled unless counted from calculationPeriodDates; list the dates")
    if (bounds := offset.get("scheduleBounds")) is not None:
        first, last = bounds["unadjustedFirstDate"].day(), bounds["unadjustedLastDate"].day()
        anchors = [(unadjusted, day) for unadjusted, day in anchors if first <= unadjusted <= last]
    return [dates.adjustment(offset).shift(day, offset) for _, day in anchors]


def _check_starts(element: Element, terms: Element, days: list[Day], fixed: Leg, stated: list[Day]) -> None:
    """Exercise gives the periods that start on or after it. A swap never starts before its effective date."""
    starts = fixed.schedule.adjusted[:-1]
    if len(stated) != len(days):
        raise FpmlError(
            element, f"has {len(stated)} dates for the {len(days)} of <{terms.name}>; give one each"
        )
    for day, theirs in zip(days, stated, strict=True):
        ours = next((start for start in starts if start >= day), None)
        if max(theirs, starts[0]) != ours:
            raise FpmlError(
                element,
                f"starts the swap on {iso(theirs)} after exercise on {iso(day)}; "
                "only a start with the next fixed period is modelled",
            )


def _swap_of(product: Element, legs: list[Leg], party: str, conventions: Conventions) -> Swap | BasisSwap:
    """The swap that `party` holds: by convention where that gives the same periods, else with them listed."""
    if len(legs) != 2 or not any(leg.index for leg in legs):
        raise FpmlError(product, "is not modelled unless it has two streams, of which one or both float")
    first, second = sorted(legs, key=lambda leg: (leg.index is not None, not leg.periods[-1].spread))
    if first.currency != second.currency:
        raise FpmlError(product, "is a cross-currency swap, which is not modelled")
    if _parties(first.stream) != _parties(second.stream)[::-1]:
        raise FpmlError(product, "has streams that do not run both ways between two parties; correct them")
    side: Literal["pay", "receive"] = "pay" if _pays(first.stream, party) else "receive"
    notional, index = first.notional, str(second.index)
    if first.index is not None:
        if first.observation or second.observation:
            raise FpmlError(
                product, "is a basis swap with a lookback, shift or lockout, which is not modelled"
            )
        spread = first.periods[-1].spread or 0.0
        return BasisSwap(
            *(first.index, index, side, notional, *first.term, spread),
            periods=_listed(first, notional, conventions, spread=spread),
            other_periods=_listed(second, notional, conventions),
        )
    rate, spread = first.periods[-1].rate or 0.0, second.periods[-1].spread or 0.0
    day_count = None if first.day_count == conventions.index(index).day_count else first.day_count
    bare = Swap(index, side, notional, *first.term, rate, spread, day_count=day_count, **second.observation)
    listed = (
        _listed(first, notional, conventions, rate),
        _listed(second, notional, conventions, None, spread),
    )
    for plain in _by_convention(bare, first, conventions):
        with suppress(PricingError):
            plain.check(conventions)
            if plain.listed(conventions) == listed:
                return plain
    return replace(bare, fixed_periods=listed[0], floating_periods=listed[1])


def _parties(holder: Element, roles: tuple[str, str] = ("payer", "receiver")) -> tuple[str, str]:
    one, other = (holder[f"{role}PartyReference"].href for role in roles)
    if one == other or not (one and other):
        raise FpmlError(holder, f"must have one party as {roles[0]} and another as {roles[1]}; correct it")
    return one, other


def _pays(holder: Element, party: str, roles: tuple[str, str] = ("payer", "receiver")) -> bool:
    """Whether the party has the first role, and not the second."""
    if party not in (parties := _parties(holder, roles)):
        raise FpmlError(
            holder, "is between two other parties; name one of them with --party, or leave it out"
        )
    return party == parties[0]


def _listed(
    leg: Leg, notional: float, conventions: Conventions, rate: float | None = None, spread: float = 0.0
) -> tuple[Accrual, ...]:
    """The periods, each saying only what differs from the trade's own terms and its index's."""
    periods = []
    for period in leg.periods:
        if leg.index is not None and period.fixing is not None:
            calendar, lag = conventions.curve_calendar(leg.index), conventions.index(leg.index).spot_lag
            if period.fixing.toordinal() == calendar.days[calendar.index(period.start.toordinal()) - lag]:
                period = replace(period, fixing=None)
        periods.append(
            replace(
                period,
                share=period.share / notional,
                rate=None if period.rate == rate else period.rate,
                spread=None if period.spread == spread else period.spread,
            )
        )
    return tuple(periods)


def _by_convention(bare: Swap, fixed: Leg, conventions: Conventions) -> Iterator[Swap]:
    """The swaps whose conventions may give these periods, plainest first."""
    rules, months = conventions.index(bare.index), fixed.schedule.months
    frequency = "1Y" if months in (None, 12) else f"{months}M"
    offset = fixed.stream["paymentDates"].get("paymentDaysOffset")
    lag = 0 if offset is None else days_of(offset)[0]
    sizes = tuple(period.share for period in fixed.periods)
    if 0 <= lag <= 20:
        bare = replace(
            bare,
            frequency=None if frequency == rules.frequency else frequency,
            payment_lag=None if lag == rules.payment_lag else lag,
            notionals=sizes if len(set(sizes)) > 1 else None,
        )
        for stub in (None, "long_front", "short_back", "long_back"):
            yield replace(bare, stub=stub)
            if any(is_month_end(day.toordinal()) for day in fixed.term):
                yield replace(bare, stub=stub, end_of_month=True)
