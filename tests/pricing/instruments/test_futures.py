from datetime import date
from math import exp

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

from tests.support import linear, linear_quantlib
from tests.support.linear import E3, SONIA, LinearBooks
from tests.support.linear_quantlib import Reference
from tests.support.quantlib import SOFR, from_ql, to_ql

TODAY = date(2025, 2, 10)
SIGMA, REVERSION = 0.012, 0.05
CONVEXITY = "".join(
    f"[futures.{name}]\nvolatility = {SIGMA}\nmean_reversion = {REVERSION}\n"
    for name in ("ER3", "SR3", "SR1")
)
BASKET = [(0.02, date(2034, 2, 15)), (0.0425, date(2034, 8, 15)), (0.07, date(2035, 5, 15))]


def stir(contract, month):
    return {"kind": "stir_future", "contract": contract, "month": month, "lots": 400, "price": 96.0}


def bond_future(contract, month, basket=BASKET, **terms):
    deliverables = [{"coupon": coupon, "end": end} for coupon, end in basket]
    dealt = {"kind": "bond_future", "contract": contract, "month": month, "lots": 10, "price": 110.0}
    return dealt | {"deliverables": deliverables} | terms


def imm(year, month):
    return ql.Date.nthWeekday(3, ql.Wednesday, month, year)


@pytest.mark.parametrize("shape", ["rising", "negative"])
@pytest.mark.parametrize("year", [2025, 2027, 2032])
def test_a_euribor_futures_convexity_is_quantlibs_hull_white_bias(shape, year):
    monitor = LinearBooks(TODAY, linear.quotes(shape), [stir("ER3", f"{year}-06")], tables=CONVEXITY)
    index, start = Reference(monitor).indices[E3], imm(year, 6)
    times = ((day - to_ql(TODAY)) / 365 for day in (start, index.maturityDate(start)))
    # QuantLib's formula accrues over model time, which has 365 days to the year.
    rate = (1 - monitor.analytics()[0]["price"] / 100) * 365 / 360
    bias = ql.HullWhite.convexityBias(100 - 100 * rate, *times, SIGMA, REVERSION)
    assert (rate - bias) * 360 / 365 == approx(index.fixing(index.fixingDate(start)), abs=1e-12)


def expected_growth(curve, start, end):
    """Of cash between two dates, by Gauss-Legendre quadrature of Hull-White's mean and variance."""
    s, e = ((day - to_ql(TODAY)) / 365 for day in (start, end))
    points, weights = np.polynomial.legendre.leggauss(30)

    def integral(function, low, high):
        return (high - low) / 2 * weights @ function(low + (points + 1) * (high - low) / 2)

    def response(years):
        return SIGMA * (1 - np.exp(-REVERSION * years)) / REVERSION

    drift = integral(lambda t: response(t) ** 2 / 2, s, e)
    variance = integral(lambda t: (response(e - t) - response(s - t)) ** 2, 0, s)
    variance += integral(lambda t: response(e - t) ** 2, s, e)
    return curve.discount(start) / curve.discount(end) * exp(drift + variance / 2)


@pytest.mark.parametrize("shape", ["rising", "negative"])
def test_overnight_futures_convexity_matches_quadrature(shape):
    book = [stir("SR3", "2028-09"), stir("SR1", "2027-09")]
    monitor = LinearBooks(TODAY, linear.quotes(shape), book, tables=CONVEXITY)
    curve, start, end = Reference(monitor).handles["USD-SOFR"], imm(2028, 9), imm(2028, 12)
    days = SOFR.businessDayList(ql.Date(1, 9, 2027), ql.Date(30, 9, 2027))
    compounded = (expected_growth(curve, start, end) - 1) * 360 / (end - start)
    averaged = 12 * sum(expected_growth(curve, day, SOFR.advance(day, 1, ql.Days)) - 1 for day in days)
    rates = [1 - figures["price"] / 100 for figures in monitor.analytics()]
    assert rates == approx([compounded, averaged], abs=1e-12)


def test_a_sonia_future_inside_its_period_matches_quantlib():
    monitor = LinearBooks(TODAY, linear.quotes(), [stir("SO3", "2024-12")], linear.fixings(TODAY))
    theirs = ql.OvernightIndexFuture(Reference(monitor).indices[SONIA], imm(2024, 12), imm(2025, 3))
    assert monitor.nodes()[0]["pv"] == approx(400 * 2500 * (theirs.NPV() - 96) * 1.2391, abs=1e-4)


