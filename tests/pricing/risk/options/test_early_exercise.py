"""A tree's Greeks against bumped quotes, and how a run moves until the next."""

from datetime import date

import numpy as np
import pytest
from pytest import approx

from pricing.risk.columns import DV01, PV
from streams.config.freshness import FRESHNESS
from tests.support import markets, trees
from tests.support.trees import EURIBOR, HULL_WHITE, Book, bond, bond_option, callable_bond, swap, swaption

SOFR = markets.quotes("USD-SOFR.OIS", trees.TENORS)
UST = markets.quotes("UST.PAR", trees.TENORS)
SQUARE_ROOT = {"mean_reversion": 0.05, "volatility": {"2Y": 0.045, "30Y": 0.035}, "beta": 0.5, "shift": 0.01}
CALLS = [f"{year}-08-15" for year in range(2026, 2032)]
BERMUDAN = swaption(swap(), trees.period_starts(swap(), 5))
EURO = swap("receive", 0.0, index=EURIBOR)
CASES = {
    "bermudan": (SOFR, HULL_WHITE, BERMUDAN),
    "short american": (SOFR, trees.BLACK_KARASINSKI, swaption(swap(), ["2029-06-01"], "american", "short")),
    "negative euribor": (
        trees.quotes_for(EURIBOR, "negative"),
        HULL_WHITE,
        swaption(EURO, trees.period_starts(EURO, 5)),
    ),
    "callable": (UST, SQUARE_ROOT, callable_bond(bond(0.05, spread=0.008), CALLS)),
    "american put": (UST, HULL_WHITE, bond_option(bond(), ["2027-03-01"], "american", "put")),
}


@pytest.fixture(params=CASES)
def case(request):
    quotes, model, terms = CASES[request.param]
    return quotes, model, {"it": terms}


def tolerance(trades):
    """Of the largest figure, for first and second derivatives. An American's edge crosses many more nodes."""
    return (0.005, 0.1) if trades["it"]["style"] == "american" else (0.001, 0.03)


def test_deltas_and_gamma_match_bumped_quotes(case):
    quotes, _, trades = case
    book, (first, second) = Book(*case), tolerance(trades)
    row = book.trades()["it"]

    def pv(names, size):
        return book.move(dict.fromkeys(names, size)).figures()["it"]

    bumped = {name: (pv([name], 1) - pv([name], -1)) / 2 for name in quotes}
    assert row["delta"] == approx(bumped, abs=first * max(map(abs, bumped.values())))
    assert row["dv01"] == approx((pv(quotes, 1) - pv(quotes, -1)) / 2, rel=first)
    assert row["gamma"] == approx((pv(quotes, 10) - 2 * row["pv"] + pv(quotes, -10)) / 100, rel=second)


def test_cross_gammas_match_bumped_deltas_and_add_up_to_gamma(case):
    quotes, _, trades = case
    book, second = Book(*case), tolerance(trades)[1]
    row = book.trades(cross_gamma=True)["it"]
    matrix = row["cross_gamma"]
    largest = max(abs(gamma) for gammas in matrix.values() for gamma in gammas.values())
    for name in list(quotes)[-3:-2]:
        up, down = (book.move({name: size}).trades()["it"]["delta"] for size in (5, -5))
        assert matrix[name] == approx({key: (up[key] - down[key]) / 10 for key in up}, abs=second * largest)
    assert sum(sum(gammas.values()) for gammas in matrix.values()) == approx(row["gamma"], rel=second)


def test_a_key_rate_matches_a_triangle_of_zero_rates():
    """Log-linear between zero quotes a quarter apart, the bumped curve is all but that triangle."""
    months = range(3, 97, 3)
    quotes = {f"UST.ZERO.{month}M": 0.04 for month in months}
    book = Book(quotes, HULL_WHITE, {"it": callable_bond(bond(), CALLS)})
    found = book.trades()["it"]["key_rate"]
    for tenor, peak in zip(["2Y", "5Y", "10Y"], np.eye(3), strict=True):
        weights = np.interp(months, [24, 60, 120], peak)
        up, down = (book.move(dict(zip(quotes, s * weights, strict=True))).figures()["it"] for s in (1, -1))
        assert found[tenor] == approx((up - down) / 2, rel=0.002)


def with_volatility(model, move):
    given = model["volatility"]
    moved = {key: each + move for key, each in given.items()} if isinstance(given, dict) else given + move
    return model | {"volatility": moved}


