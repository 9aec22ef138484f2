"""Time passing, what exercise turns a trade into, and terms that cannot be valued."""

from datetime import date, timedelta

import pytest
from pytest import approx

from tests.support import markets, trees
from tests.support.trees import (
    EURIBOR,
    FACE,
    HULL_WHITE,
    TODAY,
    Book,
    bond,
    bond_option,
    callable_bond,
    swap,
    swaption,
)

BP = FACE * 1e-4
QUOTES = {
    "USD-SOFR": markets.quotes("USD-SOFR.OIS", trees.TENORS),
    "UST": markets.quotes("UST.PAR", trees.TENORS),
    EURIBOR: trees.quotes_for(EURIBOR),
}
COARSE = HULL_WHITE | {"steps": 10}  # for what must hold on any tree
DATES = [date(2026, 3, 10), date(2027, 3, 10), date(2028, 3, 10)]


def held(side, rate, index="USD-SOFR"):
    return swap(side, rate, "2026-03-12", "2031-03-12", index)


def book_on(today, curve, trades, model=COARSE):
    book = Book(QUOTES[curve], model, trades, today)
    if curve == EURIBOR:
        days = [today - timedelta(n) for n in range(1, 6)]
        known = ({"date": str(day), "value": 0.029} for day in days if day.weekday() < 5)
        book.send(*({"type": "fixing", "index": curve} | each for each in known))
    return book


def next_day(book, today):
    """With the day's own overnight rate fixed where the curve projected it."""
    market = book.replay.result.step.snapshot.market
    tomorrow, curves = date.fromordinal(market.context.next_day), market.curves
    if "USD-SOFR" in curves:
        days = (tomorrow - today).days
        rate = (1 / curves["USD-SOFR"].discount(tomorrow.toordinal()) - 1) * 360 / days
        book.send({"type": "fixing", "index": "USD-SOFR", "date": str(today), "value": rate})
    return book.roll(tomorrow)


UNEXERCISED = {
    "swaption": ("USD-SOFR", swaption(held("pay", 0.042), DATES)),
    "euribor": (EURIBOR, swaption(held("receive", 0.04, EURIBOR), DATES, position="short")),
    "american swaption": ("USD-SOFR", swaption(held("pay", 0.042), DATES[-1:], "american")),
    "callable": ("UST", callable_bond(bond(0.05, spread=0.01), DATES)),
    "american callable": ("UST", callable_bond(bond(0.045, spread=0.005), DATES[:1], "american")),
    "put": ("UST", bond_option(bond(), DATES, kind="put")),
}


@pytest.mark.parametrize("today", ["2025-02-14", "2026-03-09", "2026-03-10", "2026-09-18"])
@pytest.mark.parametrize("name", UNEXERCISED)
def test_theta_is_the_next_business_days_value(name, today):
    (curve, terms), today = UNEXERCISED[name], date.fromisoformat(today)
    book = book_on(today, curve, {"it": terms}, HULL_WHITE)
    row = book.trades()["it"]
    later = next_day(book, today).figures()["it"]
    # The coupon of Saturday 15 February is paid on the Tuesday.
    cash = FACE * terms["bond"]["coupon"] / 2 if "callable" in name and today == date(2025, 2, 14) else 0.0
    # A fresh tree may have other steps, and so another error.
    assert row["theta"] == approx(later + cash - row["pv"], abs=0.02 * BP)


@pytest.mark.parametrize("position", ["long", "short"])
@pytest.mark.parametrize(("side", "rate"), [("pay", 0.0), ("receive", 0.09)])
@pytest.mark.parametrize("index", ["USD-SOFR", EURIBOR])
@pytest.mark.parametrize(
    ("style", "today"),
    [
        ("bermudan", DATES[0]),
        ("bermudan", DATES[1]),
        ("american", date(2027, 3, 12)),
        ("american", date(2027, 6, 16)),
    ],
)
def test_exercising_a_swaption_deep_in_the_money_keeps_its_value_and_risk(
    style, today, index, side, rate, position
):
    terms = swaption(held(side, rate, index), DATES if style == "bermudan" else DATES[-1:], style, position)
    book = book_on(today, index, {"it": terms})
    before, after = book.trades()["it"], book.exercise("it", today).trades()["it"]
    assert after["exercised"]
    assert (after["pv"] > 0) == (position == "long")
    assert after["pv"] == approx(before["pv"], abs=0.01)
    assert after["dv01"] == approx(before["dv01"], rel=1e-4)
    if style == "bermudan":
        assert after["theta"] == approx(before["theta"], abs=0.01)


