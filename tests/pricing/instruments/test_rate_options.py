"""Swaptions, caps and options on short-rate futures, against QuantLib."""

import random
from datetime import date, timedelta

import pytest
import QuantLib as ql
from pytest import approx

from tests.support import options
from tests.support.options import EUR, NOTIONAL, TODAY, USD, OptionBooks, Twin
from tests.support.quantlib import to_ql

CLOSE = 1e-11 * NOTIONAL
MARKETS = pytest.mark.parametrize(
    ("shape", "level", "volatility", "shift"),
    [("rising", 0.035, 0.0095, None), ("negative", -0.004, 0.005, None), ("negative", -0.004, 0.22, 0.03)],
)
INDICES = pytest.mark.parametrize("index", [USD, EUR])


def random_cap(rng, index, level):
    start = TODAY + timedelta(rng.choice([rng.randint(-380, 0), rng.randint(0, 700)]))
    end = options.after(start, f"{rng.choice([18, 24, 60])}M")
    kind, position = rng.choice(["cap", "floor", "collar"]), rng.choice(["long", "short"])
    strike = level + rng.uniform(-0.015, 0.015)
    strikes = (
        {"cap_strike": strike + 0.005, "floor_strike": strike} if kind == "collar" else {"strike": strike}
    )
    return options.cap(index, start, end, kind=kind, position=position, **strikes)


@INDICES
@MARKETS
def test_swaptions_match_quantlib(index, shape, level, volatility, shift):
    rng, quotes = random.Random(1), options.curves(index, shape) | {f"{index}.SWAPTION.1Y.5Y": volatility}
    held = [
        options.swaption(
            index,
            options.business_day(index, TODAY + timedelta(rng.randint(1, rng.choice([30, 3650])))),
            f"{rng.randint(1, 20)}Y",
            level + rng.uniform(-0.02, 0.02),
            rng.choice(["pay", "receive"]),
            rng.choice(["long", "short"]),
        )
        for _ in range(40)
    ]
    twin = Twin(quotes)
    expected = [twin.swaption(terms, volatility, shift) for terms in held]
    assert OptionBooks(quotes, held, shift=shift).pvs() == approx(expected, abs=CLOSE)


@INDICES
@MARKETS
def test_new_and_seasoned_caps_floors_and_collars_match_quantlib(index, shape, level, volatility, shift):
    rng, quotes = random.Random(2), options.curves(index, shape) | {f"{index}.CAP.5Y.100": volatility}
    held, fixings = [random_cap(rng, index, level) for _ in range(30)], options.past_fixings(index, level)
    twin = Twin(quotes, fixings)
    expected = [twin.cap(terms, volatility, shift) for terms in held]
    assert OptionBooks(quotes, held, fixings=fixings, shift=shift).pvs() == approx(expected, abs=CLOSE)


@INDICES
@MARKETS
def test_a_digital_is_the_limit_of_quantlibs_cap_spread(index, shape, level, volatility, shift):
    rng, quotes = random.Random(3), options.curves(index, shape) | {f"{index}.CAP.5Y.100": volatility}
    held = [random_cap(rng, index, level) for _ in range(15)]
    held = [terms | {"payout": 0.01} for terms in held if terms["kind"] != "collar"]
    fixings = options.past_fixings(index, level)
    twin = Twin(quotes, fixings)

    def spread(terms):
        low, high = (
            twin.cap(terms | {"strike": terms["strike"] + h}, volatility, shift) for h in (-1e-7, 1e-7)
        )
        return 0.01 * (low - high) / 2e-7 * (1 if terms["kind"] == "cap" else -1)

    ours = OptionBooks(quotes, held, fixings=fixings, shift=shift).pvs()
    assert ours == approx([spread(terms) for terms in held], abs=1e-9 * NOTIONAL)


def test_a_digital_that_fixed_at_its_strike_pays_nothing_on_any_curve():
    period = EUR, date(2024, 11, 20), date(2025, 5, 20), 0.03
    held = [
        options.cap(*period, kind, payout=0.01, notional=size)
        for kind in ("cap", "floor")
        for size in (1e6, 7e7)
    ]
    books = OptionBooks(options.curves(EUR), held, fixings={EUR: {date(2024, 11, 18): 0.03}})
    assert [books.moved({"EUR-ESTR.ZERO.1Y": n * 1e-5}) for n in range(6)] == [[0, 0, 0, 0]] * 6


@MARKETS
@pytest.mark.parametrize("contract", ["SR3", "ER3"])
def test_options_on_short_rate_futures_match_quantlibs_formulas(contract, shape, level, volatility, shift):
    index = USD if contract == "SR3" else "EUR-EURIBOR3M"
    quotes = {} if index == USD else options.curves(options.ESTR, "inverted")
    quotes |= options.curves(index, shape) | {f"{index}.CAP.5Y.100": volatility}
    rng, twin, held, expected = random.Random(4), Twin(quotes), [], []
    for _ in range(20):
        month, kind = date(rng.randint(2025, 2028), rng.choice([3, 9]), 1), rng.choice(["call", "put"])
        start = ql.IMM.nextDate(to_ql(month))
        end = ql.IMM.nextDate(start) if index == USD else ql.TARGET().advance(start, 3, ql.Months)
        if not (options.SOFR.isBusinessDay(start) and options.SOFR.isBusinessDay(end)):
            continue
        expiry, strike = month + timedelta(rng.randint(-15, 10)), level + rng.uniform(-0.01, 0.01)
        held.append(options.future_option(contract, f"{month:%Y-%m}", expiry, 100 - 100 * strike, kind))
        rate = twin.curves[index].forwardRate(start, end, ql.Actual360(), ql.Simple).rate()
        terms = ql.Option.Put if kind == "call" else ql.Option.Call, strike, rate
        deviation = volatility * twin.years(to_ql(expiry)) ** 0.5
        value = (
            ql.bachelierBlackFormula(*terms, deviation)
            if shift is None
            else ql.blackFormula(*terms, deviation, 1.0, shift)
        )
        paid_up_front = twin.discount.discount(to_ql(expiry)) if index == USD else 1.0
        expected.append(10 * 250_000 * value * paid_up_front)
    assert OptionBooks(quotes, held, shift=shift).pvs() == approx(expected, abs=CLOSE)


@INDICES
def test_the_implied_volatility_is_the_one_that_priced_it(index):
    quotes = options.curves(index) | {f"{index}.SWAPTION.1Y.5Y": 0.0087}
    held = [
        options.swaption(index, "2Y", "5Y", 0.03, "receive", "short"),
        options.swaption(index, "1Y", "10Y", 0.07),
        options.quoted_cap(index, "5Y", 0.02),
        options.quoted_cap(index, "5Y", 0.045) | {"kind": "floor", "position": "short"},
    ]
    trades = OptionBooks(quotes, held).session.risk(by_trade=True)["trades"]
    assert [trade["implied_volatility"] for trade in trades.values()] == approx([0.0087] * 4)