def test_vega_matches_a_bumped_volatility(case):
    """A basis point of normal volatility is taken at the ten-year zero rate."""
    quotes, model, trades = case
    book = Book(*case)
    curve = book.replay.result.step.snapshot.market.curves[next(iter(quotes)).split(".")[0]]
    level = curve.zero_rate(trees.TODAY.toordinal() + 3650) + model.get("shift", 0)
    move = 1e-4 / level ** model.get("beta", 0)
    up, down = (Book(quotes, with_volatility(model, m), trades).figures()["it"] for m in (move, -move))
    assert book.figures("vega")["it"] == approx((up - down) / 2, rel=tolerance(trades)[0])


VOLS = {
    "USD-SOFR.SWAPTION.1Y.5Y": 0.0100,
    "USD-SOFR.SWAPTION.2Y.10Y": 0.009,
    "USD-SOFR.SWAPTION.5Y.1Y": 0.0101,
}


def calibrated():
    return Book(SOFR | VOLS, {}, {"it": BERMUDAN}, extra=f"[vols.USD-SOFR]\nquotes = {list(VOLS)}\n")


def test_vega_by_quote_matches_a_bump_through_the_calibration():
    book = calibrated()
    found = book.trades()["it"]["vega_by_quote"]
    for name in VOLS:
        up, down = (book.move({name: size}).figures()["it"] for size in (0.5, -0.5))
        assert found[name] == approx(up - down, abs=0.002 * sum(found.values()))


def test_theta_on_a_calibrated_model_is_the_next_days_value():
    book = calibrated()
    row = book.trades()["it"]
    assert row["theta"] == approx(book.roll(date(2025, 2, 11)).figures()["it"] - row["pv"], abs=0.5)


def market_of(book):
    return book.replay.result.step.snapshot.market


def run_of(book):
    return book.replay._shard.book.early_exercise.outcome("it")


def moved_and_fresh(book, moves):
    columns, run = book.replay.settings.columns, run_of(book)
    before = run.row(market_of(book), columns)
    book.move(moves)
    return before, run.row(market_of(book), columns), run_of(book).row(market_of(book), columns)


@pytest.mark.parametrize(("size", "share"), [(-5, 0.005), (25, 0.01), (-50, 0.04)])
def test_a_run_follows_a_parallel_move(case, size, share):
    """The miss is of third order, so its share of the change grows with the square of the move."""
    before, moved, fresh = moved_and_fresh(Book(*case), dict.fromkeys(case[0], size))
    assert moved[PV] == approx(fresh[PV], abs=share * abs(fresh[PV] - before[PV]))
    assert moved[DV01] == approx(fresh[DV01], abs=3 * share * abs(before[DV01]))


def test_a_run_follows_a_twist_as_large_as_calls_for_another(case):
    moves = {
        name: FRESHNESS.replay_tree_drift_bp * (-1 if name[-3:] in (".1Y", ".2Y") else 1) for name in case[0]
    }
    before, moved, fresh = moved_and_fresh(Book(*case), moves)
    assert moved[PV] == approx(fresh[PV], abs=0.3 * abs(before[DV01]))


@pytest.mark.parametrize(("size", "share"), [(1, 0.005), (-10, 0.03)])
def test_a_run_follows_the_volatilities(size, share):
    before, moved, fresh = moved_and_fresh(calibrated(), dict.fromkeys(VOLS, size))
    assert moved[PV] - before[PV] == approx(fresh[PV] - before[PV], rel=share)


@pytest.mark.parametrize(
    ("names", "size", "stale"), [(SOFR, 20, False), (SOFR, 30, True), (VOLS, -10, False), (VOLS, -20, True)]
)
def test_a_run_that_the_market_has_left_far_behind_is_stale(names, size, stale):
    book = calibrated()
    early_exercise, run = book.replay._shard.book.early_exercise, run_of(book)
    book.move(dict.fromkeys(names, size))
    early_exercise.accept({"it": (early_exercise.held["it"][0], run)})
    (state,) = early_exercise.states(market_of(book), book.replay.settings.columns, 25.0, None)
    assert state.stale == stale


def test_a_worthless_right_is_run_again_when_the_curve_brings_it_into_the_money():
    terms = bond_option(bond(), ["2025-02-11"], "american", strike=106.0)
    book = Book(UST, HULL_WHITE, {"it": terms})
    assert book.figures()["it"] == 0
    fresh = Book({name: rate - 0.015 for name, rate in UST.items()}, HULL_WHITE, {"it": terms}).figures()[
        "it"
    ]
    assert fresh > 10_000
    assert book.move(dict.fromkeys(UST, -150)).figures()["it"] == approx(fresh)


def test_a_forward_rate_just_above_the_floor_still_has_greeks():
    quotes = trees.zero_quotes("USD-SOFR") | {"USD-SOFR.ZERO.1Y": 0.0004}
    row = Book(quotes, trees.BLACK_KARASINSKI, {"it": BERMUDAN}).trades()["it"]
    assert row["status"] == "priced"
    assert row["gamma"] > 0
