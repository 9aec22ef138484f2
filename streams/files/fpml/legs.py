"""A swap's or a cap's stream as a leg with its periods listed."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from pricing.dates.day_count import DayCount
from pricing.dates.days import Day, iso, join, split, third_wednesday
from pricing.dates.tenor import months_per_period
from pricing.instruments.accruals import MAX_PERIODS, Accrual
from streams.files.fpml.business_days import DateAdjustment, DateResolver, days_of
from streams.files.fpml.document import Element, FpmlError
from streams.files.fpml.indices import IndexMap, is_compounded

_STUBS = {"ShortInitial": (True, False), "LongInitial": (True, True)}  # at the front, and long
_STUBS |= {"ShortFinal": (False, False), "LongFinal": (False, True)}
_IMM = 0  # in place of a day of the month
DAY_COUNTS: dict[str, DayCount] = {
    "ACT/360": "ACT/360",
    "ACT/365.FIXED": "ACT/365F",
    "30/360": "30/360",
    "30E/360": "30E/360",
    "ACT/ACT.ISDA": "ACT/ACT ISDA",
}


class Schedule(NamedTuple):
    """The dates that bound a stream's calculation periods."""

    unadjusted: list[Day]
    adjusted: list[Day]
    months: int | None  # None if there is one period for the whole term
    front_stub: bool = False
    back_stub: bool = False

    def steps(self, schedule: Element) -> list[float]:
        """Each period's value of a notional, rate, spread or strike."""
        values = [schedule["initialValue"].number()] * (len(self.adjusted) - 1)
        for step in sorted(schedule.all("step"), key=lambda step: step["stepDate"].day()):
            day = step["stepDate"].day()
            starts = self.unadjusted if day in self.unadjusted else self.adjusted
            if day not in starts:
                raise FpmlError(step, f"on {iso(day)} falls on no period's start, which is not modelled")
            first = starts.index(day)
            values[first:] = [step["stepValue"].number()] * len(values[first:])
        return values


def _months_of(frequency: Element) -> int | None:
    """The months in a period, or None for the whole term."""
    count, unit = frequency["periodMultiplier"].whole(), frequency["period"].text.upper()
    if unit not in ("M", "Y", "T") or not 0 < count <= 1200:
        raise FpmlError(
            frequency, f"{count}{unit[:9]} is not modelled; only months, years or the whole term are"
        )
    return None if unit == "T" else count * (12 if unit == "Y" else 1)


def _read_schedule(terms: Element, dates: DateResolver) -> Schedule:
    """The schedule that `calculationPeriodDates` gives."""
    effective, end = dates.adjustable(terms["effectiveDate"]), dates.adjustable(terms["terminationDate"])
    earlier = terms.get("firstPeriodStartDate")
    start = effective if earlier is None else dates.adjustable(earlier)
    if end[0] <= start[0] or end[1] <= start[1]:
        raise FpmlError(terms["terminationDate"], f"{iso(end[0])} is not after the start; correct it")
    adjustment = dates.adjustment(terms["calculationPeriodDatesAdjustments"])
    frequency = terms["calculationPeriodFrequency"]
    if (months := _months_of(frequency)) is None:
        frequency.accept()
        return Schedule([start[0], end[0]], [start[1], end[1]], None)
    inner, front, back = _roll_dates(terms, start[0], end[0], months, adjustment)
    if len(inner) >= MAX_PERIODS:
        raise FpmlError(frequency, f"gives more than {MAX_PERIODS:,} periods; check it")
    # A stub that adjusts to no days merges into its neighbour.
    kept = [day for day in inner if start[1] < adjustment.adjust(day) < end[1]]
    front, back = front and kept[:1] == inner[:1], back and kept[-1:] == inner[-1:]
    adjusted = [start[1], *map(adjustment.adjust, kept), end[1]]
    return Schedule([start[0], *kept, end[0]], adjusted, months, front, back)


