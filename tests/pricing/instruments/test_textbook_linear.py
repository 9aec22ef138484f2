"""Worked examples of forwards. Each one's simple or periodic rates are given to a curve as growth factors."""

from datetime import date, timedelta
from math import log

import pytest
from pytest import approx

from pricing import Bond
from pricing.conventions import Conventions
from pricing.instruments.yields import at_yield
from tests.support.linear import LinearBooks

TODAY = date(2025, 1, 6)
TABLES = """
[calendars.weekdays]
[indices]
TERM = {currency = "USD", calendar = "weekdays", tenor = "3M", discount = "CASH"}
BILL = {currency = "USD", calendar = "weekdays", tenor = "3M", discount = "CASH", basis = 365}
REPO = {currency = "USD", calendar = "weekdays", basis = 365}
"""
CURRENCIES = """
[calendars.weekdays]
[indices]
CAD = {currency = "CAD", calendar = "weekdays"}
CHF = {currency = "CHF", calendar = "weekdays"}
JPY = {currency = "JPY", calendar = "weekdays"}
"""


def after(days, day=TODAY):
    return day + timedelta(days)


def curve(name, growth_by_days):
    return {f"{name}.ZERO.{days}D": log(growth) * 365 / days for days, growth in growth_by_days.items()}


def simple(percent, days, basis=360):
    return 1 + percent / 100 * days / basis


def priced(instrument, quotes, today=TODAY, tables=TABLES, **options):
    return LinearBooks(today, quotes, [instrument], tables=tables, **options).analytics()[0]


def forward_bond(today, settle, coupon, end, clean, repo, price=100.0, face=100.0, terms=""):
    bond = {"kind": "bond", "curve": "UST", "face": face, "coupon": coupon / 100}
    bond |= {"start": end.replace(year=1990), "end": end}
    forward = {"kind": "bond_forward", "bond": bond, "settle": settle, "price": price, "repo_curve": "REPO"}
    quotes = {f"UST.BOND.{coupon}.{end}": clean} | curve("REPO", repo)
    return priced(forward, quotes, today, f'{TABLES}[bonds.UST]\ncalendar = "weekdays"\n{terms}')


def at_street_yield(today, coupon, end, percent):
    bond, day = Bond("UST", 100, coupon / 100, end.replace(year=1990), end), today.toordinal()
    dirty = at_yield(bond.payments(Conventions(), day), percent / 100, 2).price
    return bond.figures_at(Conventions(), day, dirty)


def test_cost_of_carry_with_no_income_a_running_one_and_a_lump():
    settle, end, repo = after(180), date(2030, 1, 6), {180: simple(6.7, 180)}
    assert forward_bond(TODAY, settle, 0, end, 90, repo)["forward_clean_price"] == approx(93.015, abs=5e-4)
    annual = 'frequency = "1Y"\nday_count = "ACT/360"'
    running = forward_bond(TODAY, settle, 7.2, end, 90, repo, terms=annual)  # 8% of the price of 90
    assert running["forward_clean_price"] == approx(89.415, abs=5e-4)
    repo[91], accrued = repo[180] / simple(6.7, 89), 4.5 * 91 / 182
    lump = forward_bond(TODAY, settle, 9, date(2030, 4, 7), 90 - accrued, repo)
    assert lump["forward_dirty_price"] == approx(88.44046, abs=5e-6)
    later = forward_bond(TODAY, after(150), 0, end, 84.2, {150: simple(8, 150)}, price=93.015)
    assert (later["forward_clean_price"], later["pv"]) == approx((87.0067, -5.81448), abs=5e-5)


