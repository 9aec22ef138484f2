import csv
import random
from datetime import date, datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest

from pricing.instruments.option import Decision
from pricing.risk.columns import THETA
from pricing.scenarios.explain import PARTS, Explainer
from pricing.scenarios.moves import QuoteMoves
from tests.support import markets, mixed, quantlib
from tests.support.scenario_books import TODAY, BookFactory, config_of, own_books, position

NEXT = TODAY + timedelta(1)
DAYS = [date(2025, 2, 1) + timedelta(n) for n in range(420)]
LEVELS = {
    "USD-SOFR": 0.042,
    "EUR-ESTR": 0.022,
    "EUR-EURIBOR3M": 0.025,
    "EUR-EURIBOR6M": 0.025,
    "GBP-SONIA": 0.04,
}
FIXINGS = {index: dict.fromkeys(DAYS, level) for index, level in LEVELS.items()}
SOFR = markets.quotes("USD-SOFR.OIS", markets.OIS_TENORS)
PAR = markets.quotes("UST.PAR", markets.PAR_TENORS)
HELD = mixed.INSTRUMENTS


@pytest.fixture
def factory():
    return BookFactory(fixings=FIXINGS)


def by_book(explained):
    """Every result is also checked to add up."""
    np.testing.assert_allclose(explained.parts[:, 1:].sum(axis=1), explained.parts[:, 0], atol=1e-5)
    np.testing.assert_allclose(
        explained.delta.sum(axis=1), explained.parts[:, PARTS.index("delta")], atol=1e-5
    )
    return {
        book: dict(zip(PARTS, row, strict=True))
        for book, row in zip(explained.books, explained.parts, strict=True)
    }


def explain(factory, positions, close, now, opening=None):
    (explainer := Explainer(factory.columns)).update(positions, opening or {})
    return by_book(explainer.run(close, now))


def test_with_quotes_unchanged_the_day_is_theta(factory):
    positions = own_books(HELD)
    rows = factory.run(positions, factory.random_moves(0)).rows
    explained = explain(factory, positions, factory.market(), factory.market(day=NEXT))
    for parts, theta in zip(explained.values(), rows[:, THETA], strict=True):
        assert parts["total"] == pytest.approx(parts["carry"], abs=1e-4)
        assert parts["carry"] == pytest.approx(theta, rel=0.02, abs=25)  # a fixing is not quite its forward


def test_a_market_move_is_explained_for_every_kind_of_trade(factory):
    positions, moves = own_books(HELD), factory.random_moves(1, 3.0, seed=3)
    close, now = factory.market(), factory.market(factory.after(moves.quotes, moves.changes[0]), NEXT)
    explained = explain(factory, positions, close, now)
    totals = np.diff(factory.values(positions, [close, now]))[:, 0]
    for (book, parts), total in zip(explained.items(), totals, strict=True):
        assert parts["total"] == pytest.approx(total, abs=1e-3), book
        if book != "marked bond":
            share = 0.1 if parts["vega"] else 0.01
            assert abs(parts["unexplained"]) < share * sum(abs(parts[name]) for name in PARTS[1:6]), book
    assert explained["marked bond"]["unexplained"] == pytest.approx(
        -explained["marked bond"]["delta"], rel=0.01
    )


def test_delta_and_gamma_are_the_derivatives_along_the_actual_move():
    factory = BookFactory(
        mixed.CONFIG.replace("steps = 40", "volatility = 0.01")
    )  # so that no move refits a model
    names = ("basis swap", "euribor swap", "swaption", "bermudan")
    quotes = tuple(quote.name for quote in factory.spec.curve_quotes)
    positions, move = (
        own_books({name: HELD[name] for name in names}),
        np.random.default_rng(1).normal(0, 10, len(quotes)),
    )
    close, now = factory.market(), factory.market(factory.after(quotes, move))
    explained = explain(factory, positions, close, now)
    del positions["bermudan"]
    up, down = factory.loop(positions, QuoteMoves(quotes, np.outer([0.05, -0.05], move))).T
    for book, first, second in zip(sorted(positions), (up - down) / 0.1, (up + down) / 0.05**2, strict=True):
        assert explained[book]["delta"] == pytest.approx(first, rel=1e-4)
        assert explained[book]["gamma"] == pytest.approx(second / 2, rel=1e-3)
    assert abs(explained["bermudan"]["unexplained"]) < 0.3 * abs(explained["bermudan"]["gamma"])


