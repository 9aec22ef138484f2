"""Options in Hull-White, and its calibration."""

import math
import random
from datetime import date, timedelta

import pytest
import QuantLib as ql
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq

from pricing import Bond
from pricing.models.calibration import CalibratedModel
from tests.support import events, options, quantlib
from tests.support.options import EUR, NOTIONAL, TODAY, USD, OptionBooks, Twin
from tests.support.quantlib import to_ql

TYPES = {"call": ql.Option.Call, "put": ql.Option.Put}
POINTS = [("1Y", "2Y"), ("1Y", "10Y"), ("3Y", "5Y"), ("5Y", "2Y"), ("5Y", "10Y"), ("10Y", "10Y")]


def model_of(books, curve):
    return books.session.risk()["inputs"][f"{curve} model"]


def numbers(books, curve):
    model = model_of(books, curve)
    return model["mean_reversion"], model["volatility"]


def bond_of(terms):
    return quantlib.bond(Bond(**{name: value for name, value in terms.items() if name != "kind"}))


def jamshidian(model, kind, expiry, cash, flows):
    """From QuantLib's options on zero-coupon bonds. `flows` are years and amounts."""

    def excess(rate):
        return sum(amount * model.discountBond(expiry, years, rate) for years, amount in flows) - cash

    edge = brentq(excess, -5, 5, xtol=1e-15)
    return sum(
        amount * model.discountBondOption(TYPES[kind], model.discountBond(expiry, years, edge), expiry, years)
        for years, amount in flows
    )


@pytest.mark.parametrize(
    ("shape", "reversion", "volatility"),
    [("rising", 0.05, 0.01), ("negative", 0.3, 0.006), ("inverted", 0.001, 0.015)],
)
def test_european_bond_options_match_jamshidians_sum_in_quantlib(shape, reversion, volatility):
    rng, quotes = random.Random(5), options.curves("UST", shape)
    twin, held, expected = Twin(quotes), [], []
    model = ql.HullWhite(twin.discount, reversion, volatility)
    for _ in range(30):
        expiry = options.business_day(USD, TODAY + timedelta(rng.randint(1, 1800)))
        end = date(expiry.year + rng.randint(2, 25), rng.randint(1, 12), 15)
        kind, coupon, day = rng.choice(list(TYPES)), rng.choice([0.0, 0.01, 0.045]), to_ql(expiry)
        bond = bond_of(options.bond_option(expiry, 100, kind, coupon, end)["bond"])
        flows = [(twin.years(flow.date()), flow.amount()) for flow in bond.cashflows() if flow.date() > day]
        forward = sum(amount * twin.discount.discount(t) for t, amount in flows) / twin.discount.discount(day)
        strike = forward * rng.uniform(0.9, 1.1)
        held.append(options.bond_option(expiry, strike, kind, coupon, end))
        cash = strike + bond.accruedAmount(day)
        expected.append(jamshidian(model, kind, twin.years(day), cash, flows) * NOTIONAL / 100)
    books = OptionBooks(quotes, held, extra=options.hull_white("UST", reversion, volatility))
    assert books.pvs() == approx(expected, abs=1e-10 * NOTIONAL)


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("strike", [104.0, 108.0, 112.0])
def test_an_option_on_a_bond_future_matches_a_quadrature_over_its_cheapest_bond(kind, strike):
    quotes, expiry, delivery = options.curves("UST"), date(2025, 5, 23), ql.Date(30, 6, 2025)
    basket = [{"coupon": 0.04, "end": date(2032, 2, 15)}, {"coupon": 0.04, "end": date(2034, 11, 15)}]
    factors = [0.8937, 0.8596]  # the price at 6% with 6.5 and 9.25 years left, by CME's formula
    twin = Twin(quotes)
    curve, years = twin.discount, twin.years(to_ql(expiry))

    def futures_price(bond, factor, state):
        total = -bond.accruedAmount(delivery)
        for flow in (flow for flow in bond.cashflows() if flow.date() > delivery):
            near, far = (math.exp(-0.05 * (twin.years(day) - years)) for day in (delivery, flow.date()))
            spread = 0.01 * math.sqrt(-math.expm1(-0.1 * years) / 0.1) * (near - far) / 0.05
            forward = curve.discount(flow.date()) / curve.discount(delivery)
            total += flow.amount() * forward * math.exp(-spread * state - spread**2 / 2)
        return total / factor

    bonds = [
        quantlib.bond(Bond("UST", 100, each["coupon"], date(2020, each["end"].month, 15), each["end"]))
        for each in basket
    ]
    cheapest = min(zip(bonds, factors, strict=True), key=lambda pair: futures_price(*pair, 0.0))
    edge = brentq(lambda state: futures_price(*cheapest, state) - strike, -12, 12)
    value = quad(
        lambda state: abs(futures_price(*cheapest, state) - strike) * ql.NormalDistribution()(state),
        *((-12, edge) if kind == "call" else (edge, 12)),
    )[0]
    held = options.future_option("ZN", "2025-06", expiry, strike, kind, deliverables=basket)
    books = OptionBooks(quotes, [held], extra=options.hull_white("UST", 0.05, 0.01))
    assert books.pvs() == approx([10_000 * value * curve.discount(years)], abs=1e-10 * NOTIONAL)


