"""Values on the tree against QuantLib and closed forms, and the order that exercise styles must keep."""

import random
from datetime import date, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.support import trees
from tests.support.quantlib import from_ql
from tests.support.trees import EURIBOR, FACE, TODAY, Book, bond, bond_option, callable_bond, swap, swaption

BP = FACE * 1e-4
LEVELS = {"rising": 0.04, "inverted": 0.035, "negative": -0.001}


def random_market(rng, curve, beta):
    shape = rng.choice(["rising", "inverted"] if beta else list(LEVELS))
    volatility = rng.uniform(0.15, 0.3) if beta else rng.uniform(0.005, 0.012)
    model = {"mean_reversion": rng.uniform(0.01, 0.15), "volatility": volatility, "beta": beta}
    return trees.quotes_for(curve, shape), model, LEVELS[shape] + rng.uniform(-0.01, 0.01)


def random_swap(rng, index, rate, soonest=90, latest=1500, longest=10):
    start = (TODAY + timedelta(rng.randint(soonest, latest))).replace(day=rng.randint(12, 25))
    end = start.replace(year=start.year + rng.randint(2, longest))
    return swap(rng.choice(["pay", "receive"]), rate, start, end, index, payment_lag=0)


def errors(quotes, model, terms, expected):
    """In basis points of notional, at the default steps and at three times as many."""
    found = [Book(quotes, model | steps, {"it": terms}).figures()["it"] for steps in ({}, {"steps": 360})]
    return [abs(pv - expected) / BP for pv in found]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("index", "beta"), [("USD-SOFR", 0), (EURIBOR, 0), ("USD-SOFR", 1)])
def test_a_bermudan_swaption_matches_quantlib(index, beta, seed):
    rng = random.Random(f"{index} {beta} {seed}")
    quotes, model, rate = random_market(rng, index, beta)
    held = random_swap(rng, index, rate)
    # QuantLib's tree moves a coupon onto an exercise date within a week of it.
    terms = swaption(held, trees.period_starts(held, 0 if beta else rng.choice([5, 30])))
    usual, fine = errors(quotes, model, terms, trees.reference_swaption(terms, quotes, model, 500))
    assert usual < 0.5
    assert fine < 0.5


@pytest.mark.parametrize("beta", [0, 1])
@pytest.mark.parametrize("kind", ["callable", "call", "put"])
@pytest.mark.parametrize("style", ["bermudan", "american"])
def test_a_right_on_a_bond_matches_quantlib(style, kind, beta):
    rng = random.Random(f"{style} {kind} {beta} 0")
    quotes, model, rate = random_market(rng, "UST", beta)
    end = date(rng.randint(2029, 2036) if style == "bermudan" else 2028, rng.randint(1, 12), 15)
    spread = 0.0 if beta else rng.choice([0.0, 0.012])
    held, price = bond(max(rate + spread, 0.001), end, spread=spread), rng.choice([99.0, 100.0, 101.0])
    coupons = [*map(from_ql, trees.coupon_dates(held))]
    dates = listed = [due + timedelta(40) for due in coupons[:-2] if due > TODAY][rng.randint(0, 2) :: 2]
    if style == "american":
        dates = [listed[0], end - timedelta(1 if kind == "callable" else 300)]
        listed = trees.nearly_daily(*dates, coupons)
    # At these steps QuantLib's own error is up to 0.4 bp, which is most of what is allowed below.
    steps, side = 800 if style == "bermudan" else 400, kind.replace("able", "")
    built, straight = trees.reference_callable(held, listed, price, quotes, model, steps, side)
    if kind == "callable":
        terms, expected = (
            callable_bond(held, dates[:1] if style == "american" else dates, style, price),
            built,
        )
    else:
        terms, expected = bond_option(held, dates, style, kind, price), abs(built - straight)
    usual, fine = errors(quotes, model, terms, expected)
    assert usual < 0.5
    assert fine < 0.5


@pytest.mark.parametrize("beta", [0, 1])
def test_an_american_swaption_matches_quantlibs_option_on_its_fixed_leg(beta):
    rng = random.Random(f"{beta} 1")
    quotes, model, rate = random_market(rng, "USD-SOFR", beta)
    held = random_swap(rng, "USD-SOFR", rate, 90, 300, 3)
    starts = trees.period_starts(held)
    dates = [starts[0], starts[-1] + timedelta(100)]
    expected = trees.reference_american_swaption(held, trees.nearly_daily(*dates, starts), quotes, model)
    usual, fine = errors(quotes, model, swaption(held, dates, "american"), expected)
    assert usual < 0.5
    assert fine < 0.5