@pytest.mark.parametrize(
    ("coupon", "forward_yield", "within"),
    [(8, 6.209315, 1e-6), (4, 6.1973, 5e-5), (12, 6.2199, 5e-5), (16, 6.2292, 5e-5)],
)
def test_a_forward_bonds_price_yield_and_implied_repo(coupon, forward_yield, within):
    today, settle, end = date(1995, 12, 20), date(1996, 6, 15), date(1999, 7, 15)
    spot, growth = at_street_yield(today, coupon, end, 6), simple(4.85, 178, 365)
    repo = {26: growth / simple(4.85, 152, 365), 178: growth}
    forward = forward_bond(today, settle, coupon, end, spot["clean_price"], repo, price=104.9457)
    assert 100 * forward["forward_yield"] == approx(forward_yield, abs=within)
    if coupon == 8:
        prices = spot["clean_price"], spot["accrued"], spot["dirty_price"]
        assert prices == approx((106.3361, 3.4348, 109.7708), abs=1e-4)
        dirty, clean = forward["forward_dirty_price"], forward["forward_clean_price"]
        assert (dirty, dirty - clean, clean) == approx((108.2864, 3.3407, 104.9457), abs=1e-4)
        assert 100 * forward["implied_repo"] == approx(4.85, abs=2e-4)


def test_a_forward_bond_revalued():
    settle, end = date(1996, 11, 2), date(2005, 12, 15)
    for today, percent, repo, expected in (
        (date(1996, 6, 17), 7.25, 8, (97.8629, 95.3765, 7.1988)),
        (date(1996, 9, 20), 7.7, 8.4, (94.8213, 92.335, 7.6829)),
    ):
        days, spot = (settle - today).days, at_street_yield(today, 6.5, end, percent)
        ours = forward_bond(today, settle, 6.5, end, spot["clean_price"], {days: simple(repo, days)})
        figures = ours["forward_dirty_price"], ours["forward_clean_price"], 100 * ours["forward_yield"]
        assert figures == approx(expected, abs=5e-5)
    # The example rounds the forward price, so this is the spot price that gives the rounded one.
    for growth, value in ((1.0, -3_041_500), (simple(8.4, 43), -3_011_287)):
        clean = (92.335 + 3.25 * 140 / 183) / growth - spot["accrued"]
        ours = forward_bond(today, settle, 6.5, end, clean, {43: growth}, price=95.3765, face=1e8)
        assert ours["pv"] == approx(value, abs=0.5)


def fra(index, side, notional, start, percent, discounting="isda"):
    terms = {"kind": "fra", "index": index, "side": side, "notional": notional, "rate": percent / 100}
    return terms | {"start": start, "end": after(90, start), "discounting": discounting}


def test_an_fra_settles_at_its_start_discounted_at_the_fixing():
    fixed = {"TERM": {TODAY: 0.08}}
    quotes = curve("TERM", {90: 1.0}) | curve("CASH", {90: 1.0})
    ours = priced(fra("TERM", "pay", 1e7, after(2), 6), quotes, after(1), fixed=fixed)
    assert ours["pv"] == approx(49_019.61, abs=0.005)


def test_an_fra_replicated_by_lending_for_one_quarter_and_borrowing_for_two():
    today, deposit = date(2025, 1, 15), {"kind": "deposit", "curve": "CASH", "notional": 1e7}
    tables = """
    [calendars.short]
    closed = [2025-07-15]  # so that both quarters have 90 days
    [indices.TERM]
    currency = "USD"
    calendar = "short"
    tenor = "3M"
    frequency = "3M"
    adjustment = "preceding"
    spot_lag = 0
    payment_lag = 0
    """
    quotes, middle = {"TERM.DEPO.3M": 0.055, "TERM.IRS.6M": 0.0575}, after(90, today)
    ours = priced(fra("TERM", "pay", 1e7, middle, 6), quotes, today, tables)
    assert 100 * ours["par_rate"] == approx(6.00375, abs=5e-6)
    book = [
        deposit | {"side": side, "rate": rate, "start": start, "end": after(90, start)}
        for side, rate, start in (
            ("lend", 0.055, today),
            ("borrow", 0.0575, today),
            ("borrow", 0.0575, middle),
        )
    ]
    nodes = LinearBooks(after(89, today), curve("CASH", {1: 1.0, 91: simple(8, 90)}), book).nodes()
    assert sum(node["pv"] for node in nodes) == approx(48_897.06, abs=0.005)