def swaption_helpers(twin, volatilities):
    """QuantLib's helpers need one curve, and a floating leg that is worth par."""
    index, fixed = ql.Euribor6M(twin.discount), ql.Thirty360(ql.Thirty360.BondBasis)
    return [
        ql.SwaptionHelper(
            *map(ql.Period, point),
            ql.QuoteHandle(ql.SimpleQuote(volatility)),
            index,
            ql.Period("1Y"),
            fixed,
            ql.Actual360(),
            twin.discount,
            ql.BlackCalibrationHelper.RelativePriceError,
            ql.nullDouble(),
            1.0,
            ql.Normal,
        )
        for point, volatility in zip(POINTS, volatilities, strict=True)
    ]


def one_curve(shape):
    """A yearly €STR swap that is paid with no lag is a Euribor swap on one curve."""
    extra = '[indices.EUR-ESTR]\npayment_lag = 0\nday_count = "30/360"\n[models.EUR-ESTR]\n'
    return options.curves(options.ESTR, shape), extra


def swaption_quotes(index, volatilities):
    return {f"{index}.SWAPTION.{e}.{t}": vol for (e, t), vol in zip(POINTS, volatilities, strict=True)}


@pytest.mark.parametrize(
    ("shape", "reversion", "volatility"), [("rising", 0.07, 0.011), ("negative", 0.01, 0.005)]
)
def test_calibration_recovers_the_numbers_behind_quantlibs_swaption_prices(shape, reversion, volatility):
    curves, extra = one_curve(shape)
    twin = Twin(curves)
    engine, implied = ql.JamshidianSwaptionEngine(ql.HullWhite(twin.discount, reversion, volatility)), []
    for helper in swaption_helpers(twin, [0.01] * len(POINTS)):
        helper.setPricingEngine(engine)
        implied.append(0.01 * helper.modelValue() / helper.marketValue())  # linear, at the money
    books = OptionBooks(curves | swaption_quotes(options.ESTR, implied), [], extra=extra)
    assert numbers(books, options.ESTR) == approx((reversion, volatility), rel=1e-5)


def test_calibration_agrees_with_quantlibs_where_no_fit_is_exact():
    (curves, extra), quoted = one_curve("rising"), [0.0105, 0.0092, 0.0099, 0.0094, 0.0085, 0.0074]
    twin = Twin(curves)
    model, helpers = ql.HullWhite(twin.discount), swaption_helpers(twin, quoted)
    for helper in helpers:
        helper.setPricingEngine(ql.JamshidianSwaptionEngine(model))
    model.calibrate(
        helpers, ql.LevenbergMarquardt(1e-10, 1e-12, 1e-12), ql.EndCriteria(500, 50, 1e-12, 1e-12, 1e-12)
    )
    books = OptionBooks(curves | swaption_quotes(options.ESTR, quoted), [], extra=extra)
    assert numbers(books, options.ESTR) == approx(tuple(model.params()), rel=1e-5)