@pytest.mark.parametrize("seed", range(4))
def test_a_single_date_converges_to_the_closed_form(seed):
    rng = random.Random(seed)
    quotes, model, rate = random_market(rng, "UST", 0)
    model["volatility"] = {"1Y": model["volatility"], "30Y": 0.008}
    held, kind = bond(max(rate, 0), "2040-08-15", spread=rng.choice([0, 0.002])), rng.choice(["call", "put"])
    expiry = TODAY + timedelta(rng.randint(30, 3000))
    closed = Book(quotes, model, {"it": bond_option(held, [expiry], "european", kind)}).figures()["it"]
    usual, fine = errors(quotes, model, bond_option(held, [expiry, expiry], kind=kind), closed)
    assert usual < 0.05
    assert fine < 0.01


def test_exercise_between_fixed_dates_gives_no_floating_period_before_the_next():
    held, quotes = swap(index=EURIBOR), trees.quotes_for(EURIBOR)
    later = swap(index=EURIBOR, start="2027-02-12")
    trades = {
        "both": swaption(held, ["2026-02-05", "2026-05-04"]),
        "first": swaption(held, ["2026-02-05"] * 2),
        "second": swaption(later, ["2026-05-04"] * 2),
    }
    pv = Book(quotes, trees.HULL_WHITE, trades).figures()
    assert max(pv["first"], pv["second"]) < pv["both"] < pv["first"] + pv["second"] / 4


def test_with_no_volatility_a_payment_lag_gives_an_american_nothing_extra():
    """On a flat curve, the best day to enter a swap that is in the money is its first."""
    quotes, held = dict.fromkeys(trees.quotes_for("USD-SOFR"), 0.04), swap(rate=0.03, payment_lag=5)
    trades = {"swap": held, "right": swaption(held, ["2026-02-12", "2026-04-01"], "american")}
    pv = Book(quotes, {"mean_reversion": 0.05, "volatility": 1e-5}, trades).figures()
    assert pv["right"] == approx(pv["swap"], abs=0.01 * BP)


@pytest.mark.parametrize(
    "terms", [{}, {"lookback": 5}, {"lockout": 2, "spread": 0.002}, {"observation_shift": 2}]
)
def test_one_chance_to_enter_a_swap_far_in_the_money_has_its_value_and_risk(terms):
    held = swap("receive", 0.12, **terms)
    trades = {"swap": held} | {
        style: swaption(held, ["2026-02-12"] * 2, style) for style in ("bermudan", "american")
    }
    rows = Book(trees.quotes_for("USD-SOFR"), trees.HULL_WHITE | {"steps": 10}, trades).trades()
    for style in ("bermudan", "american"):
        for figure in ("pv", "dv01", "theta"):
            assert rows[style][figure] == approx(rows["swap"][figure], abs=0.01)


@settings(max_examples=10)
@given(
    underlying=st.sampled_from(["USD-SOFR", EURIBOR, "UST"]),
    shape=st.sampled_from(list(LEVELS)),
    beta=st.sampled_from([0, 0.5, 1]),
    normal=st.floats(0.002, 0.012),
    reversion=st.floats(-0.02, 0.3),
    offset=st.floats(-0.02, 0.02),
    is_call=st.booleans(),
    wait=st.integers(10, 1000),
)
def test_more_chances_to_exercise_are_never_worth_less(
    underlying, shape, beta, normal, reversion, offset, is_call, wait
):
    rate, start = LEVELS[shape] + offset, TODAY + timedelta(wait)
    held = swap("receive" if is_call else "pay", rate, start, start + timedelta(1461), underlying)
    dates = (
        trees.period_starts(held) if underlying != "UST" else [start + timedelta(n) for n in (0, 200, 900)]
    )

    def option(days, style="bermudan"):
        if underlying == "UST":
            return bond_option(bond(rate), days, style, "call" if is_call else "put")
        return swaption(held, days, style)

    trades = {"american": option([dates[0], dates[-1]], "american"), "bermudan": option(dates)}
    trades |= {str(day): option([day, day]) for day in dates}
    level = LEVELS[shape] + 0.03
    model = {"mean_reversion": reversion, "volatility": normal / level**beta, "beta": beta, "shift": 0.03}
    model["steps"] = 40  # coarser than the default, which makes it the harder test
    pv = Book(trees.quotes_for(underlying, shape), model, trades).figures()
    assert pv["american"] >= pv["bermudan"] - 0.05 * BP
    for day in dates:
        assert pv["bermudan"] + 0.05 * BP >= pv[str(day)] >= 0
