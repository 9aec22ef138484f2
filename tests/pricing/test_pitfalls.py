"""Mistakes that other rates systems have made in public."""

import csv
import math
from datetime import date

import msgspec
import numpy as np
import pytest
from pytest import approx

from pricing import Bond, CashFlow, PricingError, StirFuture, Swap, value
from pricing.context import Context
from pricing.conventions import Conventions
from pricing.curves.solver import EquationSystem
from pricing.risk.columns import PV, THETA
from tests.support import markets
from tests.support.valuing import OneCurveValuer

FLAT_ZERO = {"USD-SOFR.ZERO.10Y": 0.0}


def floating_leg(start, end, fixings, **terms):
    """What one unit earns over a period that has wholly fixed and is not yet paid."""
    swap = Swap("USD-SOFR", "pay", 1.0, start, end, 0.0, **terms)
    return value(swap, date=end, quotes=FLAT_ZERO, fixings=fixings).pv


def compound(*rates_and_days):
    return math.prod(1 + rate * days / 360 for rate, days in rates_and_days) - 1


def overriding(table, name, **changes):
    conventions = Conventions()
    entries = getattr(conventions, table)
    entries[name] = msgspec.structs.replace(entries[name], **changes)
    return conventions


@pytest.mark.parametrize("thursday", [date(2021, 4, 1), date(2023, 4, 6)])
def test_thursdays_rate_runs_over_a_good_friday_on_which_bonds_traded(thursday):
    monday = date.fromordinal(thursday.toordinal() + 4)
    assert Conventions().calendar("UST").is_business_day(thursday.toordinal() + 1)
    assert floating_leg(thursday, monday, {thursday: 0.048}) == approx(0.048 * 4 / 360, abs=1e-15)


def test_a_one_off_closure_needs_only_data():
    conventions = overriding("calendars", "USD-SOFR", closed=(date(2025, 2, 5),))
    swap = Swap("USD-SOFR", "pay", 1.0, date(2025, 2, 4), date(2025, 2, 7), 0.0)
    fixings = {date(2025, 2, 4): 0.04, date(2025, 2, 6): 0.05}
    valuer = OneCurveValuer(date(2025, 2, 7), FLAT_ZERO, [swap], fixings, conventions)
    assert valuer.rows()[0, PV] == approx(compound((0.04, 2), (0.05, 1)), abs=1e-15)


def test_a_future_that_starts_on_a_holiday_accrues_the_day_befores_rate():
    today = date(2024, 6, 21)
    fixings = {date(2024, 6, 18): 0.09, date(2024, 6, 20): 0.05}
    priced = value(StirFuture("SR3", "2024-06", 1, 100.0), date=today, quotes=FLAT_ZERO, fixings=fixings)
    assert priced.analytics["price"] == approx(100 - 100 * compound((0.09, 1), (0.05, 1)) * 360 / 91)


def test_a_future_that_ends_on_a_holiday_stops_accruing_there():
    today = date(2024, 6, 19)
    fixings = dict.fromkeys(markets.fixings(today), 0.0) | {date(2024, 6, 18): 0.09}
    priced = value(StirFuture("SR3", "2024-03", 1, 100.0), date=today, quotes=FLAT_ZERO, fixings=fixings)
    assert priced.analytics["price"] == approx(100 - 100 * 0.09 / 91)


@pytest.mark.parametrize(
    "changes", [{}, {"payment_calendar": "UST"}, {"payment_lag": 0}, {"payment_lag": 5, "frequency": "6M"}]
)
@pytest.mark.parametrize("today", [date(2025, 4, 1), date(2024, 2, 27), date(2025, 5, 28), date(2025, 6, 1)])
def test_a_booked_swap_at_its_quote_is_worth_nothing_under_any_conventions(today, changes):
    conventions = overriding("indices", "USD-SOFR", **changes)
    quotes = markets.quotes("USD-SOFR.OIS", markets.OIS_TENORS)
    market = OneCurveValuer(today, quotes, conventions=conventions)
    swaps = [market.parsed[name].trade(market.market().context, 1e8, rate) for name, rate in quotes.items()]
    np.testing.assert_allclose(
        OneCurveValuer(today, quotes, swaps, conventions=conventions).rows()[:, PV], 0, atol=1e-6
    )


def test_the_payment_lag_moves_the_curves_nodes():
    def node(lag):
        conventions = overriding("indices", "USD-SOFR", payment_lag=lag)
        curve = OneCurveValuer(date(2025, 2, 10), {"USD-SOFR.OIS.1Y": 0.04}, conventions=conventions).curve()
        return date.fromordinal(curve.grid.nodes[0])

    assert (node(0), node(2)) == (date(2026, 2, 12), date(2026, 2, 17))


