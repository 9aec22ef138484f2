import csv
import random
from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx
from scipy.optimize import least_squares

from pricing import Bond
from pricing.conventions import Conventions
from pricing.instruments import yields
from tests.support import linear, linear_quantlib, quantlib
from tests.support.linear import LinearBooks
from tests.support.linear_quantlib import Reference
from tests.support.quantlib import ACT365, SOFR, from_ql, to_ql

TODAY = date(2025, 2, 10)
FITS = ["b_spline", "nelson_siegel_svensson"]


def test_the_treasurys_convention_reproduces_every_auction_price(public_data):
    with (public_data / "treasury/treasurydirect_auctions_utf16.csv").open(encoding="utf-16") as file:
        next(file)
        rows = [row for row in csv.DictReader(file) if row["type"] in ("Note", "Bond") and row["highPrice"]]
    assert len(rows) == 710
    for row in rows:
        issue, start, first, end = (
            date.fromisoformat(row[name][:10])
            for name in ("issueDate", "datedDate", "firstInterestPaymentDate", "maturityDate")
        )
        bond = Bond("UST", 100, float(row["interestRate"]) / 100, start, end, first_coupon=first)
        conventions, day, rate = Conventions(), issue.toordinal(), float(row["highYield"]) / 100
        broken, accrued = bond.coupons(conventions).broken_period(day), bond.accrued(conventions, day)
        dirty = yields.treasury_price(bond.payments(conventions, day), rate, 2, broken)
        # The Treasury rounds the accrued interest to six decimals, halves up, and then the price.
        assert round(dirty - round(accrued + 1e-12, 6), 6) == float(row["highPrice"]), row["cusip"]
        figures = bond.figures_at(conventions, day, float(row["highPrice"]) + accrued)
        assert figures["treasury_yield"] == approx(rate, abs=1e-8), row["cusip"]


@pytest.mark.parametrize("shape", ["rising", "negative"])
@pytest.mark.parametrize("today", [TODAY, date(2025, 2, 14)])
def test_a_marked_bond_is_worth_its_quote_and_has_the_risk_of_its_z_spread(shape, today):
    rng, tomorrow = random.Random(3), from_ql(SOFR.advance(to_ql(today), 1, ql.Days))
    bonds = [linear.random_trade("bond", rng, today) | {"face": 1e6, "spread": 0.0} for _ in range(40)]
    bonds = [bond for bond in bonds if bond["start"] < today and bond["end"] > today + timedelta(60)]
    marked, quoted = (
        [bond | {"price_quote": "PX.B"} for bond in bonds],
        linear.quotes(shape) | {"PX.B": 99.25},
    )
    monitor, later = LinearBooks(today, quoted, marked), LinearBooks(tomorrow, quoted, marked).nodes()
    reference, spreaded, nodes = Reference(monitor), [], monitor.nodes()
    for bond, node, then in zip(bonds, nodes, later, strict=True):
        built, fx = linear_quantlib.bond(bond), reference.fx[linear_quantlib.currency(bond["curve"])]
        value = built.notional(to_ql(today)) * (99.25 + built.accruedAmount(to_ql(today))) / 100
        assert node["pv"] == approx(value * fx, abs=1e-5), bond
        assert node["theta"] == approx(then["pv"] + reference.cash(bond, tomorrow) - node["pv"], abs=1e-5)
        curve, now = reference.handles[bond["curve"]].currentLink(), to_ql(today)
        how = ACT365, ql.Continuous, ql.Annual, False, now, now, 1e-14
        spreaded.append(bond | {"spread": ql.CashFlows.zSpread(built.cashflows(), value, curve, *how)})
    for node, same in zip(nodes, LinearBooks(today, quoted, spreaded).nodes(), strict=True):
        for measure in ("delta", "key_rate", "gamma"):
            assert node[measure] == approx(same[measure], abs=1e-6)


def priced_bonds(level):
    """Names and clean prices, a few basis points of yield off a smooth curve, and QuantLib's bonds."""
    rng, prices, bonds = random.Random(5), {}, []
    ql.Settings.instance().evaluationDate = to_ql(TODAY)
    for months in (6, 9, 15, 24, 30, 36, 48, 63, 84, 102, 120, 180, 240, 300, 357):
        end, coupon = linear.months_after(date(2025, 2, 15), months), rng.choice([0.5, 2.25, 4.5])
        terms = {"curve": "UST", "face": 100, "coupon": coupon / 100, "end": end}
        bonds.append(bond := linear_quantlib.bond(terms | {"start": end.replace(year=2020)}))
        rate = level + 0.01 * (1 - np.exp(-months / 60)) + rng.gauss(0, 3e-4)
        prices[f"UST.BOND.{coupon}.{end}"] = bond.cleanPrice(rate, ACT365, ql.Continuous, ql.Annual)
    return prices, bonds