def test_volatility_and_exchange_rates_have_their_own_parts(factory):
    positions = own_books({name: HELD[name] for name in ("swaption", "sonia swap")})
    now = factory.market({"USD-SOFR.SWAPTION.1Y.5Y": 0.0106, "FX.GBPUSD": 1.24 * 1.03})
    explained = explain(factory, positions, factory.market(), now)
    assert explained["swaption"]["vega"] == pytest.approx(explained["swaption"]["total"], rel=1e-3)
    assert explained["sonia swap"]["fx"] == pytest.approx(
        0.03 * factory.values(positions, [factory.market()])[0, 0]
    )


@pytest.mark.parametrize("terms", [{}, {"spread": 0.02}, {"price_quote": "T-2034"}])
def test_a_coupon_is_cash_and_comes_out_of_carry(factory, terms):
    close, now = (
        factory.market(day=date(2025, 2, 14)),
        factory.market(day=date(2025, 2, 18)),
    )  # over a long weekend
    parts = explain(factory, {"1": position(mixed.BOND | terms)}, close, now)["a"]
    assert parts["cash"] == pytest.approx(400_000, abs=1e-6)
    assert 5_000 < parts["total"] < 15_000
    assert parts["carry"] + parts["cash"] == pytest.approx(parts["total"])


def test_swaps_pay_what_they_do_in_quantlib():
    rng, fixings, since = random.Random(4), markets.fixings(TODAY), TODAY - timedelta(200)
    swaps = {f"{n:02}": markets.random_swap(rng, since, 5) for n in range(30)}
    factory, reference = (
        BookFactory(config_of(SOFR), SOFR, {"USD-SOFR": fixings}),
        quantlib.Reference(TODAY, SOFR, fixings),
    )
    explained = explain(factory, own_books(swaps), factory.market(day=since), factory.market())
    for name, terms in swaps.items():
        legs = [
            sum(flow.amount() for flow in leg if since < quantlib.from_ql(flow.date()) <= TODAY)
            for leg in map(reference.swap(terms).leg, (0, 1))
        ]
        expected = (legs[0] - legs[1]) * (1 if terms.side == "receive" else -1)
        assert explained[name]["cash"] == pytest.approx(expected, abs=1e-5)
    assert sum(parts["cash"] != 0 for parts in explained.values()) > 8


def test_nothing_that_pays_or_matures_makes_the_total_jump():
    """On unchanged quotes, three weeks' total is interest: less than any flow that went missing."""
    factory = BookFactory(mixed.CONFIG.partition("[models")[0], fixings=FIXINGS)
    kinds = {
        name: terms
        for name, terms in HELD.items()
        if "option" not in name and name not in ("swaption", "bermudan", "callable bond")
    }
    kinds |= {
        "floor": HELD["floor"] | {"strike": 0.06},
        "cap": HELD["cap"] | {"strike": 0.0},
        "digital": HELD["digital"] | {"strike": 0.0, "payout": 0.04},
        "fra": HELD["fra"] | {"rate": 0.05},
        "euribor future": HELD["euribor future"] | {"price": 94.0, "lots": 400},
        "sofr future": mixed.FUTURE | {"month": "2025-03", "price": 92.0, "lots": 400},
        "bond future": HELD["bond future"] | {"price": 100.0},
        "sonia swap": HELD["sonia swap"] | {"rate": 0.06},
    }
    (explainer := Explainer(factory.columns)).update(own_books(kinds), {})
    days, cash = [factory.market(day=TODAY + timedelta(21 * n)) for n in range(20)], dict.fromkeys(kinds, 0.0)
    for close, now in pairwise(days):
        for book, parts in by_book(explainer.run(close, now)).items():
            assert abs(parts["total"]) < 180_000, (book, date.fromordinal(now.today))
            assert abs(parts["unexplained"]) < 1e-4
            cash[book] += parts["cash"]
    assert cash["deposit"] == pytest.approx(5e7 * 0.025 * 184 / 360 * 1.03)
    assert cash["fx forward"] == pytest.approx(1e7 * (1.03 - 1.04))
    assert cash["fra"] == pytest.approx(5e7 * -0.025 * 184 / 360 / (1 + 0.025 * 184 / 360) * 1.03)
    assert cash["digital"] == pytest.approx(5e7 * 0.04 * 365 / 360)
    assert all(cash[book] for book in kinds if book != "collar")