def test_lookback_shift_and_lockout_are_three_different_things():
    tue, wed, thu, fri, mon, next_tue = 0.01, 0.02, 0.03, 0.04, 0.05, 0.06
    days = [date(2025, 3, day) for day in (4, 5, 6, 7, 10, 11)]
    fixings = dict(zip(days, (tue, wed, thu, fri, mon, next_tue), strict=True))

    def earned(**terms):
        return floating_leg(date(2025, 3, 6), date(2025, 3, 12), fixings, **terms)

    assert earned() == approx(compound((thu, 1), (fri, 3), (mon, 1), (next_tue, 1)))
    assert earned(lookback=2) == approx(compound((tue, 1), (wed, 3), (thu, 1), (fri, 1)))
    shifted = compound((tue, 1), (wed, 1), (thu, 1), (fri, 3))
    assert earned(lookback=2, observation_shift=True) == earned(observation_shift=2) == approx(shifted)
    assert earned(lockout=2) == approx(compound((thu, 1), (fri, 3), (fri, 1), (fri, 1)))


def test_a_fixing_that_is_not_yet_due_is_stood_in_for_and_flagged():
    today = date(2025, 3, 7)
    swap = Swap("USD-SOFR", "pay", 1.0, date(2025, 3, 4), today, 0.0)
    valuer = OneCurveValuer(today, FLAT_ZERO, [swap], {date(2025, 3, 4): 0.01, date(2025, 3, 5): 0.02})
    assert valuer.rows()[0, PV] == approx(compound((0.01, 1), (0.02, 1), (0.02, 1)))
    assert (valuer.book.holdings[0].stand_ins, valuer.book.holdings[0].unpriced) == (("USD-SOFR",), 0)


def test_an_overdue_fixing_names_the_index_and_date():
    fixings = markets.fixings(date(2025, 3, 7))
    del fixings[date(2025, 1, 15)]
    with pytest.raises(PricingError, match="USD-SOFR fixing for 2025-01-15 is missing"):
        floating_leg(date(2025, 1, 2), date(2025, 3, 7), fixings)


def test_a_futures_delta_runs_off_daily_inside_its_period():
    def dv01(today):
        fixings = dict.fromkeys(markets.fixings(today), 0.0)
        return value(
            StirFuture("SR1", "2025-04", 1, 96.0), date=today, quotes=FLAT_ZERO, fixings=fixings
        ).dv01

    for day in (1, 2, 16, 30):
        assert dv01(date(2025, 4, day)) == approx(-41.67 * 360 / 365 * (31 - day) / 30)


def test_the_cumulative_index_grows_as_the_published_sofr_index_does(public_data):
    def series(name):
        with (public_data / f"fixings/fred_{name}.csv").open() as file:
            rows = [row for row in csv.DictReader(file) if row[name] != "."]
        return {date.fromisoformat(row["DATE"]).toordinal(): float(row[name]) for row in rows}

    published = series("SOFRINDEX")
    today = max(published)
    rates = {day: percent / 100 for day, percent in series("SOFR").items()}
    history = Context(today, today + 1, Conventions(), {"USD-SOFR": rates}).history("USD-SOFR")
    days = sorted(published)
    for start in days[::20]:
        for end in (day for day in days[::7] if day > start):
            ours = math.exp(history.log_growth(history.calendar.index(start), history.calendar.index(end)))
            assert ours == approx(published[end] / published[start], abs=2e-8)


def boundaries(start, end, **terms):
    swap = Swap("USD-SOFR", "pay", 1e6, start, end, 0.04, **terms)
    return [date.fromordinal(day).isoformat() for day in swap.boundaries(Conventions())]


def test_rolls_are_read_from_unadjusted_dates():
    # 30 August 2025 is a Saturday and adjusts to the month's last business day; the roll stays the 30th.
    expected = ["2024-11-29", "2025-02-28", "2025-05-30", "2025-08-29"]
    assert boundaries(date(2024, 11, 30), date(2025, 8, 30), frequency="3M") == expected
    assert boundaries(date(2025, 6, 30), date(2025, 8, 30), frequency="1M")[1] == "2025-07-30"
    assert (
        boundaries(date(2025, 6, 30), date(2025, 8, 31), frequency="1M", end_of_month=True)[1] == "2025-07-31"
    )


def test_a_stub_that_adjusts_to_no_days_is_merged():
    assert boundaries(date(2025, 3, 8), date(2027, 3, 9)) == ["2025-03-10", "2026-03-09", "2027-03-09"]