def _roll_dates(
    terms: Element, start: Day, end: Day, months: int, adjustment: DateAdjustment
) -> tuple[list[Day], bool, bool]:
    """The unadjusted dates between `start` and `end`, and whether each end has a stub."""
    given = terms.get("firstRegularPeriodStartDate"), terms.get("lastRegularPeriodEndDate")
    first, last = (day if element is None else element.day() for element, day in zip(given, (start, end)))  # noqa: B905
    if not start <= first <= last <= end:
        raise FpmlError(terms, "has regular periods that do not lie between its start and end; correct them")
    kind = terms.get("stubPeriodType")
    at_front, is_long = (False, False) if kind is None else kind.choice(_STUBS)
    is_implied = kind is not None and given[0 if at_front else 1] is None
    anchor, bound = (last, first) if is_implied and at_front else (first, last)
    convention = terms["calculationPeriodFrequency"]["rollConvention"]
    roll, way = _roll_day(convention, anchor), 1 if bound >= anchor else -1
    span = range(split(anchor)[0], split(bound)[0] + way, months * way)
    days = [third_wednesday(join(month, 1)) if roll == _IMM else join(month, roll) for month in span]

    def meets(day: Day, stated: Day) -> bool:
        return adjustment.adjust(day) == adjustment.adjust(stated)

    is_regular = meets(days[-1], bound) and (len(days) > 1 or anchor == bound)
    if not meets(days[0], anchor) or not (is_regular or is_implied):
        raise FpmlError(
            convention,
            f"{convention.text} does not lead from {iso(first)} to {iso(last)} in steps of {months}M; state "
            "the stub, with firstRegularPeriodStartDate or lastRegularPeriodEndDate",
        )
    between = days[1:-1] if is_regular else [day for day in days[1:] if (bound - day) * way > 0]
    between = between[:-1] if is_long and not is_regular else between
    inner = sorted({first, *between, last} - {start, end})
    return inner, first > start or (not is_regular and at_front), last < end or not (is_regular or at_front)


def _roll_day(convention: Element, anchor: Day) -> int:
    if convention.text.isascii() and convention.text.isdigit() and 1 <= convention.whole() <= 31:
        return convention.whole()
    return convention.choice({"EOM": 31, "IMM": _IMM, "NONE": split(anchor)[1]})


def _read_payments(terms: Element, schedule: Schedule, dates: DateResolver) -> list[Day]:
    """Each period's payment date, from `paymentDates`. Periods that pay together share one."""
    periods, frequency = len(schedule.adjusted) - 1, terms["paymentFrequency"]
    months = _months_of(frequency)
    if months is not None and periods > 1 and months % (schedule.months or 1):
        raise FpmlError(frequency, "is not a multiple of calculationPeriodFrequency; correct it")
    together = periods if months is None or periods == 1 else months // (schedule.months or 1)
    first = _paid_with(terms.get("firstPaymentDate"), schedule)
    if first is None:
        first = 1 if schedule.front_stub and months is not None else together
    last = _paid_with(terms.get("lastRegularPaymentDate"), schedule) or periods
    ends = sorted({*range(first, last + 1, together), last, periods})
    terms["payRelativeTo"].expect("CalculationPeriodEndDate")
    adjustment, offset = dates.adjustment(terms["paymentDatesAdjustments"]), terms.get("paymentDaysOffset")
    days = [schedule.adjusted[next(end for end in ends if end > period)] for period in range(periods)]
    return [adjustment.adjust(day) if offset is None else adjustment.shift(day, offset) for day in days]


def _paid_with(stated: Element | None, schedule: Schedule) -> int | None:
    """The number of the boundary that it stands for. Some systems add the payment lag, or adjust it."""
    if stated is None:
        return None
    day = stated.day()
    nearest = min(range(1, len(schedule.unadjusted)), key=lambda n: abs(schedule.unadjusted[n] - day))
    if abs(schedule.unadjusted[nearest] - day) > 10:
        raise FpmlError(stated, f"{iso(day)} is the end of no period, which is not modelled")
    return nearest


class Leg(Struct, frozen=True):
    """A stream's periods. Each one's `share` is its whole notional, and it states its own rate or spread."""

    stream: Element
    schedule: Schedule
    currency: str
    day_count: DayCount
    periods: list[Accrual]
    index: str | None = None  # None for a fixed leg
    observation: dict[str, Any] = {}

    @property
    def notional(self) -> float:
        return max(period.share for period in self.periods)

    @property
    def term(self) -> tuple[date, date]:
        return date.fromordinal(self.schedule.unadjusted[0]), date.fromordinal(self.schedule.unadjusted[-1])


def read_leg(stream: Element, dates: DateResolver, indices: IndexMap) -> Leg:
    _check_references(stream, dates)
    calculation = stream["calculationPeriodAmount"]["calculation"]
    schedule = _read_schedule(stream["calculationPeriodDates"], dates)
    paid = _read_payments(stream["paymentDates"], schedule, dates)
    compounding = calculation.get("compoundingMethod")
    if compounding is not None and len(set(paid)) < len(paid):
        compounding.expect("None")
    notional = calculation["notionalSchedule"]["notionalStepSchedule"]
    if min(sizes := schedule.steps(notional)) < 0 or not any(sizes):
        raise FpmlError(notional, "must be above 0; payerPartyReference gives the side")
    days = list(map(date.fromordinal, schedule.adjusted))
    periods = list(map(Accrual, days, days[1:], map(date.fromordinal, paid), sizes))
    day_count = calculation["dayCountFraction"].choice(DAY_COUNTS)
    leg = Leg(stream, schedule, notional["currency"].text.upper(), day_count, periods)
    if (floating := calculation.get("floatingRateCalculation")) is None:
        rates = schedule.steps(calculation["fixedRateSchedule"])
        leg = replace(leg, periods=[replace(p, rate=rate) for p, rate in zip(periods, rates, strict=True)])
    else:
        leg = _floating(leg, floating, dates, indices)
    if (stubs := stream.get("stubCalculationPeriodAmount")) is not None:
        _set_stubs(leg, stubs, indices)
    if (listed := stream.get("cashflows")) is not None:
        _check_cash_flows(listed, leg.periods)
    return leg


