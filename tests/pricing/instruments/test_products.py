from datetime import date

import pytest
import QuantLib as ql
from pytest import approx

from tests.support import linear
from tests.support.linear import E3, E6, ESTR, MONTHS, NOTIONAL, SONIA, LinearBooks
from tests.support.linear_quantlib import Reference
from tests.support.quantlib import SOFR, from_ql, to_ql

CLOSE = 1e-11 * NOTIONAL


def monitor_on(today, shape, each, method="log_linear"):
    return LinearBooks(
        today, linear.quotes(shape), linear.random_book(today, each), linear.fixings(today), method
    )


@pytest.mark.parametrize(
    ("today", "shape", "method"),
    [
        (date(2025, 2, 10), "rising", "log_linear"),
        (date(2021, 8, 27), "negative", "log_linear"),
        (date(2024, 4, 26), "inverted", "log_cubic"),
    ],
)
def test_random_trades_match_quantlib(today, shape, method):
    monitor = monitor_on(today, shape, 20, method)
    reference = Reference(monitor)
    for terms, node in zip(monitor.instruments, monitor.nodes(), strict=True):
        assert node["pv"] == approx(reference.pv(terms), abs=CLOSE), terms


@pytest.mark.parametrize(
    ("today", "shape", "method"),
    [
        (date(2025, 2, 10), "rising", "log_linear"),
        (date(2021, 8, 27), "negative", "log_linear"),  # a Friday, before a London holiday
        (date(2025, 4, 30), "inverted", "log_linear"),  # TARGET is closed tomorrow
        (date(2025, 5, 1), "rising", "log_cubic"),  # and today
        (date(2025, 7, 3), "rising", "log_cubic"),  # Europe fixes twice before New York reopens
    ],
)
def test_theta_is_tomorrows_value_plus_the_cash_paid(today, shape, method):
    monitor, tomorrow = monitor_on(today, shape, 10, method), from_ql(SOFR.advance(to_ql(today), 1, ql.Days))
    reference = Reference(monitor)
    cash = [reference.cash(terms, tomorrow) for terms in monitor.instruments]
    fixed = {name: monitor.fixings[name] | new for name, new in reference.fixings_until(tomorrow).items()}
    later = LinearBooks(tomorrow, monitor.quotes, monitor.instruments, fixed, method)
    assert sum(map(bool, cash)) >= 3
    for terms, now, then, paid in zip(monitor.instruments, monitor.nodes(), later.nodes(), cash, strict=True):
        assert now["theta"] == approx(then["pv"] + paid - now["pv"], abs=CLOSE), terms


@pytest.mark.parametrize("today", [date(2025, 2, 10), date(2025, 2, 26), date(2025, 5, 1)])
@pytest.mark.parametrize("shape", ["rising", "negative"])
def test_quantlib_finds_each_euribor_quote_fair_on_curves_built_without_fixings(today, shape):
    monitor = LinearBooks(today, linear.quotes(shape))
    reference = Reference(monitor)
    spot = reference.indices[E3].valueDate(linear.TARGET.adjust(to_ql(today)))
    month_end = linear.TARGET.isEndOfMonth(spot)
    for name in monitor.groups[E3] + monitor.groups[E6]:
        (curve, kind, tenor), rate = name.split("."), monitor.quotes[name]
        index, end = reference.indices[curve], spot + ql.Period(tenor)
        terms = {"side": "receive", "notional": 1.0, "start": from_ql(spot), "end_of_month": month_end}
        terms["end"] = from_ql(ql.Date.endOfMonth(end) if month_end else end)
        if kind == "IRS":
            miss = reference.pv(terms | {"kind": "swap", "index": curve, "rate": rate})
        elif kind == "BASIS":
            legs = {"index": {E3: ESTR, E6: E3}[curve], "other_index": curve}
            miss = reference.pv(terms | legs | {"kind": "basis_swap", "spread": rate})
        else:
            start = linear.TARGET.advance(spot, ql.Period(tenor), ql.ModifiedFollowing, True)
            miss = index.fixing(index.fixingDate(start if kind == "FRA" else spot)) - rate
        assert miss == approx(0, abs=1e-12), name


@pytest.mark.parametrize("shape", ["inverted", "negative"])
@pytest.mark.parametrize(
    ("method", "piecewise"),
    [("log_linear", ql.PiecewiseLogLinearDiscount), ("log_cubic", ql.PiecewiseNaturalLogCubicDiscount)],
)
def test_curves_match_quantlibs_own_bootstrap(shape, method, piecewise):
    today, tenors = date(2025, 2, 10), ["1Y", "2Y", "3Y", "5Y", "10Y", "30Y"]
    prefixes = {ESTR: "OIS", SONIA: "OIS", E6: "IRS"}
    quoted = {
        name: rate + 0.002 * (curve in MONTHS)
        for curve, kind in prefixes.items()
        for name, rate in linear.markets.quotes(f"{curve}.{kind}", tenors, shape).items()
    }
    ours, theirs = LinearBooks(today, quoted | linear.FX, method=method).curves(), {}
    ql.IndexManager.instance().clearHistories()
    ql.Settings.instance().evaluationDate = to_ql(today)

    def helper(curve, tenor):
        rate, tenor = ql.makeQuoteHandle(quoted[f"{curve}.{prefixes[curve]}.{tenor}"]), ql.Period(tenor)
        if curve != E6:
            lag, index = (1, ql.Estr()) if curve == ESTR else (0, ql.Sonia())
            return ql.OISRateHelper(2 * lag, tenor, rate, index, telescopicValueDates=True, paymentLag=lag)
        fixed = linear.TARGET, ql.Annual, ql.ModifiedFollowing, ql.Thirty360(ql.Thirty360.BondBasis)
        floating = ql.Euribor6M(), ql.QuoteHandle(), ql.Period(0, ql.Days)
        discounting, pillar = ql.YieldTermStructureHandle(theirs[ESTR]), (ql.Pillar.MaturityDate, ql.Date())
        month_end, indexed = False, True
        return ql.SwapRateHelper(rate, tenor, *fixed, *floating, discounting, 2, *pillar, month_end, indexed)

    for curve in prefixes:
        helpers = [helper(curve, tenor) for tenor in tenors]
        theirs[curve] = piecewise(to_ql(today), helpers, ql.Actual365Fixed(), ql.IterativeBootstrap(1e-14))
        theirs[curve].enableExtrapolation()
        for days in range(1, 13000, 97):
            expected = theirs[curve].discount(to_ql(today) + days)
            assert ours[curve].discount(today.toordinal() + days) == approx(expected, abs=1e-11), curve


def test_key_rates_match_shifts_of_quantlibs_zero_curves():
    monitor, keys = monitor_on(date(2025, 2, 10), "rising", 4), ("2Y", "5Y", "10Y", "30Y")
    nodes = monitor.nodes()

    def values(key, shift):
        reference = Reference(monitor, dict.fromkeys(keys, 0.0) | {key: shift})
        return [reference.pv(terms) for terms in monitor.instruments]

    for key in keys:
        for node, up, down in zip(nodes, values(key, 1e-6), values(key, -1e-6), strict=True):
            assert node["key_rate"][key] == approx((up - down) * 50, abs=1e-5)