@pytest.mark.parametrize(("today", "start"), [(DATES[1], "2027-03-12"), (date(2027, 6, 16), "2027-06-16")])
def test_exercise_gives_the_swap_that_is_left(today, start):
    terms = (
        swaption(held("pay", 0.0), DATES)
        if today in DATES
        else swaption(held("pay", 0.0), DATES[-1:], "american")
    )
    trades = {"it": terms, "swap": swap("pay", 0.0, start, "2031-03-12")}
    pv = book_on(today, "USD-SOFR", trades).exercise("it", today).figures()
    assert pv["it"] == approx(pv["swap"], abs=1e-6)


@pytest.mark.parametrize(("side", "rate"), [("pay", 0.0), ("pay", 0.04), ("receive", 0.09)])
@pytest.mark.parametrize("today", [date(2027, 3, 11), date(2027, 3, 12), date(2027, 6, 16)])
def test_an_american_swaption_left_unexercised_gains_none_of_the_days_interest(today, side, rate):
    terms = swaption(held(side, rate), DATES[-1:], "american")
    book = book_on(today, "USD-SOFR", {"it": terms}, HULL_WHITE)
    row = book.trades()["it"]
    assert row["theta"] == approx(next_day(book, today).figures()["it"] - row["pv"], abs=0.02 * BP)


def accrued(coupon, day):
    """From 15 February, in a half year of 181 days."""
    return FACE * coupon / 2 * (day - date(day.year, 2, 15)).days / 181


@pytest.mark.parametrize(("position", "size"), [("long", 1), ("short", -1)])
@pytest.mark.parametrize(("kind", "coupon", "sign"), [("call", 0.09, 1), ("put", 0.005, -1)])
@pytest.mark.parametrize("style", ["bermudan", "american"])
@pytest.mark.parametrize("today", DATES[:2])
def test_exercising_a_bond_option_swaps_its_value_for_the_bond_less_the_price(
    today, style, kind, coupon, sign, position, size
):
    dates = DATES[:2] if style == "bermudan" else DATES[1:2]
    terms = bond_option(bond(coupon, spread=0.004), dates, style, kind, 101.0, position)
    book = book_on(today, "UST", {"it": terms})
    before, after = book.trades()["it"], book.exercise("it", today).trades()["it"]
    assert after["pv"] - size * sign * (1.01 * FACE + accrued(coupon, today)) == approx(
        before["pv"], abs=0.01
    )
    if style == "bermudan" or today == DATES[1]:
        assert after["theta"] == approx(before["theta"], abs=0.01)


@pytest.mark.parametrize("face", [FACE, -FACE])
@pytest.mark.parametrize("spread", [0.0, 0.01])
@pytest.mark.parametrize(("coupon", "announced"), [(0.1, False), (0.1, True), (0.01, True)])
def test_a_called_bond_ends_on_its_call_date_and_theta_counts_its_cash(coupon, announced, spread, face):
    terms = callable_bond(bond(coupon, face=face, spread=spread), DATES, price=102.0)
    book, cash = (
        book_on(date(2026, 3, 9), "UST", {"it": terms}),
        (1.02 * FACE + accrued(coupon, DATES[0])) * face / FACE,
    )
    eve = (book.exercise("it", DATES[0]) if announced else book).trades()["it"]
    assert eve["pv"] + eve["theta"] == approx(cash, abs=0.01)
    if not announced:
        on_the_day = book.roll(DATES[0]).trades()["it"]
        assert (on_the_day["pv"], on_the_day["theta"]) == approx((cash, 0), abs=0.01)
    row = book.roll(DATES[0]).exercise("it", DATES[0]).trades()["it"]
    assert (row["status"], row["pv"]) == ("matured", 0)


def test_a_bond_that_was_never_called_is_a_plain_one():
    pv = book_on(date(2028, 3, 13), "UST", {"it": callable_bond(bond(), DATES), "plain": bond()}).figures()
    assert pv["it"] == approx(pv["plain"], abs=1e-6)