def refuse_exotic(product: Element) -> None:
    """Refuse terms that are modelled only where they say nothing. They need no index, so come first."""
    for element in product.walk():
        if element.name == "principalExchanges":
            if any(element[name].flag() for name in [flag.name for flag in element.children]):
                raise FpmlError(
                    element, "(an exchange of principal, as in a cross-currency swap) is not modelled"
                )
        elif element.name == "floatingRateMultiplierSchedule":
            if element["initialValue"].number() != 1 or element.all("step"):
                raise FpmlError(element, "(a geared or inverse floater) is not modelled unless it is 1")
        elif element.name == "negativeInterestRateTreatment":
            element.expect("NegativeInterestRateMethod")
        else:
            continue
        element.is_read = True


def check_index(index: str, currency: str, day_count: Element, indices: IndexMap) -> None:
    rules = indices.conventions.index(index)
    if currency != rules.currency:
        raise FpmlError(day_count, f"accrues {index} on {currency[:9]}, a quanto, which is not modelled")
    if day_count.choice(DAY_COUNTS) != ("ACT/360" if rules.basis == 360 else "ACT/365F"):
        raise FpmlError(
            day_count,
            f"{day_count.text} is not modelled on {index}, whose basis is {rules.basis} actual days",
        )


def _check_references(stream: Element, dates: DateResolver) -> None:
    """Each part of a stream must follow the stream's own dates, and not another's."""
    for name in ("paymentDates", "resetDates", "stubCalculationPeriodAmount"):
        for part in stream.all(name):
            for reference in (*part.all("calculationPeriodDatesReference"), *part.all("resetDatesReference")):
                if dates.target(reference) not in stream.children:
                    raise FpmlError(reference, "points into another stream, which is not modelled")


def _floating(leg: Leg, terms: Element, dates: DateResolver, indices: IndexMap) -> Leg:
    index = indices.of(terms)
    calculation = leg.stream["calculationPeriodAmount"]["calculation"]
    check_index(index, leg.currency, calculation["dayCountFraction"], indices)
    spread = terms.get("spreadSchedule")
    spreads = [0.0] * len(leg.periods) if spread is None else leg.schedule.steps(spread)
    periods = [replace(period, spread=spread) for period, spread in zip(leg.periods, spreads, strict=True)]
    if (tenor := indices.conventions.index(index).tenor) is None:
        _check_overnight_resets(leg)
        return replace(
            leg, index=index, periods=periods, observation=_observation(terms, index, dates, indices)
        )
    months, days = months_per_period(tenor), leg.schedule.adjusted
    if (leg.schedule.months or round((days[-1] - days[0]) / 30.4)) != months and not (
        len(periods) == 1 and leg.stream.get("stubCalculationPeriodAmount")
    ):
        raise FpmlError(
            terms["indexTenor"], f"{tenor} is not the length of the periods, which is not modelled"
        )
    fixings = _fixings(leg.stream["resetDates"], leg.schedule, dates)
    periods = [replace(p, fixing=date.fromordinal(day)) for p, day in zip(periods, fixings, strict=True)]
    if (initial := terms.get("initialRate")) is not None:
        first_regular = min(leg.schedule.front_stub, len(periods) - 1)
        periods[first_regular] = replace(periods[first_regular], rate=initial.number())
    return replace(leg, index=index, periods=periods)


def _check_resets(resets: Element, relative_to: str, schedule: Schedule) -> None:
    resets["resetRelativeTo"].expect(relative_to)
    if _months_of(frequency := resets["resetFrequency"]) != schedule.months:
        raise FpmlError(frequency, "differs from the periods', so rates are averaged: not modelled")


def _fixings(resets: Element, schedule: Schedule, dates: DateResolver) -> list[Day]:
    _check_resets(resets, "CalculationPeriodStartDate", schedule)
    adjustment = dates.adjustment(resets["resetDatesAdjustments"])
    usual, days = resets["fixingDates"], []
    for number, start in enumerate(schedule.adjusted[:-1]):
        offset = usual if number else resets.get("initialFixingDate") or usual
        if dates.target(offset["dateRelativeTo"]) is not resets:
            raise FpmlError(offset, "is not counted from the reset dates, which is not modelled")
        days.append(dates.adjustment(offset).shift(adjustment.adjust(start), offset))
    return days