def test_a_forward_rate_in_each_compounding():
    today, start, end = date(1995, 11, 1), date(1996, 1, 30), date(1996, 4, 29)
    growth = {90: (1 + 0.055 / 4) ** (4 * 90 / 365), 180: (1 + 0.05805 / 2) ** (2 * 180 / 365)}
    built = LinearBooks(today, curve("CASH", growth)).curves()["CASH"]
    rates = [100 * built.forward_rate(start.toordinal(), end.toordinal(), n) for n in (None, 4, 2, 1)]
    assert rates == approx([5.9822, 6.0271, 6.0725, 6.1647], abs=5e-5)


def test_an_fra_revalued_under_us_and_australian_settlement():
    def valued(discounting, to_end, discount):
        quotes = curve("TERM", {30: simple(6, 30), 120: to_end}) | curve("CASH", {30: discount})
        return priced(fra("TERM", "pay", 1e7, after(30), 6, discounting), quotes)

    exact, rounded = valued("isda", simple(6.5, 120), simple(6, 30)), simple(6, 30) * simple(6.63, 90)
    assert 100 * exact["par_rate"] == approx(6.63, abs=0.005)
    assert exact["pv"] == approx(15_501.611, abs=0.01)
    values = [valued(style, rounded, by)["pv"] for by in (1.0, simple(6, 30)) for style in ("isda", "afma")]
    assert values == approx([15_493.2, 15_264.24, 15_416.12, 15_188.3], abs=0.01)


def bill(percent):
    """A million in 90 days at a simple ACT/365 yield, which is what a bank-bill future delivers."""
    flow = {"kind": "cash_flow", "curve": "CASH", "date": after(90), "amount": 1e6}
    return priced(flow, {"CASH.PAR.90D": percent / 100})["pv"]


def bill_fra(percent, discount):
    quotes = curve("BILL", {456: 1.0, 546: simple(percent, 90, 365)}) | curve("CASH", {456: discount})
    return priced(fra("BILL", "receive", 1e8, after(456), 7.58, "afma"), quotes)["pv"]


def test_a_three_month_futures_value_and_tick():
    future = {"kind": "stir_future", "contract": "SR3", "month": "2025-06", "lots": -1, "price": 100}
    ours = priced(future, {"USD-SOFR.SR3.2025-06": 96.24})
    assert ours["pv"] == approx(9400, abs=0.005)
    assert ours["dv01"] == approx(25, abs=1e-9)


def test_a_bank_bills_value_and_tick():
    assert (bill(3.76), bill(3.76) - bill(3.77)) == approx((990_813.93, 24.21), abs=0.005)
    assert bill(13.76) - bill(13.77) == approx(23.06, abs=0.01)


def test_the_tailed_hedge_of_an_fra():
    of_bill, of_fra = bill(7.58) - bill(7.59), -bill_fra(7.59, 1.079**1.25) / 100
    assert (bill(7.58), of_bill, of_fra) == approx((981_652.51, 23.76, 21.61), abs=0.005)
    assert of_fra / of_bill == approx(0.9093, abs=5e-5)
    assert round(100 * of_fra / of_bill) == 91


@pytest.mark.parametrize(
    ("percent", "expected"),
    [(8.58, (-237_036.52, -215_545.25, 215_703.23)), (6.58, (238_186.8, 216_591.2425, -216_749.99))],
)
def test_an_fra_and_its_hedge_after_a_shock(percent, expected):
    ours = bill_fra(percent, 1.0), bill_fra(percent, 1.079**1.25), 91 * (bill(7.58) - bill(percent))
    assert ours == approx(expected, abs=0.02)


def exchange(pair, spot, growths, days, rate, notional=1.0, reporting=None):
    """Bought for `days` after spot, over which each currency grows by its own of `growths`."""
    quotes = {f"FX.{pair}": spot}
    for currency, growth in zip((pair[:3], pair[3:]), growths, strict=True):
        name = {"USD": "USD-SOFR", "GBP": "GBP-SONIA"}.get(currency, currency)
        quotes |= curve(name, {2: 1.0, 2 + days: growth})
    terms = {"kind": "fx_forward", "pair": pair, "side": "buy", "notional": notional, "rate": rate}
    top = f'currency = "{reporting or pair[3:]}"'
    return priced(terms | {"date": after(2 + days)}, quotes, tables=CURRENCIES, top=top)


