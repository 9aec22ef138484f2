"""FpML trades against the same terms built by QuantLib, with its own schedules and calendars."""

from datetime import date

import msgspec
import pytest
import QuantLib as ql

from pricing.instruments.swap import Swap
from tests.support import events, linear
from tests.support.fpml import (
    EURIBOR,
    EURO,
    adjustable,
    adjusting,
    document,
    entries,
    euro_swap,
    instrument,
    offset,
    payment,
    period,
    roles,
    steps,
    stream,
    swap,
    tag,
    tags,
    trade,
)
from tests.support.linear import E3, E6, ESTR, LONDON, TARGET
from tests.support.linear_quantlib import Reference
from tests.support.quantlib import ACT365, DAY_COUNTS, from_ql

TODAY = date(2025, 2, 10)
VOL, SIZE = 0.008, 1e7
FED = ql.UnitedStates(ql.UnitedStates.FederalReserve)
ACT360, THIRTY = ql.Actual360(), DAY_COUNTS["30/360"]


class TwinValuer:
    def __init__(self):
        vols = [f"{E6}.SWAPTION.1Y.5Y"]
        tables = f"[vols.{E6}]\nquotes = {vols}\n[models.{ESTR}]\nmean_reversion = 0.03\nvolatility = 0.01\n"
        self.monitor = linear.LinearBooks(TODAY, linear.quotes(), fixed=linear.fixings(TODAY), tables=tables)
        self.monitor.session.send(events.tick(vols[0], VOL))
        self.reference, self._version = Reference(self.monitor), 0
        self.indices = self.reference.indices

    def row(self, held):
        self._version += 1
        self.monitor.session.send(
            events.trade("T", msgspec.json.decode(msgspec.json.encode(held)), version=self._version)
        )
        report = self.monitor.session.risk(by_trade=True)
        assert not report["rejected"]
        return report["trades"]["T"]

    def ours(self, product, **options):
        return self.row(instrument(product, **options))["pv"]

    def theirs(self, leg, curve=ESTR):
        today = self.reference.today
        pv = ql.CashFlows.npv(leg, self.reference.handles[curve], False, today, today)
        return pv * self.reference.fx[curve[:3]]

    def ibor(self, schedule, index=E6, notionals=(SIZE,), **terms):
        return ql.IborLeg(notionals, schedule, self.indices[index], ACT360, withIndexedCoupons=True, **terms)


@pytest.fixture(scope="module")
def valuer():
    return TwinValuer()


def schedule(start, end, every, calendar=TARGET, rule=ql.ModifiedFollowing, first=None, last=None, **terms):
    stubs = [ql.DateParser.parseISO(day) if day else ql.Date() for day in (first, last)]
    ends, way = map(ql.DateParser.parseISO, (start, end)), terms.get("way", ql.DateGeneration.Backward)
    return ql.Schedule(
        *ends, ql.Period(every), calendar, rule, rule, way, terms.get("month_end", False), *stubs
    )


def fixed_leg(dates, rates=(0.025,), notionals=(SIZE,), day_count=THIRTY, calendar=TARGET, lag=0):
    return ql.FixedRateLeg(
        dates, day_count, notionals, rates, ql.ModifiedFollowing, paymentCalendar=calendar, paymentLag=lag
    )


def close_to(value):
    return pytest.approx(value, abs=1e-4)


def test_an_ordinary_swap_is_the_plain_one_from_either_side():
    plain = Swap("USD-SOFR", "pay", SIZE, date(2025, 3, 12), date(2030, 3, 12), 0.04)
    assert instrument(swap()) == plain
    assert instrument(swap(), party="Fund") == plain.times(-1)


