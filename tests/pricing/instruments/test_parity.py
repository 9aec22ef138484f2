"""Identities that hold whatever the volatility, and terms that are refused."""

from datetime import date, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.support import options
from tests.support.options import EUR, TODAY, USD, OptionBooks

FEW = settings(max_examples=25)
INDICES, LEVELS = st.sampled_from([USD, EUR]), st.floats(-0.015, 0.08)
STRIKES, KINDS = st.floats(-0.04, 0.1), ("call", "put")
VOLATILITIES = st.tuples(st.floats(1e-4, 0.03), st.none()) | st.tuples(st.floats(0.02, 1.0), st.just(0.03))


def sloping(index, level):
    return {name: level + (rate - 0.04) / 4 for name, rate in options.curves(index).items()}


def assert_difference(first, second, difference):
    for name in ("pv", "dv01", "gamma", "vega", "theta"):
        assert first[name] - second[name] == approx(difference[name], abs=1e-6), name


@FEW
@given(INDICES, LEVELS, STRIKES, VOLATILITIES, st.integers(1, 4000), st.integers(1, 20))
def test_a_payer_less_a_receiver_is_the_swap(index, level, strike, volatility, days, years):
    expiry = options.business_day(index, TODAY + timedelta(days))
    held = [options.swaption(index, expiry, f"{years}Y", strike, side) for side in ("pay", "receive")]
    quotes = sloping(index, level) | {f"{index}.SWAPTION.1Y.5Y": volatility[0]}
    assert_difference(*OptionBooks(quotes, [*held, held[0]["swap"]], shift=volatility[1]).rows())


@FEW
@given(INDICES, LEVELS, STRIKES, VOLATILITIES, st.integers(-300, 700), st.integers(1, 10))
def test_a_cap_less_a_floor_is_the_swap(index, level, strike, volatility, days, years):
    start = TODAY + timedelta(days)
    terms = index, start, options.after(start, f"{years}Y"), strike
    swap = options.swap(*terms, frequency="3M" if index == USD else "6M", day_count="ACT/360")
    held = [options.cap(*terms), options.cap(*terms, "floor"), swap]
    quotes = sloping(index, level) | {f"{index}.CAP.5Y.100": volatility[0]}
    fixings = options.past_fixings(index, level)
    assert_difference(*OptionBooks(quotes, held, fixings=fixings, shift=volatility[1]).rows())


@FEW
@given(LEVELS, st.floats(50, 160), st.floats(-0.05, 1), st.floats(1e-4, 0.03), st.integers(5, 3000))
def test_a_bond_call_less_a_put_is_the_forward(level, strike, reversion, volatility, days):
    expiry = options.business_day(USD, TODAY + timedelta(days))
    held = [options.bond_option(expiry, strike, kind) for kind in KINDS]
    forward = {"kind": "bond_forward", "bond": held[0]["bond"], "settle": expiry, "price": strike}
    model = options.hull_white("UST", reversion, volatility)
    assert_difference(*OptionBooks(sloping("UST", level), [*held, forward], extra=model).rows())


@FEW
@given(LEVELS, STRIKES, VOLATILITIES)
def test_a_margined_call_less_a_put_is_the_future(level, strike, volatility):
    held = [
        options.future_option("SR3", "2026-03", date(2026, 3, 13), 100 - 100 * strike, kind) for kind in KINDS
    ]
    quotes = sloping(USD, level) | {f"{USD}.CAP.5Y.100": volatility[0]}
    margined = "[futures.SR3]\nmargined_options = true"
    assert_difference(
        *OptionBooks(quotes, [*held, held[0]["future"]], shift=volatility[1], extra=margined).rows()
    )


CAP = options.cap(USD, date(2025, 3, 3), date(2026, 3, 3), 0.04)
COLLAR = options.cap(
    USD, date(2025, 3, 3), date(2026, 3, 3), kind="collar", cap_strike=0.04, floor_strike=0.03
)
ON_FUTURE = "SR3", "2025-06", date(2025, 6, 13), 96.0


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        (CAP | {"strike": 4.25}, "for 4.25% write 0.0425"),
        (CAP | {"payout": 50000}, "payout 50000"),
        (CAP | {"end": date(2025, 1, 1)}, "must be after start"),
        (CAP | {"start": date(2025, 3, 1), "end": date(2025, 3, 2)}, "at least a business day"),
        (CAP | {"end": date(9999, 1, 1)}, "end 9999-01-01"),
        (CAP | {"index": "USD-SOFT"}, "USD-SOFR"),
        (CAP | {"frequency": "0M"}, "0M"),
        (CAP | {"notionals": [1e6]}, "there are 4 periods"),
        (CAP | {"notional": -1}, "notional"),
        (COLLAR | {"floor_strike": 0.05}, "floor_strike is above cap_strike"),
        (options.future_option(*ON_FUTURE, lots=0), "lots must be positive"),
        (options.future_option(*ON_FUTURE, price=0.04), "a futures price is 100 less the rate"),
        (options.future_option(*ON_FUTURE) | {"expiry": date(2025, 7, 1)}, "must be by 2025-06-18"),
    ],
)
def test_bad_terms_are_rejected_with_the_cause(terms, reason):
    (rejected,) = OptionBooks(options.curves(USD), [terms]).session.risk()["rejected"]
    assert reason in rejected["reason"]


def test_a_cap_with_nothing_left_to_pay_is_worth_nothing():
    held = [CAP | {"notionals": [0, 0, 0, 0]}, options.cap(USD, date(2023, 3, 3), date(2024, 3, 4), 0.04)]
    assert OptionBooks(options.curves(USD), held).pvs() == [0, 0]
