import csv
import random
from datetime import date

import QuantLib as ql
from pytest import approx

from pricing import Bond, value
from pricing.conventions import Conventions
from tests.support import markets, quantlib


def analytics(bond, today, dirty):
    return bond.figures_at(Conventions(), today.toordinal(), dirty)


def test_price_yield_duration_and_convexity_match_quantlib():
    today, rng = date(2025, 2, 11), random.Random(2)
    ql.Settings.instance().evaluationDate = settle = quantlib.to_ql(today)
    for _ in range(200):
        bond = markets.random_bond(rng, today)
        if not bond.coupon or bond.day_count:
            continue
        built, rate = quantlib.bond(bond, ql.Unadjusted), rng.uniform(-0.01, 0.09)
        left = [flow for flow in built.cashflows() if flow.date() > settle]
        compounding = ql.Simple if len(left) == 2 else ql.Compounded
        quoted = ql.InterestRate(rate, built.dayCounter(), compounding, built.frequency())
        clean = ql.BondFunctions.cleanPrice(built, quoted, settle)
        ours = analytics(bond, today, clean + built.accruedAmount(settle))
        assert ours["clean_price"] == approx(clean, abs=1e-10)
        assert ours["yield"] == approx(rate, abs=1e-11)
        assert ours["modified_duration"] == approx(
            ql.BondFunctions.duration(built, quoted, ql.Duration.Modified)
        )
        assert ours["convexity"] == approx(ql.BondFunctions.convexity(built, quoted))


def test_a_long_first_coupon_matches_quantlib():
    bond = Bond("UST", 100, 0.05, date(2024, 11, 20), date(2030, 2, 15), first_coupon=date(2025, 8, 15))
    built = quantlib.bond(bond)
    for today in (date(2025, 1, 6), date(2025, 5, 6)):
        assert bond.accrued(Conventions(), today.toordinal()) == approx(
            built.accruedAmount(quantlib.to_ql(today))
        )
        assert bond.payments(Conventions(), today.toordinal())[0][1] == approx(built.cashflows()[0].amount())


def test_a_coupon_due_on_a_weekend_stays_in_value_but_leaves_the_price():
    bond = Bond("UST", 100, 0.04, date(2024, 2, 15), date(2026, 2, 15))
    priced = value(bond, date=date(2025, 2, 15), quotes={"UST.ZERO.1Y": 0.0})
    assert (priced.pv, priced.analytics["clean_price"]) == (approx(106), approx(104))


def test_bill_rates_equal_the_treasurys_auction_results(public_data):
    with (public_data / "treasury/treasurydirect_auctions_utf16.csv").open(encoding="utf-16") as file:
        next(file)
        bills = [row for row in csv.DictReader(file) if row["securityType"] == "Bill" and row["highPrice"]]
    assert len(bills) == 827
    for row in bills:
        issue, maturity = (date.fromisoformat(row[name][:10]) for name in ("issueDate", "maturityDate"))
        ours = analytics(Bond("UST", 100, 0.0, issue, maturity), issue, float(row["highPrice"]))
        # Prices are published to six decimals and rates to three.
        assert 100 * ours["discount_rate"] == approx(float(row["highDiscountRate"]), abs=5.01e-4), row[
            "cusip"
        ]
        assert 100 * ours["investment_rate"] == approx(float(row["highInvestmentRate"]), abs=5.01e-4), row[
            "cusip"
        ]