def test_covered_interest_parity():
    forward = exchange("USDCAD", 1.3513, (simple(6.25, 30), simple(8.2, 30, 365)), 30, 1.35)["forward"]
    assert (forward, forward - 1.3513) == approx((1.3534, 0.0021), abs=5e-5)


def test_an_fx_forward_revalued_in_either_currency():
    pounds, dollars, carry = simple(6.65, 90, 365), simple(5.53, 90), 1.5589 / 1.5629

    def valued(growths, reporting):
        return exchange("GBPUSD", 1.5629, growths, 90, 1.534, 1e7 / 1.534, reporting)

    assert valued((pounds, dollars), "USD")["forward"] == approx(1.5589, abs=5e-5)
    # The example rounds the forward, so the other currency's rate is the one that gives the rounded figure.
    assert valued((dollars / carry, dollars), "USD")["pv"] == approx(160_107.25, abs=1)
    assert valued((pounds, pounds * carry), "GBP")["pv"] == approx(102_445.35, abs=1)
    assert exchange("GBPUSD", 1.5589, (1, 1), 90, 1.534, 1e7 / 1.534)["pv"] == approx(162_320.73, abs=1)
    assert exchange("GBPUSD", 1.5589, (1, 1), 90, 1.534, 1e7 / 1.534, "GBP")["pv"] == approx(
        104_125.17, abs=1
    )


def test_a_long_dated_fx_forward_and_its_sensitivities():
    def valued(spot, yen_percent, rate):
        return exchange("USDJPY", spot, (1.031**10, (1 + yen_percent / 200) ** 10), 1825, rate)

    forward = valued(101, 2.5, 84)["forward"]
    assert forward == approx(84.27, abs=0.005)
    assert valued(101, 2.49, forward)["pv"] == approx(-0.0368, abs=1e-4)
    assert valued(101.01, 2.5, forward)["pv"] == approx(0.0074, abs=5e-5)


def test_a_par_forward():
    dollars = [5.75, 5.75, 5.7817, 5.8134, 5.8358, 5.8582, 6.6166, 7.3751, 7.2463, 7.1175]
    dollars += [7.0405, 6.9634, 6.9159, 6.8685, 6.838, 6.8076, 6.7881, 6.7686, 6.7534, 6.7382]
    francs = [2, 2, 2.0628, 2.1257, 2.2508, 2.3759, 2.8575, 3.3391, 3.4347, 3.5304]
    francs += [3.6254, 3.7205, 3.8062, 3.892, 3.9668, 4.0416, 4.1057, 4.1697, 4.2142, 4.2587]
    quotes, terms = {"FX.USDCHF": 1.13}, {"kind": "fx_forward", "pair": "USDCHF", "side": "sell"}
    for name, zeros in (("USD-SOFR", dollars), ("CHF", francs)):
        quotes |= curve(name, {2: 1.0} | {2 + 91 * n: (1 + z / 400) ** n for n, z in enumerate(zeros, 1)})

    def strip(rate):
        book = [terms | {"notional": 1e7, "rate": rate, "date": after(2 + 91 * n)} for n in range(1, 21)]
        return LinearBooks(TODAY, quotes, book, top='currency = "CHF"', tables=CURRENCIES).analytics()

    at_one, at_two = (sum(leg["pv"] for leg in strip(rate)) for rate in (1, 2))
    par, with_profit = (1 + (target - at_one) / (at_two - at_one) for target in (0, 100_000))
    average = sum(leg["forward"] for leg in strip(1)) / 20
    assert par == approx(1.04701178, abs=1e-6)
    assert (with_profit, average, par - average) == approx((1.0476, 1.0447203875, 0.0023), abs=5e-5)