def test_the_move_of_an_exchange_rate_on_cash_is_fx(factory):
    close, now = (
        factory.market(day=date(2025, 11, 10)),
        factory.market({"FX.EURUSD": 1.05}, date(2025, 11, 12)),
    )
    parts = explain(factory, {"1": position(HELD["fx forward"])}, close, now)["a"]
    assert (parts["cash"], parts["fx"]) == pytest.approx((-100_000, 200_000))
    assert parts["unexplained"] == pytest.approx(0, abs=1e-6)


EXPIRY = date(2026, 2, 10)
_DEEP = HELD["swaption"] | {"swap": HELD["swaption"]["swap"] | {"rate": 0.05}}
EXERCISED = {
    "swaption": _DEEP,
    "cash swaption": _DEEP | {"settlement": "cash", "position": "short"},
    "bond option": HELD["bond option"] | {"strike": 90.0},
    "future option": HELD["future option"]
    | {"expiry": str(EXPIRY), "future": mixed.FUTURE | {"month": "2026-03", "price": 99.0}},
    "callable": HELD["callable bond"]
    | {"bond": mixed.BOND | {"coupon": 0.07}, "calls": [{"date": str(EXPIRY), "price": 100.0}]},
}


@pytest.mark.parametrize("days", [(-1, 0), (0, 1), (-1, 2), (0, 0)])
def test_an_exercise_is_no_amendment_and_loses_nothing(factory, days):
    close, now = (factory.market(day=EXPIRY + timedelta(n)) for n in days)
    positions = {name: position(terms, name, Decision(EXPIRY, True)) for name, terms in EXERCISED.items()}
    explained = explain(factory, positions, close, now, own_books(EXERCISED))
    for book, parts in explained.items():
        assert abs(parts["total"]) < 12_000, book
        assert parts["amended_trades"] == 0
    accrued = 179 / 184
    assert explained["bond option"]["cash"] == pytest.approx(-2e7 * (0.9 + 0.02 * accrued))
    assert explained["callable"]["cash"] == pytest.approx(2e7 * (1 + 0.035 * accrued))
    assert explained["cash swaption"]["cash"] < -2e6
    later = explain(factory, positions, now, factory.market(day=EXPIRY + timedelta(3)))
    assert not any(parts["cash"] for parts in later.values())


def test_a_cash_swaption_settles_with_no_decision_and_a_declined_option_is_lost(factory):
    close, now = factory.market(day=EXPIRY), factory.market(day=EXPIRY + timedelta(1))
    opening = own_books({name: EXERCISED[name] for name in ("cash swaption", "swaption")})
    positions = opening | {"swaption": position(_DEEP, "swaption", Decision(EXPIRY, False))}
    explained, worth = (
        explain(factory, positions, close, now, opening),
        factory.values(opening, [close])[:, 0],
    )
    assert explained["cash swaption"]["cash"] == pytest.approx(worth[0])
    assert explained["swaption"]["total"] == pytest.approx(-worth[1])