def test_futures_quotes_with_convexity_reprice():
    prices = {f"{E3}.ER3.2025-12": 97.1, f"{E3}.ER3.2026-03": 96.9, "USD-SOFR.SR3.2026-03": 96.2}
    book = [stir(*name.split(".")[1:]) for name in prices]
    monitor = LinearBooks(TODAY, linear.quotes() | prices, book, tables=CONVEXITY)
    assert [figures["price"] for figures in monitor.analytics()] == approx(list(prices.values()), abs=1e-10)


@pytest.mark.parametrize(
    "today", [date(2025, 2, 14), date(2025, 3, 14), date(2025, 3, 17), date(2025, 3, 18)]
)
def test_futures_theta_is_tomorrows_value_or_the_final_settlement(today):
    tomorrow, past = from_ql(SOFR.advance(to_ql(today), 1, ql.Days)), linear.fixings(today)
    quoted = linear.quotes() | {f"{E3}.ER3.2025-03": 97.6, "USD-SOFR.SR3.2025-03": 97.4}
    del quoted["USD-SOFR.OIS.3M"]  # it would cover the same days as the future
    book = [stir(*terms) for terms in (("ER3", "2025-03"), ("ER3", "2026-06"), ("SR3", "2024-12"))]
    book += [stir("SR1", "2025-03"), bond_future("TN", "2025-09"), bond_future("FGBL", "2025-06")]
    tables = CONVEXITY + '[bond_futures.TN]\nrepo_curve = "USD-SOFR"\n'
    monitor = LinearBooks(today, quoted, book, past, tables=tables)
    reference = Reference(monitor)
    fixed = {name: past[name] | new for name, new in reference.fixings_until(tomorrow).items()}
    later = [node["pv"] for node in LinearBooks(tomorrow, quoted, book, fixed, tables=tables).nodes()]
    if today == date(2025, 3, 17):
        later[0] += 1e6 * (4 - 100 * fixed[E3][today]) * 1.0318
    if today == date(2025, 3, 18):
        final = ql.OvernightIndexFuture(reference.indices["USD-SOFR"], imm(2024, 12), imm(2025, 3))
        later[2] += 1e6 * (final.NPV() - 96)
    for terms, now, then in zip(book, monitor.nodes(), later, strict=True):
        assert now["theta"] == approx(then - now["pv"], abs=1e-3), terms


def test_a_bond_futures_theta_before_delivery_ends_at_the_bonds_price_over_its_factor():
    today, delivery = date(2025, 3, 7), date(2025, 3, 10)
    monitor = LinearBooks(today, linear.quotes(), [bond_future("FGBL", "2025-03", BASKET[:1])])
    bond = {"kind": "bond", "curve": "DBR", "face": 100, "coupon": 0.02, "start": "2024-02-15"}
    later = LinearBooks(delivery, linear.quotes(), [bond | {"end": "2034-02-15"}, *monitor.instruments])
    final = later.analytics()[0]["clean_price"] / monitor.analytics()[0]["conversion_factor"]
    (now,) = monitor.nodes()
    assert now["pv"] + now["theta"] == approx(10_000 * (final - 110) * 1.0318, abs=1e-5)
    assert later.nodes()[1]["pv"] == 0


@pytest.mark.parametrize(
    ("contract", "month", "coupon", "end", "factor"),
    [
        ("ZT", "2008-12", 0.015, date(2010, 10, 31), 0.9229),
        ("ZT", "2009-03", 0.01125, date(2012, 1, 15), 0.8747),
        ("ZF", "2008-12", 0.0275, date(2013, 10, 31), 0.8653),
        ("ZN", "2008-12", 0.0375, date(2018, 11, 15), 0.8357),
        ("ZB", "2008-12", 0.045, date(2038, 5, 15), 0.7943),
        ("ZB", "2008-12", 0.10, date(2029, 2, 15), 1.4623),
        ("ZB", "2008-12", 0.08, date(2027, 4, 15), 1.2199),
        ("FGBL", "2004-09", 0.0375, date(2013, 7, 4), 0.849220),
    ],
)
def test_conversion_factors_equal_published_ones(contract, month, coupon, end, factor):
    quoted = {"UST.ZERO.1Y": 0.04, "DBR.ZERO.1Y": 0.04, "FX.EURUSD": 1.2}
    monitor = LinearBooks(date(2004, 8, 25), quoted, [bond_future(contract, month, [(coupon, end)])])
    assert monitor.analytics()[0]["conversion_factor"] == factor