def caplet_in_hull_white(twin, coupon, strike, a, sigma):
    """The period's growth is lognormal. A compounded one's gathers variance through the period too."""
    start, end = twin.years(coupon.accrualStartDate()), twin.years(coupon.accrualEndDate())
    if twin.name == EUR:
        start, end = (
            twin.years(twin.index.valueDate(coupon.fixingDate())),
            twin.years(twin.index.maturityDate(coupon.accrualStartDate())),
        )

    def squared(t):
        return (sigma * (math.exp(-a * max(start - t, 0)) - math.exp(-a * (end - t))) / a) ** 2

    known = twin.years(coupon.fixingDate()) if twin.name == EUR else end
    variance = quad(squared, 0, min(known, start))[0] + quad(squared, min(known, start), known)[0]
    accrual = (end - start) * 365 / 360
    rate = coupon.indexFixing() if twin.name == EUR else coupon.rate()
    value = ql.blackFormula(ql.Option.Call, 1 + strike * accrual, 1 + rate * accrual, variance**0.5) / accrual
    return NOTIONAL * coupon.accrualPeriod() * value * twin.discount.discount(coupon.date())


@pytest.mark.parametrize("index", [EUR, USD])
def test_calibration_recovers_the_numbers_behind_cap_prices(index):
    quotes = options.curves(index)
    twin = Twin(quotes)
    for tenor in ("2Y", "5Y", "10Y"):
        terms = options.quoted_cap(index, tenor, 0.04)
        price = sum(caplet_in_hull_white(twin, coupon, 0.04, 0.1, 0.012) for coupon in twin.coupons(terms))
        quotes[f"{index}.CAP.{tenor}.400"] = brentq(
            lambda vol, t=terms, p=price: twin.cap(t, vol) - p, 1e-3, 0.03
        )
    curve = options.ESTR if index == EUR else USD
    chosen = [name for name in quotes if ".CAP." in name]
    books = OptionBooks(quotes, [], extra=f"[models.{curve}]\ncalibrate_to = {chosen}\n")
    assert numbers(books, curve) == approx((0.1, 0.012), rel=1e-6)


def test_a_warm_start_ends_where_a_cold_one_does():
    rng, extra = random.Random(6), "[models.USD-SOFR]\n"
    warm = OptionBooks(options.curves(USD) | swaption_quotes(USD, [0.01] * 6), [], extra=extra)
    for _ in range(25):
        level = rng.choice([0.0005, 0.005, 0.01, 0.025])
        quoted = swaption_quotes(USD, [level * rng.uniform(0.4, 1.6) for _ in POINTS])
        warm.session.send(*(events.tick(*quote) for quote in quoted.items()))
        cold = OptionBooks(options.curves(USD) | quoted, [], extra=extra)
        assert numbers(warm, USD) == approx(numbers(cold, USD), abs=1e-9)


def test_small_ticks_on_the_last_hessian_end_where_a_cold_fit_does(monkeypatch):
    rng, extra = random.Random(7), "[models.USD-SOFR]\n"
    quotes = options.curves(USD) | swaption_quotes(USD, [0.011, 0.0105, 0.01, 0.0098, 0.0093, 0.009])
    warm = OptionBooks(quotes, [], extra=extra)
    with monkeypatch.context() as patch:
        patch.delattr(CalibratedModel, "_solve")
        for name in rng.choices(list(quotes), k=20):
            quotes[name] += rng.uniform(-1e-5, 1e-5)
            warm.session.send(events.tick(name, quotes[name]))
    assert numbers(warm, USD) == approx(numbers(OptionBooks(quotes, [], extra=extra), USD), abs=1e-9)


@pytest.mark.parametrize("names", [("CAP.3M.250", "CAP.3M.300"), ("SWAPTION.1Y.5Y", "SWAPTION.1Y.5Y.+50")])
def test_quotes_that_differ_only_in_strike_leave_mean_reversion_at_its_default(names):
    quoted = {f"{USD}.{names[0]}": 0.01, f"{USD}.{names[1]}": 0.0102}
    books = OptionBooks(
        options.curves(USD) | quoted, [], extra=f"[models.{USD}]\ncalibrate_to = {list(quoted)}"
    )
    assert numbers(books, USD)[0] == 0.03


def test_a_quote_without_time_value_leaves_the_models_trades_unpriced_and_is_named():
    quotes = options.curves(USD) | options.curves("UST") | {"USD-SOFR.CAP.1Y.2500": 0.001}
    extra = '[models.UST]\ncalibrate_to = ["USD-SOFR.CAP.1Y.2500"]\n'
    books = OptionBooks(quotes, [options.bond_option(date(2026, 2, 10), 98)], extra=extra)
    assert "USD-SOFR.CAP.1Y.2500 has no time value" in str(books.rows("incomplete")[0]["reasons"])