def _check_overnight_resets(leg: Leg) -> None:
    """Before 2021, FpML wrote a compounded rate as one reset on the period's last day."""
    if (resets := leg.stream.get("resetDates")) is None:
        return
    _check_resets(resets, "CalculationPeriodEndDate", leg.schedule)
    if days_of(offset := resets["fixingDates"])[0]:
        raise FpmlError(
            offset, "on a compounded rate is not modelled; state a lookback or an observationShift"
        )
    offset.accept()
    resets["resetDatesAdjustments"].accept()


def _observation(terms: Element, index: str, dates: DateResolver, indices: IndexMap) -> dict[str, Any]:
    name, parameters = terms["floatingRateIndex"], terms.get("calculationParameters")
    if parameters is None:
        if not is_compounded(name.text):
            raise FpmlError(
                name, f"{name.text} is not compounded, which is not modelled; add calculationParameters"
            )
        return {}
    parameters["calculationMethod"].expect("Compounding")
    if (applicable := parameters.get("applicableBusinessDays")) is not None:
        ours = indices.conventions.curve_calendar(index)
        centres = dates.calendars(applicable)
        # SOFR's days are those of the bond market, but for the odd Good Friday on which it has no fixing.
        if any(centre is not ours and not set(ours.days) <= set(centre.days) for centre in centres):
            raise FpmlError(applicable, f"are not the days on which {index} fixes, which is not modelled")
    observation = {}
    for theirs, field in (("lookback",) * 2, ("observationShift", "observation_shift"), ("lockout",) * 2):
        if (offset := parameters.get(theirs)) is not None:
            observation[field] = offset["offsetDays"].whole()
            if (timing := offset.get("observationPeriodDates")) is not None:
                timing.expect("Standard")
    return observation


def _set_stubs(leg: Leg, stubs: Element, indices: IndexMap) -> None:
    for name, place, exists in (
        ("initialStub", 0, leg.schedule.front_stub),
        ("finalStub", -1, leg.schedule.back_stub),
    ):
        if (stub := stubs.get(name)) is None:
            continue
        if not exists and len(leg.periods) > 1:
            raise FpmlError(stub, "is given, but the dates have no such stub; correct one of them")
        period = leg.periods[place]
        if (rate := stub.get("stubRate")) is not None:
            leg.periods[place] = replace(period, rate=rate.number())
        elif leg.index is None or not (rates := stub.all("floatingRate")):
            raise FpmlError(stub, "is not modelled without a stubRate, or on a floating leg a floatingRate")
        elif (named := indices.of_stub(rates, leg.index)) != () and period.rate is None:
            leg.periods[place] = replace(period, indices=named or (), own_term=named is None)


def _check_cash_flows(listed: Element, periods: Sequence[Accrual]) -> None:
    """Hold the file's cash flows against those that its terms give. It may list only the unpaid ones."""
    if not (matches := listed["cashflowsMatchParameters"]).flag():
        raise FpmlError(matches, "is false: cash flows that override the terms are not modelled")
    stated = [
        (payment, period)
        for payment in listed.all("paymentCalculationPeriod")
        for period in payment.all("calculationPeriod")
    ]
    if len(stated) > len(periods):
        raise FpmlError(
            listed, f"lists {len(stated)} periods, but the terms give {len(periods)}; correct one"
        )
    for (payment, period), ours in zip(stated, periods[len(periods) - len(stated) :], strict=True):
        for element, expected in _pairs(payment, period, ours):
            if element is None or expected is None:
                continue
            if isinstance(expected, date):
                differs = element.day() != expected.toordinal()
            else:
                differs = abs(element.number() - expected) > 1e-9 * abs(expected)
            if differs:
                raise FpmlError(
                    element,
                    f"lists {element.text}, but the terms give {expected}; "
                    "correct the file, or the business centre's holidays in [calendars]",
                )


def _pairs(
    payment: Element, period: Element, ours: Accrual
) -> Iterator[tuple[Element | None, date | float | None]]:
    yield period.get("adjustedStartDate"), ours.start
    yield period.get("adjustedEndDate"), ours.end
    yield payment.get("adjustedPaymentDate"), ours.pay
    yield period.get("notionalAmount"), ours.share
    yield period.get("fixedRate"), ours.rate
    period.get("calculationPeriodNumberOfDays")  # it follows from the dates and the day count
    if (definition := period.get("floatingRateDefinition")) is not None:
        yield definition.get("spread"), ours.spread
        for observation in definition.all("rateObservation"):
            observation.get("observationWeight")
            yield observation.get("adjustedFixingDate"), ours.fixing