def test_a_corrected_exercise_gives_the_strike_back(factory):
    close, now = (factory.market(day=EXPIRY + timedelta(n)) for n in (1, 2))
    was, corrected = (
        {"1": position(EXERCISED["bond option"], "a", Decision(EXPIRY, done))} for done in (True, False)
    )
    assert explain(factory, corrected, close, now, was)["a"]["cash"] == pytest.approx(
        2e7 * (0.9 + 0.02 * 179 / 184)
    )


def test_new_amended_moved_and_cancelled_trades(factory):
    close, now = factory.market(), factory.market({"UST.PAR.10Y": 0.046}, NEXT)
    bond = {"1": position(mixed.BOND)}
    held, worth = explain(factory, bond, close, now)["a"], factory.values(bond, [now])[0, 0]
    price = {"kind": "cash_flow", "curve": "UST", "date": str(NEXT), "amount": -1.9e7}
    opening = {"bought": None, "price": None, "undone": None} | own_books(
        dict.fromkeys(("doubled", "from", "cancelled"), mixed.BOND)
    )
    positions = {
        "bought": position(mixed.BOND, "new"),
        "price": position(price, "new"),
        "doubled": position(mixed.BOND | {"face": 4e7}, "doubled"),
        "from": position(mixed.BOND, "to"),
    }
    nothing = dict.fromkeys(PARTS, 0.0)
    expected = {
        "cancelled": held | {"amended_trades": -worth, "total": held["total"] - worth},
        "doubled": held | {"amended_trades": worth, "total": held["total"] + worth},
        "from": held | {"amended_trades": -worth, "total": held["total"] - worth},
        "new": nothing | {"new_trades": worth - 1.9e7, "total": worth - 1.9e7},
        "to": nothing | {"amended_trades": worth, "total": worth},
    }
    explained = explain(factory, positions, close, now, opening)
    assert explained == {book: pytest.approx(parts, abs=1e-5) for book, parts in expected.items()}


def test_cancelling_an_option_that_can_no_longer_be_valued_loses_its_closing_value(factory):
    close, now, opening = (
        factory.market(day=EXPIRY),
        factory.market(day=EXPIRY + timedelta(1)),
        {"1": position(_DEEP)},
    )
    parts = explain(factory, {}, close, now, opening)["a"]
    assert parts["total"] == parts["amended_trades"] == pytest.approx(-factory.values(opening, [close])[0, 0])


@pytest.mark.parametrize("absent", ["FX.GBPUSD", "T-2034", "USD-SOFR.SWAPTION.1Y.5Y USD-SOFR.SWAPTION.5Y.5Y"])
def test_a_book_with_a_trade_that_has_no_value_is_nan(factory, absent):
    positions = {name: position(HELD[name]) for name in ("sonia swap", "marked bond", "bermudan")}
    positions["other"] = position(mixed.SWAP, "b")
    lacking = dict.fromkeys(absent.split())
    for close, now in (
        (factory.market(lacking), factory.market(day=NEXT)),
        (factory.market(), factory.market(lacking, NEXT)),
    ):
        explained = explain(factory, positions, close, now)
        assert np.isnan(list(explained["a"].values())).all()
        assert np.isfinite(list(explained["b"].values())).all()


def test_a_close_that_is_undated_or_later_explains_nothing(factory):
    for close in (factory.builder.build(None, {}, {}), factory.market(day=NEXT)):
        assert np.isnan(explain(factory, {"1": position(mixed.BOND)}, close, factory.market())["a"]["total"])


@pytest.mark.parametrize("appears", [True, False])
def test_a_quote_that_appears_or_goes_is_delta(appears):
    factory, bond = BookFactory(config_of(PAR), PAR), {"1": position(mixed.BOND | {"end": "2044-08-15"})}
    then, later = {"UST.PAR.20Y": None}, {"UST.PAR.20Y": PAR["UST.PAR.20Y"] + 0.002}
    close, now = factory.market(then if appears else later), factory.market(later if appears else then, NEXT)
    parts = explain(factory, bond, close, now)["a"]
    assert abs(parts["delta"]) > 300_000
    assert abs(parts["unexplained"]) < 1e-3 * abs(parts["total"])