def test_a_seasoned_swap_with_steps_and_joint_unadjusted_dates(valuer):
    term, joint = {"start": "2023-12-26", "end": "2029-12-26"}, ql.JointCalendar(TARGET, LONDON)
    product = euro_swap(
        {"rate": (0.02, {"2026-12-26": 0.03}), "rule": "NONE", "notional": (SIZE, {"2027-12-26": 4e6})},
        {
            "floating": tag("spreadSchedule", steps((0.001, {"2025-06-26": 0.002}))),
            "notional": (SIZE, {"2027-06-26": 4e6}),
        },
        codes="EUTA GBLO",
        **term,
    )
    fixed = schedule(*term.values(), "1Y", joint, ql.Unadjusted)
    fixed = fixed_leg(fixed, [0.02] * 3 + [0.03], [SIZE] * 4 + [4e6], calendar=joint)
    floats = valuer.ibor(
        schedule(*term.values(), "6M", joint), E6, [SIZE] * 7 + [4e6], spreads=[0.001] * 3 + [0.002]
    )
    assert valuer.ours(product) == close_to(valuer.theirs(floats) - valuer.theirs(fixed))


@pytest.mark.parametrize(
    ("start", "end", "stated", "roll", "terms"),
    [
        ("2025-04-03", "2028-06-16", tags(stubPeriodType="ShortInitial"), 16, {}),
        ("2025-04-03", "2028-06-16", tags(stubPeriodType="LongInitial"), 16, {"first": "2025-12-16"}),
        (
            "2025-04-03",
            "2028-06-16",
            tags(stubPeriodType="ShortFinal"),
            3,
            {"way": ql.DateGeneration.Forward},
        ),
        ("2025-04-03", "2028-06-16", tags(stubPeriodType="LongFinal"), 3, {"last": "2027-10-03"}),
        ("2025-02-28", "2029-02-28", "", "EOM", {"month_end": True}),
        ("2025-03-19", "2028-03-15", "", "IMM", {"way": ql.DateGeneration.ThirdWednesday}),
        (
            "2025-04-03",
            "2028-06-16",
            tags(firstRegularPeriodStartDate="2025-11-20", lastRegularPeriodEndDate="2028-05-20"),
            20,
            {"first": "2025-11-20", "last": "2028-05-20"},
        ),
    ],
)
def test_stubs_and_rolls(valuer, start, end, stated, roll, terms):
    product, dates = (
        euro_swap(start=start, end=end, every="6M", dates=stated, roll=roll),
        schedule(start, end, "6M", **terms),
    )
    assert valuer.ours(product) == close_to(
        valuer.theirs(valuer.ibor(dates)) - valuer.theirs(fixed_leg(dates))
    )


def stubbed(stub, start="2025-04-03"):
    amounts = tag("stubCalculationPeriodAmount", tag("initialStub", stub))
    floats = {"extra": amounts, "floating": tag("spreadSchedule", steps(0.001))}
    return euro_swap({}, floats, start=start, end="2028-08-21", dates=tags(stubPeriodType="ShortInitial"))


def on_tenors(*tenors):
    return "".join(
        tag("floatingRate", tags(floatingRateIndex="EUR-EURIBOR", indexTenor=period(t))) for t in tenors
    )


@pytest.mark.parametrize("start", ["2025-04-03", "2024-10-03"])
def test_a_stub_takes_its_agreed_rate_or_is_interpolated_by_days(valuer, start):
    first = ql.as_floating_rate_coupon(valuer.ibor(schedule(start, "2028-08-21", "6M"))[0])
    short, long = (valuer.indices[name] for name in (E3, E6))
    days = [index.maturityDate(first.accrualStartDate()) for index in (short, long)]
    weight = (first.accrualEndDate() - days[0]) / (days[1] - days[0])
    rates = [index.fixing(first.fixingDate()) for index in (short, long)]
    per_rate = valuer.theirs([ql.SimpleCashFlow(SIZE * first.accrualPeriod(), first.date())])
    usual = valuer.ours(stubbed(on_tenors("6M"), start))
    for stub, rate in (
        (tags(stubRate=0.05), 0.05),
        (on_tenors("3M"), rates[0]),
        (on_tenors("3M", "6M"), rates[0] + weight * (rates[1] - rates[0])),
    ):
        assert valuer.ours(stubbed(stub, start)) - usual == close_to(per_rate * (rate - rates[1]))