@pytest.mark.parametrize("method", FITS)
@pytest.mark.parametrize("level", [0.04, -0.012])
def test_a_fitted_curve_is_the_least_squares_one(method, level):
    prices, bonds = priced_bonds(level)
    flows = [
        np.array(
            [((f.date() - to_ql(TODAY)) / 365, f.amount()) for f in b.cashflows() if not f.hasOccurred()]
        )
        for b in bonds
    ]
    dirty = np.array(
        [price + bond.accruedAmount() for price, bond in zip(prices.values(), bonds, strict=True)]
    )
    lives = np.array([flow[-1, 0] for flow in flows])

    def shapes(t):
        if method == "b_spline":  # truncated powers span the same splines; 15 bonds make three groups
            knots = np.quantile(lives, [1 / 3, 2 / 3])
            return np.array([t, t**2 / 30, t**3 / 900, *(np.maximum(t - k, 0) ** 3 / 900 for k in knots)])
        short, long = ((1 - np.exp(-t / decay)) / (t / decay) for decay in (2, 10))
        return t * np.array([np.ones_like(t), short, short - np.exp(-t / 2), long - np.exp(-t / 10)])

    def errors(x):
        model = np.array([flow[:, 1] @ np.exp(-x @ shapes(flow[:, 0])) for flow in flows])
        return (model - dirty) * 0.04 / (1 - np.exp(-0.04 * lives))

    start = np.zeros(len(shapes(lives)))
    best = least_squares(errors, start, jac="cs", xtol=1e-15, ftol=1e-15, gtol=1e-15).x
    curve, days = LinearBooks(TODAY, prices, method=method).curves()["UST"], np.arange(30, 10800, 200)
    ours = [curve.discount(TODAY.toordinal() + day) for day in days.tolist()]
    assert ours == approx(np.exp(-best @ shapes(days / 365)), abs=1e-8)


@pytest.mark.parametrize("method", [*FITS, "log_cubic"])
def test_risk_on_a_curve_of_bond_prices_matches_bumps_of_their_yields(method):
    prices, step = priced_bonds(0.04)[0], 0.1
    held = {"kind": "bond", "curve": "UST", "face": 1e6, "coupon": 0.03, "start": "2024-03-15"}
    monitor = LinearBooks(TODAY, prices, [held | {"end": "2041-03-15"}], method=method)
    (node,) = monitor.nodes(cross_gamma=True)

    def repriced(name, shift):
        bond = Bond("UST", 100, float(name[9:-11]) / 100, date(2000, 1, 1), date.fromisoformat(name[-10:]))
        built = quantlib.bond(bond, ql.Unadjusted)
        how = built.dayCounter(), ql.Compounded, ql.Semiannual
        rate = built.bondYield(ql.BondPrice(prices[name], ql.BondPrice.Clean), *how, ql.Date(), 1e-15)
        return built.cleanPrice(rate + shift * 1e-4, *how)

    def bumped(names):
        return (monitor.at({name: repriced(name, shift) for name in names})[0] for shift in (step, -step))

    for name in prices:
        up, down = bumped([name])
        assert node["delta"][name] == approx((up["pv"] - down["pv"]) / (2 * step), abs=1e-4), name
        slopes = {other: (up["delta"][other] - down["delta"][other]) / (2 * step) for other in prices}
        assert node["cross_gamma"][name] == approx(slopes, abs=1e-6), name
    up, down = bumped(prices)
    assert node["gamma"] == approx((up["dv01"] - down["dv01"]) / (2 * step), abs=1e-6)
    (later,) = LinearBooks(TODAY + timedelta(1), prices, monitor.instruments, method=method).nodes()
    assert node["theta"] == approx(later["pv"] - node["pv"], abs=1e-5)


def test_the_price_of_a_century_bond_counts_all_its_coupons():
    bond = {"kind": "bond", "curve": "UST", "face": 100, "coupon": 0.021, "start": "2017-09-20"}
    quoted = {"UST.PAR.10Y": 0.03, "UST.BOND.2.1.2087-09-20": 70.0}
    (figures,) = LinearBooks(TODAY, quoted, [bond | {"end": "2087-09-20"}]).analytics()
    assert figures["clean_price"] == approx(70, abs=1e-9)


def test_a_quoted_bond_whose_last_day_counts_for_no_time_leaves_its_curve():
    quoted = {"UST.ZERO.1Y": 0.04, "UST.BOND.4.2025-07-31": 100.0}
    flow = {"kind": "cash_flow", "curve": "UST", "date": "2026-07-30", "amount": 1.0}
    monitor = LinearBooks(date(2025, 7, 30), quoted, [flow], tables='[bonds.UST]\nday_count = "30/360"')
    assert monitor.nodes()[0]["pv"] == approx(np.exp(-0.04))


def test_a_high_mark_on_a_bonds_last_day_gives_its_simple_yield():
    bond = {"kind": "bond", "curve": "UST", "face": 100, "coupon": 0.0, "day_count": "30/360"}
    bond |= {"start": "2020-02-11", "end": "2025-02-11", "price_quote": "PX.B"}
    (figures,) = LinearBooks(TODAY, {"UST.ZERO.1Y": 0.04, "PX.B": 101.0}, [bond]).analytics()
    assert (figures["yield"], figures["treasury_yield"]) == approx([(100 / 101 - 1) * 360] * 2)