@pytest.mark.parametrize("appears", [True, False])
@pytest.mark.parametrize(("trade", "quote"), [("swaption", "SWAPTION.1Y.5Y"), ("cap", "CAP.5Y.ATM")])
def test_a_volatility_that_appears_or_goes_is_vega(factory, trade, quote, appears):
    both = factory.market({f"USD-SOFR.{quote}": None}), factory.market()
    parts = explain(factory, {"1": position(HELD[trade])}, *both[:: 1 if appears else -1])["a"]
    assert abs(parts["total"]) > 100
    assert parts["vega"] == pytest.approx(parts["total"], rel=0.05)


def test_a_total_stands_unexplained_if_the_closes_quotes_make_no_curve_today():
    quotes = {"UST.BOND.4.2025-02-11": 100.0, "UST.BOND.4.2034-08-15": 96.0}
    factory, bond = BookFactory(config_of(quotes), quotes), {"1": position(mixed.BOND)}
    close, now = factory.market({"UST.BOND.4.2034-08-15": None}), factory.market(day=NEXT)
    parts = explain(factory, bond, close, now)["a"]
    assert (
        parts["total"]
        == parts["unexplained"]
        == pytest.approx(np.diff(factory.values(bond, [close, now]))[0, 0])
    )


def test_a_days_updates_and_new_closes_give_what_a_fresh_start_does(factory):
    rng, explainer, positions = random.Random(1), Explainer(factory.columns), {}
    kinds = [
        mixed.BOND,
        *(HELD[name] for name in ("deposit", "cap", "fx swap", "marked bond", "callable bond")),
    ]
    now = factory.market(day=date(2025, 2, 14))
    for day in (date(2025, 2, 18), date(2025, 3, 12), date(2025, 3, 13)):
        close, opening = now, {}
        for step in range(5):
            changes = {
                str(rng.randrange(8)): position(rng.choice(kinds), rng.choice("ab"))
                if rng.random() < 0.8
                else None
                for _ in range(step % 3 * 2)
            }
            opening = {key: positions.get(key) for key in changes} | opening
            positions = {key: held for key, held in (positions | changes).items() if held is not None}
            explainer.update(changes, opening)
            now = factory.market({"UST.PAR.10Y": rng.uniform(0.044, 0.046)}, day)
            expected = explain(factory, positions, close, now, opening)
            assert by_book(explainer.run(close, now)) == {
                book: pytest.approx(parts, abs=1e-3) for book, parts in expected.items()
            }


def test_march_2020_leaves_under_a_percent_of_a_long_bond_book_unexplained(public_data):
    with (public_data / "treasury/treasury_1990-2022Q1.csv").open(encoding="utf-8-sig") as file:
        rows = {
            datetime.strptime(row.pop("Date") + "Z", "%m/%d/%Y%z").date(): row for row in csv.DictReader(file)
        }
    history = {
        day: {
            f"UST.PAR.{name.replace(' ', '')[:-1]}": float(text) / 100 for name, text in row.items() if text
        }
        for day, row in sorted(rows.items())
        if date(2020, 2, 28) <= day <= date(2020, 3, 31)
    }
    ends = ("2022-03-15", "2025-02-28", "2027-03-09", "2030-02-15", "2040-05-15", "2050-02-15")
    bonds = {end: position(mixed.BOND | {"coupon": 0.02, "start": "2019-08-15", "end": end}) for end in ends}
    factory, shares = BookFactory(config_of(history[min(history)]), {}), []
    (explainer := Explainer(factory.columns)).update(bonds, {})
    for before, day in pairwise(history):
        parts = by_book(
            explainer.run(factory.market(history[before], before), factory.market(history[day], day))
        )["a"]
        if abs(history[day]["UST.PAR.10Y"] - history[before]["UST.PAR.10Y"]) > 0.00149:
            shares.append(abs(parts["unexplained"] / parts["total"]))
    assert len(shares) == 8
    assert max(shares) < 0.01