def test_a_stub_on_tenors_with_no_curve_says_so_and_never_borrows_a_fixing(valuer):
    first, warnings = (
        ql.as_floating_rate_coupon(valuer.ibor(schedule("2025-04-03", "2028-08-21", "6M"))[0]),
        [],
    )
    own = valuer.reference.handles[E6].forwardRate(
        first.accrualStartDate(), first.accrualEndDate(), ACT360, ql.Simple
    )
    ours = valuer.ours(stubbed(on_tenors("4M", "5M")), warn=warnings.append)
    assert ours == close_to(valuer.ours(stubbed(tags(stubRate=own.rate()))))
    assert "EUR-EURIBOR 4M and 5M is projected on the curve of EUR-EURIBOR6M" in warnings[0]
    fixed = valuer.row(instrument(stubbed(on_tenors("4M", "5M"), "2024-10-03")))
    assert fixed["status"] == "unpriced"
    assert "stubRate" in fixed["reason"]


def test_an_initial_rate_is_that_of_the_first_regular_period():
    terms = {"start": "2025-04-03", "dates": tags(stubPeriodType="ShortInitial")}
    held = instrument(euro_swap({}, {"floating": tags(initialRate=0.03)}, **terms))
    assert [each.rate for each in held.floating_periods[:3]] == [None, 0.03, None]


def test_a_rate_that_fixes_on_other_days_than_its_index(valuer):
    dates = [schedule("2024-09-12", "2027-09-12", every) for every in ("1Y", "6M")]
    product = euro_swap({}, {"fixing": (-5, "EUTA")}, start="2024-09-12", end="2027-09-12")
    expected = valuer.theirs(valuer.ibor(dates[1], fixingDays=[5])) - valuer.theirs(fixed_leg(dates[0]))
    assert valuer.ours(product) == close_to(expected)