def test_a_treasury_that_matures_on_30_june_rolls_on_month_ends():
    note = Bond("UST", 100, 0.0425, date(2024, 6, 30), date(2031, 6, 30))
    assert note.accrued(Conventions(), date(2024, 8, 29).toordinal()) == approx(0.692935, abs=5e-7)


def test_the_first_coupon_of_a_month_end_bond_is_a_whole_one():
    note = Bond("UST", 100, 0.01875, date(2017, 9, 30), date(2022, 9, 30))
    assert note.payments(Conventions(), date(2017, 10, 2).toordinal())[0][1] == approx(0.9375, abs=1e-13)


def test_todays_flow_is_out_of_value_and_risk_and_was_in_yesterdays_theta():
    flow, quotes = CashFlow("UST", date(2025, 2, 11), 1e6), {"UST.ZERO.1Y": 0.0365}
    before = OneCurveValuer(date(2025, 2, 10), quotes, [flow]).rows()[0]
    assert before[PV] == approx(1e6 * math.exp(-1e-4), abs=1e-8)
    assert before[PV] + before[THETA] == approx(1e6, abs=1e-8)
    assert not OneCurveValuer(date(2025, 2, 11), quotes, [flow]).rows().any()


def test_negative_rates_give_discount_factors_above_one():
    flow = CashFlow("UST", date(2026, 2, 10), 1.0)
    assert value(flow, date=date(2025, 2, 10), quotes={"UST.ZERO.1Y": -0.01}).pv == approx(math.exp(0.01))


def test_a_failed_warm_start_is_retried_cold(monkeypatch):
    quotes = markets.quotes("UST.PAR", markets.PAR_TENORS)
    valuer = OneCurveValuer(date(2025, 2, 10), quotes)
    monkeypatch.setattr(valuer.curve(), "x", np.full(len(quotes), 800.0))  # overflows at once
    moved = valuer.market({"UST.PAR.10Y": 100}).curves["UST"]
    fresh = OneCurveValuer(date(2025, 2, 10), dict(moved.values)).curve()
    np.testing.assert_allclose(moved.solution.x, fresh.solution.x, atol=1e-14)


def test_a_tick_starts_from_the_last_solution(monkeypatch):
    valuer, guesses, solve = (
        OneCurveValuer(date(2025, 2, 10), {"UST.PAR.10Y": 0.04}),
        [],
        EquationSystem.solve,
    )
    last = valuer.curve().solution.x
    monkeypatch.setattr(EquationSystem, "solve", lambda *args: guesses.append(args[2]) or solve(*args))
    valuer.market({"UST.PAR.10Y": 100})
    assert guesses == [last]


def test_small_ticks_on_the_last_jacobian_end_where_a_cold_start_does(monkeypatch):
    rng, quotes = np.random.default_rng(1), markets.quotes("USD-SOFR.OIS", markets.OIS_TENORS)
    valuer, moves = OneCurveValuer(date(2025, 2, 10), quotes), dict.fromkeys(quotes, 0.0)
    with monkeypatch.context() as patch:
        patch.delattr(EquationSystem, "solve")
        for name in rng.choice(list(quotes), 200):
            moves[name] += rng.choice([1e-6, 0.01, 1.0]) * rng.uniform(-1, 1)
            moved = valuer.market(moves).curves["USD-SOFR"]
    fresh = OneCurveValuer(date(2025, 2, 10), dict(moved.values)).curve()
    np.testing.assert_allclose(moved.x, fresh.x, rtol=0, atol=1e-13)  # Newton's own rounding is 3e-14
    np.testing.assert_allclose(moved.jacobian, fresh.jacobian, rtol=0, atol=1e-15)


def test_a_quote_that_no_curve_can_meet_is_named():
    with pytest.raises(PricingError, match=r"UST\.PAR\.20Y at 0\.25"):
        OneCurveValuer(date(2025, 2, 10), {"UST.PAR.10Y": 0.01, "UST.PAR.20Y": 0.25, "UST.PAR.30Y": 0.01})


def test_percent_sent_for_a_decimal_names_the_quote():
    with pytest.raises(PricingError, match=r"UST\.PAR\.10Y 4\.25 would be 425%.*write 0\.0425"):
        value(CashFlow("UST", date(2026, 2, 10), 1.0), date=date(2025, 2, 10), quotes={"UST.PAR.10Y": 4.25})


def test_two_quotes_on_one_node_do_not_break_the_curve():
    curve = OneCurveValuer(date(2025, 2, 10), {"UST.PAR.1Y": 0.04, "UST.ZERO.12M": 0.05}).curve()
    assert curve.quote_set.left_out == {"UST.ZERO.12M": "its node, 2026-02-10, is taken by UST.PAR.1Y"}