@pytest.mark.parametrize(("rate", "exercised"), [(0.02, True), (0.07, False)])
def test_a_bermudan_in_the_money_on_its_last_date_becomes_its_swap(rate, exercised):
    book = book_on(DATES[1], "USD-SOFR", {"it": swaption(held("pay", rate), DATES[:2])})
    row, later = book.trades()["it"], next_day(book, DATES[1]).trades()["it"]
    assert (later["dv01"] > 0) == exercised
    assert later["pv"] == approx(row["pv"] + row["theta"], abs=0.01)


def test_an_american_put_gains_nothing_from_the_hours_before_a_coupon():
    """At so high a strike it is exercised at once: waiting costs more interest than the bond pays."""
    today = date(2025, 8, 11)
    trades = {"it": bond_option(bond(0.02), ["2025-08-20"], "american", "put", 150.0), "bond": bond(0.02)}
    pv = book_on(today, "UST", trades).figures()
    assert pv["it"] == approx(1.5 * FACE + accrued(0.02, today) - pv["bond"], abs=0.01)


@pytest.mark.parametrize("beta", [0.5, 1])
def test_a_right_that_ends_tomorrow_has_the_value_of_its_normal_volatility(beta):
    quotes, price = dict.fromkeys(trees.quotes_for("UST"), 0.04), 102.96
    trades = {"it": bond_option(bond(), [TODAY + timedelta(1)], "european", strike=price)}
    model = {"mean_reversion": 0.05, "volatility": 0.005 / 0.04**beta, "beta": beta}
    normal = Book(quotes, model | {"volatility": 0.005, "beta": 0}, trades).figures()["it"]
    assert Book(quotes, model, trades).figures()["it"] == approx(normal, rel=0.03)


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        (swaption(swap(), ["2026-02-10"]), "which needs them"),
        (swaption(swap(), DATES, "american"), "only its first"),
        (swaption(swap(), DATES, "european"), "exercise_dates go with"),
        (swaption(swap(), DATES[::-1]), "must be the last"),
        (swaption(swap(), ["2026-02-10", "2030-06-01"]), "too late"),
        (swaption(swap(), ["2031-02-11"], "american"), "too late"),
        (swaption(swap(), ["0001-01-01", "2026-02-10"]), "an exercise date"),
        (swaption(swap(notionals=[5, 4, 3, 2, 1]), DATES), "can amortise"),
        (swaption(swap(index=EURIBOR, frequency="3M"), DATES), "multiple of the index's tenor"),
        (swaption(swap(), ["2024-01-10", "2025-01-10"]) | {"swap": swap(end="2020-01-01")}, "after start"),
        (bond_option(bond(face=-FACE), DATES), "positive face"),
        (bond_option(bond(), ["2032-08-15"], "american"), "outlive expiry"),
        (bond_option(bond(price_quote="X"), DATES), "cannot be marked"),
        (callable_bond(bond(), DATES[::-1]), "must rise"),
        (callable_bond(bond(), ["2032-08-15"]), "between the bond's start and end"),
        (callable_bond(bond(), []), "length >= 1"),
    ],
)
def test_bad_terms_are_rejected_with_the_reason(terms, reason):
    quotes = QUOTES["UST"] | QUOTES["USD-SOFR"]
    (rejected,) = Book(quotes, HULL_WHITE, {"it": terms}).risk()["rejected"]
    assert reason in rejected["reason"]


@pytest.mark.parametrize(
    ("shape", "model", "reason"),
    [
        ("negative", trees.BLACK_KARASINSKI, "give it a shift"),
        ("rising", {"volatility": {"1Y": 0.02, "30Y": 1e-7}}, "too wide"),
        ("rising", {"volatility": 1.2, "beta": 1, "mean_reversion": 0}, "lower the model's volatility"),
    ],
)
def test_a_tree_that_cannot_be_built_leaves_its_book_incomplete(shape, model, reason):
    book = Book(
        trees.quotes_for("UST", shape),
        model,
        {"it": callable_bond(bond(end="2055-02-15"), DATES[:1], "american")},
    )
    assert reason in book.trades()["it"]["reason"]
    assert book.node("firm")["status"] == "incomplete"