def test_a_basis_swap_and_periods_that_pay_together(valuer):
    quarterly = EURIBOR | {
        "tenor": "3M",
        "every": "3M",
        "paid": "6M",
        "floating": tag("spreadSchedule", steps(0.001)),
    }
    product = tag("swap", stream("bank", **EURIBOR), stream("fund", **quarterly))
    halves = schedule("2025-03-12", "2030-03-12", "6M")
    quarters = valuer.ibor(schedule("2025-03-12", "2030-03-12", "3M"), E3, spreads=[0.001])
    received = [ql.SimpleCashFlow(flow.amount(), halves[n // 2 + 1]) for n, flow in enumerate(quarters)]
    assert valuer.ours(product) == close_to(valuer.theirs(received) - valuer.theirs(valuer.ibor(halves)))


@pytest.mark.parametrize(
    ("method", "theirs"),
    [
        ("", {}),
        (tag("lookback", tags(offsetDays=5)), {"lookbackDays": 5}),
        (tag("observationShift", tags(offsetDays=2)), {"lookbackDays": 2, "applyObservationShift": True}),
        (tag("lockout", tags(offsetDays=2)), {"lockoutDays": 2}),
    ],
)
def test_an_overnight_swap_on_new_york_days_with_a_lag_for_each_leg(valuer, method, theirs):
    term = {"start": "2024-03-25", "end": "2027-03-25"}  # its last lag spans Good Friday, when banks open
    parameters = tag("calculationParameters", tags(calculationMethod="Compounding"), method)
    product = swap({"lag": 0}, {"index": "USD-SOFR", "floating": parameters}, codes="USNY", **term)
    dates = schedule(*term.values(), "1Y", FED)
    floats = ql.OvernightLeg(
        [SIZE], dates, valuer.indices["USD-SOFR"], paymentCalendar=FED, paymentLag=2, **theirs
    )
    fixed = fixed_leg(dates, [0.04], day_count=ACT360, calendar=FED)
    assert valuer.ours(product) == close_to(
        valuer.theirs(floats, "USD-SOFR") - valuer.theirs(fixed, "USD-SOFR")
    )


def test_a_zero_coupon_overnight_swap(valuer):
    dates = ql.Schedule([ql.Date(12, 3, 2025), ql.Date(12, 3, 2030)], TARGET)
    floats, fixed = (
        ql.OvernightLeg([SIZE], dates, valuer.indices[ESTR]),
        fixed_leg(dates, [0.04], day_count=ACT360),
    )
    product = swap(index="EUR-EuroSTR-OIS Compound", every="1T", roll="NONE", **EURO)
    assert valuer.ours(product) == close_to(valuer.theirs(floats) - valuer.theirs(fixed))


def test_a_fra_is_bought_by_the_payer_of_the_fixed_rate(valuer):
    product = tag(
        "fra",
        roles("bank", ("buyer", "seller")),
        tag("adjustedEffectiveDate", "2025-08-12", id="start"),
        tags(adjustedTerminationDate="2026-02-12", paymentDate=adjustable("2025-08-12", "EUTA")),
        tags(fixingDateOffset=offset(-2, "EUTA", "start"), dayCountFraction="ACT/360", fixedRate=0.02),
        tags(notional=tags(currency="EUR", amount=SIZE), floatingRateIndex="EUR-EURIBOR"),
        tags(indexTenor=period("6M"), fraDiscounting="ISDA"),
    )
    theirs = ql.ForwardRateAgreement(valuer.indices[E6], ql.Date(12, 8, 2025), ql.Position.Long, 0.02, SIZE)
    assert valuer.ours(product) == close_to(
        valuer.theirs([ql.SimpleCashFlow(theirs.amount(), ql.Date(12, 8, 2025))])
    )


def strikes(name, values, buyer):
    return tag(name, steps(values), tags(buyer=buyer, seller="Payer" if buyer == "Receiver" else "Receiver"))


def test_caps_floors_and_collars_with_stepped_strikes(valuer):
    cap = strikes("capRateSchedule", (0.03, {"2027-03-12": 0.035}), "Receiver")
    floor = strikes("floorRateSchedule", (0.02, {"2026-03-12": 0.025}), "Payer")
    leg = valuer.ibor(schedule("2025-03-12", "2030-03-12", "6M"))
    theirs = [ql.Cap(leg, [0.03] * 4 + [0.035]), ql.Floor(leg, [0.02] * 2 + [0.025])]
    for option in theirs:
        option.setPricingEngine(
            ql.BachelierCapFloorEngine(valuer.reference.handles[ESTR], ql.makeQuoteHandle(VOL))
        )
    cap_pv, floor_pv = (option.NPV() * valuer.reference.fx["EUR"] for option in theirs)
    for terms, expected in ((cap, cap_pv), (floor, -floor_pv), (cap + floor, cap_pv - floor_pv)):
        product = tag("capFloor", stream("fund", name="capFloorStream", floating=terms, **EURIBOR))
        assert valuer.ours(product) == close_to(expected)
        assert valuer.ours(product, party="fund") == close_to(-expected)


def swaption(exercise, underlying, buyer="bank"):
    return tag("swaption", roles(buyer, ("buyer", "seller")), exercise, underlying)


def european(day):
    return tag("europeanExercise", tag("expirationDate", tag("adjustableDate", adjustable(day, "EUTA"))))


def vanilla(valuer, side, start, end, calendar):
    fixed, floats = (schedule(start, end, every, calendar) for every in ("1Y", "6M"))
    return ql.VanillaSwap(
        side, SIZE, fixed, 0.025, THIRTY, floats, valuer.indices[E6], 0.0, ACT360, withIndexedCoupons=True
    )


@pytest.mark.parametrize(
    ("buyer", "side", "sign"), [("bank", ql.Swap.Payer, 1), ("fund", ql.Swap.Receiver, -1)]
)
def test_a_european_swaption_is_its_buyers_right(valuer, buyer, side, sign):
    underlying = euro_swap(start="2026-08-28", end="2031-08-28", codes="EUTA GBLO")  # London's summer holiday
    assert instrument(underlying).fixed_periods
    theirs = ql.Swaption(
        vanilla(valuer, side, "2026-08-28", "2031-08-28", ql.JointCalendar(TARGET, LONDON)),
        ql.EuropeanExercise(ql.Date(26, 8, 2026)),
    )
    theirs.setPricingEngine(
        ql.BachelierSwaptionEngine(valuer.reference.handles[ESTR], ql.makeQuoteHandle(VOL), ACT365)
    )
    ours = valuer.ours(swaption(european("2026-08-26"), underlying, buyer))
    assert ours == close_to(sign * theirs.NPV() * valuer.reference.fx["EUR"])


def test_a_bermudan_with_listed_periods_and_dates_counted_from_them(valuer):
    joint, term = ql.JointCalendar(TARGET, LONDON), {"start": "2026-08-28", "end": "2031-08-28"}
    bounds = tag("scheduleBounds", tags(unadjustedFirstDate="2026-08-28", unadjustedLastDate="2029-08-28"))
    exercise = tag("bermudaExerciseDates", tag("relativeDates", offset(-2, "EUTA GBLO", "bankDates"), bounds))
    held = instrument(swaption(tag("bermudaExercise", exercise), euro_swap(codes="EUTA GBLO", **term)))
    days = [joint.advance(day, -2, ql.Days) for day in list(schedule(*term.values(), "1Y", joint))[:4]]
    assert [*held.exercise_dates, held.expiry] == list(map(from_ql, days))
    theirs = ql.Swaption(vanilla(valuer, ql.Swap.Payer, *term.values(), joint), ql.BermudanExercise(days))
    model = ql.Gsr(valuer.reference.handles[ESTR], [], [ql.makeQuoteHandle(0.01)], [ql.makeQuoteHandle(0.03)])
    theirs.setPricingEngine(ql.Gaussian1dSwaptionEngine(model, 128))
    assert valuer.row(held)["pv"] == pytest.approx(
        theirs.NPV() * valuer.reference.fx["EUR"], rel=3e-3
    )  # two grids


def test_listed_periods_have_the_delta_of_a_bump(valuer):
    held = instrument(stubbed(on_tenors("3M", "6M")))
    delta = valuer.row(held)["delta"]
    for quote in (f"{E3}.FRA.3M", f"{E6}.IRS.3Y", f"{ESTR}.OIS.2Y"):
        values = []
        for move in (1e-6, -1e-6, 0):
            valuer.monitor.session.send(events.tick(quote, valuer.monitor.quotes[quote] + move))
            values.append(valuer.row(held)["pv"])
        assert delta[quote] == pytest.approx((values[0] - values[1]) / 0.02, rel=1e-6)


def test_a_premium_is_a_cash_flow_that_an_amendment_can_remove():
    exercise = tag(
        "bermudaExerciseDates",
        tag("adjustableDates", tags(unadjustedDate="2025-03-08", dateAdjustments=adjusting("EUTA"))),
    )
    product = swaption(
        tag("bermudaExercise", exercise) + payment("premium", "bank", 5e4, "2025-02-15"), euro_swap()
    )
    option, premium = (entry.item for entry in entries(document(trade(product))))
    assert (option.instrument.style, option.instrument.expiry) == ("european", date(2025, 3, 10))
    assert (premium.id, *msgspec.structs.astuple(premium.instrument)) == (
        "T1 payment 1",
        ESTR,
        date(2025, 2, 17),
        -5e4,
    )
    session = events.Session()
    list(session.replay.run(entries(document(trade(product), trade(euro_swap(), version=2)))))
    assert list(session.replay.engine.trades.positions()) == ["T1"]