@pytest.mark.parametrize("start", [date(2024, 2, 15), date(2025, 1, 10), date(2025, 3, 7)])
def test_a_eurex_factor_is_quantlibs_clean_price_at_six_percent_even_with_an_odd_first_coupon(start):
    first, end, delivery = date(start.year + 1, 2, 15), date(2035, 2, 15), ql.Date(10, 6, 2025)
    deliverable = {"coupon": 0.025, "end": end, "start": start, "first_coupon": first}
    monitor = LinearBooks(
        TODAY, linear.quotes(), [bond_future("FGBL", "2025-06", deliverables=[deliverable])]
    )
    rules = ql.Period("1Y"), ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward
    schedule = ql.Schedule(to_ql(start), to_ql(end), *rules, False, to_ql(first))
    icma = ql.ActualActual(ql.ActualActual.ISMA)
    bond = ql.FixedRateBond(0, 100, schedule, [0.025], icma, ql.Unadjusted)
    price = ql.BondFunctions.cleanPrice(bond, 0.06, icma, ql.Compounded, ql.Annual, delivery)
    assert monitor.analytics()[0]["conversion_factor"] == round(price / 100, 6)


@pytest.mark.parametrize(("level", "cheapest"), [(-0.005, "4.25% 2034-08-15"), (0.09, "2% 2034-02-15")])
@pytest.mark.parametrize("repo", ["UST", "USD-SOFR"])
def test_a_bond_future_is_the_least_of_quantlibs_forward_prices_over_factors(level, cheapest, repo):
    basket, delivery = [(0.02, date(2034, 2, 15)), (0.0425, date(2034, 8, 15))], date(2025, 9, 30)
    basket = basket if level > 0 else [(0.02, date(2035, 2, 15)), basket[1]]
    quoted = {"UST.ZERO.1Y": level, "USD-SOFR.OIS.1Y": level - 0.003}
    book = [bond_future("TN", "2025-09", part) for part in (basket, basket[:1], basket[1:])]
    tables = f'[bond_futures.TN]\nrepo_curve = "{repo}"\n' if repo != "UST" else ""
    monitor = LinearBooks(TODAY, quoted, book, tables=tables)
    (whole, *each), reference, prices = monitor.analytics(), Reference(monitor), {}
    for (coupon, end), figures in zip(basket, each, strict=True):
        bond = {"kind": "bond", "curve": "UST", "face": 100.0, "coupon": coupon, "spread": 0.0}
        bond |= {"start": date(2024, 8, 15), "end": end}
        forward = {"kind": "bond_forward", "bond": bond, "settle": delivery, "price": 100, "repo_curve": repo}
        clean = 100 + reference.pv(forward) / reference.handles[repo].discount(to_ql(delivery))
        prices[f"{100 * coupon:g}% {end}"] = clean / figures["conversion_factor"]
        # At the implied repo rate, the invoice and the coupons with their interest repay the purchase.
        built, rate = linear_quantlib.bond(bond), figures["implied_repo"]
        proceeds = 110 * figures["conversion_factor"] + built.accruedAmount(to_ql(delivery))
        for flow in built.cashflows():
            if (days := to_ql(delivery) - flow.date()) >= 0:
                proceeds += flow.amount() * (1 + rate * days / 360)
        assert proceeds == approx(reference.pv(bond) * (1 + rate * (delivery - TODAY).days / 360), abs=1e-10)
    assert whole["cheapest"] == min(prices, key=prices.get) == cheapest
    assert whole["pv"] == approx(10_000 * (prices[cheapest] - 110), abs=1e-5)


def test_a_marked_bond_future_takes_its_value_from_the_quote_and_its_risk_from_the_curve():
    book = [bond_future("TN", "2025-09", price_quote="PX.TN"), bond_future("TN", "2025-09")]
    marked, plain = LinearBooks(TODAY, linear.quotes() | {"PX.TN": 111.5}, book).nodes()
    assert (marked["pv"], marked["theta"]) == approx((15_000, 0))
    assert marked["delta"] == approx(plain["delta"])
