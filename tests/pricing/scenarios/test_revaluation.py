import pickle
import random
from datetime import date

import numpy as np
import pytest

from pricing.errors import PricingError
from pricing.risk.book import NettedBook
from pricing.risk.columns import DV01
from pricing.risk.dealing import deal
from pricing.scenarios.moves import QuoteMoves, change_between, loadings, moved
from pricing.scenarios.revaluation import ScenarioBook, Scenarios
from tests.support import markets, mixed
from tests.support.scenario_books import TODAY, BookFactory, config_of, own_books, position

TREES = ("bermudan", "callable bond")
CLOSED = {name: terms for name, terms in mixed.INSTRUMENTS.items() if name not in (*TREES, "marked bond")}
SOFR = markets.quotes("USD-SOFR.OIS", ["1Y", "2Y", "5Y", "10Y", "30Y"])
BONDS = {
    f"UST.BOND.4.{year}-08-15": price
    for year, price in zip(
        (2025, 2026, 2028, 2030, 2034, 2040, 2050), (99.9, 99.6, 99, 98.2, 96.3, 93, 89), strict=True
    )
}


def parallel(quotes, *sizes):
    names = tuple(name for name in quotes if any(kind in name for kind in (".OIS.", ".PAR.", ".BOND.")))
    return QuoteMoves(names, np.outer(sizes, np.ones(len(names))))


def assert_equals_loop(factory, positions, moves):
    result, expected = factory.run(positions, moves), factory.loop(positions, moves)
    assert np.abs(expected).max(axis=1).min() > 100
    np.testing.assert_allclose(result.pnl, expected, rtol=1e-7, atol=1e-3)
    assert not any(result.by_greeks)


@pytest.mark.parametrize("size", [8.0, 35.0])
def test_every_closed_form_equals_a_loop_of_ordinary_valuations(size):
    factory = BookFactory()
    assert_equals_loop(factory, own_books(CLOSED), factory.random_moves(6, size, seed=3))


def test_seasoned_swaps_equal_the_loop_in_blocks_of_scenarios(monkeypatch):
    monkeypatch.setattr("pricing.scenarios.revaluation._CELLS", 50_000)
    rng, quotes = random.Random(1), SOFR | {"USD-SOFR.SR3.2024-12": 97.0, "USD-SOFR.SR3.2025-03": 97.6}
    factory = BookFactory(config_of(quotes), quotes, {"USD-SOFR": markets.fixings(TODAY)})
    positions = {str(n): position(markets.random_swap(rng, TODAY), "abc"[n % 3]) for n in range(40)}
    assert_equals_loop(factory, positions, factory.random_moves(7, 60.0))


@pytest.mark.parametrize(
    ("quotes", "method"),
    [
        (markets.quotes("UST.ZERO", ["1Y", "5Y", "30Y"]), "log_linear"),
        (markets.quotes("UST.PAR", markets.PAR_TENORS), "log_cubic"),
        (BONDS, "log_linear"),
        (BONDS, "b_spline"),
        (BONDS, "nelson_siegel_svensson"),
    ],
)
def test_every_kind_of_curve_is_rebuilt_as_the_builder_would(quotes, method):
    factory = BookFactory(config_of(quotes, f'method = "{method}"'), quotes)
    small, large = factory.random_moves(3), parallel(quotes, 400, -300)
    changes = np.vstack([small.changes, large.of(small.quotes)])
    assert_equals_loop(factory, own_books({"bond": mixed.BOND}), small._replace(changes=changes))


@pytest.mark.parametrize(("keys", "level"), [("", 0.01), ('model = "lognormal"\nshift = 0.01', 0.2)])
def test_a_smile_moves_with_the_forward_as_it_does_on_a_tick(keys, level):
    shares = {
        "1Y.5Y": 1.0,
        "5Y.5Y": 0.9,
        "5Y.10Y": 0.85,
        "1Y.5Y.+50": 1.1,
        "1Y.5Y.-50": 1.04,
        "5Y.5Y.+100": 1,
    }
    quotes = SOFR | {f"USD-SOFR.SWAPTION.{name}": level * share for name, share in shares.items()}
    factory, option = BookFactory(config_of(quotes) + keys, quotes), mixed.INSTRUMENTS["swaption"]
    later = {"expiry": "2027-02-10", "swap": mixed.SWAP | {"start": "2027-02-12", "end": "2034-02-12"}}
    assert_equals_loop(factory, own_books({"a": option, "b": option | later}), factory.random_moves(5, 25.0))


def test_caplets_are_stripped_again_even_where_a_move_sets_caps_at_odds(monkeypatch):
    monkeypatch.setattr("pricing.scenarios.revaluation._CELLS", 2000)
    caps = {
        f"USD-SOFR.CAP.{years}Y.{strike}": 0.01 + strike / 1e6 for strike in (300, 500) for years in (2, 3, 5)
    }
    factory = BookFactory(config_of(SOFR | caps), SOFR | caps)
    moves = factory.random_moves(5, 20.0)
    moves.changes[3, moves.quotes.index("USD-SOFR.CAP.3Y.300")] -= 70
    assert factory.market(factory.after(moves.quotes, moves.changes[3])).left_out
    assert_equals_loop(
        factory, own_books({name: CLOSED[name] for name in ("cap", "collar", "digital")}), moves
    )


@pytest.mark.parametrize(
    "kind", ["SWAPTION.1Y.2Y SWAPTION.1Y.10Y SWAPTION.5Y.5Y SWAPTION.10Y.10Y", "CAP.2Y.ATM CAP.5Y.ATM"]
)
@pytest.mark.parametrize("slope", [0.0003, -0.002])  # the second holds mean reversion at its bound
def test_both_of_a_models_numbers_are_fitted_again(kind, slope):
    quotes = SOFR | {f"USD-SOFR.{name}": 0.01 - slope * n for n, name in enumerate(kind.split())}
    factory, bond = (
        BookFactory(config_of(quotes, "[models.USD-SOFR]"), quotes),
        mixed.BOND | {"curve": "USD-SOFR"},
    )
    moves = factory.random_moves(5)
    moves.changes[-1] = 80.0
    assert_equals_loop(
        factory, own_books({"a": CLOSED["bond option"] | {"bond": bond, "strike": 102.0}}), moves
    )


def test_a_marked_bond_keeps_its_spread_and_a_move_of_its_price_is_ignored():
    factory, marked = BookFactory(), own_books({"a": mixed.INSTRUMENTS["marked bond"]})
    low, high, worth = -0.01, 0.01, factory.values(marked, [factory.market()])
    for _ in range(45):
        plain = own_books({"a": mixed.BOND | {"spread": (spread := (low + high) / 2)}})
        low, high = (spread, high) if factory.values(plain, [factory.market()]) > worth else (low, spread)
    moves = factory.random_moves(4, 40.0)
    assert "T-2034" in moves.quotes
    np.testing.assert_allclose(factory.run(marked, moves).pnl, factory.loop(plain, moves), rtol=1e-9)


def test_a_marked_future_moves_as_its_cheapest_bond_implies():
    factory, future = BookFactory(), mixed.INSTRUMENTS["bond future"]
    moves = parallel(factory.quotes, 300, -100)
    marked = factory.run(own_books({"a": future | {"price_quote": "T-2034"}}), moves)
    np.testing.assert_allclose(marked.pnl, factory.loop(own_books({"a": future}), moves), rtol=1e-9)


def test_trees_go_by_their_greeks_for_small_moves_and_are_run_again_for_large_ones():
    factory, positions = BookFactory(), own_books({name: mixed.INSTRUMENTS[name] for name in TREES})
    small, large = factory.random_moves(4, 6.0), parallel(factory.quotes, 200, -100)
    result, expected = factory.run(positions, small), factory.loop(positions, small)
    assert result.by_greeks == (1, 1)
    assert (np.abs(result.pnl - expected).max(axis=1) < 0.05 * np.abs(expected).max(axis=1)).all()
    np.testing.assert_allclose(factory.run(positions, large).pnl, factory.loop(positions, large), rtol=1e-6)


def test_a_configured_models_volatility_moves_under_its_own_name():
    quotes, option = {"UST.PAR.2Y": 0.042, "UST.PAR.10Y": 0.045}, own_books({"a": CLOSED["bond option"]})
    low, high = (
        BookFactory(config_of(quotes, f"[models.UST]\nvolatility = {vol}"), quotes) for vol in (0.01, 0.012)
    )
    expected = high.values(option, [high.market()]) - low.values(option, [low.market()])
    np.testing.assert_allclose(low.run(option, QuoteMoves(("UST.MODEL",), np.array([[20.0]]))).pnl, expected)


def test_a_volatility_cannot_be_moved_below_nothing():
    factory, option = BookFactory(), own_books({"a": CLOSED["swaption"]})
    names = ("USD-SOFR.SWAPTION.1Y.5Y", "USD-SOFR.SWAPTION.5Y.5Y")
    values = factory.values(option, [factory.market(), factory.market(dict.fromkeys(names, 1e-5))])
    assert factory.run(option, QuoteMoves(names, np.full((1, 2), -500.0))).pnl[0] == pytest.approx(
        np.diff(values)[0]
    )


def test_a_scenario_that_cannot_be_built_is_nan_with_its_reason():
    factory = BookFactory()
    changes = np.array([[0, 0, 0], [9000, 0, 0], [np.nan, 0, 0], [0, -100, 0], [0, 0, np.nan]])
    scenarios = Scenarios(
        factory.market(), QuoteMoves(("UST.PAR.10Y", "FX.EURUSD", "absent"), changes), factory.columns
    )
    assert "no UST curve" in scenarios.failed[1]
    assert "UST.PAR.10Y" in scenarios.failed[2]
    assert "FX.EURUSD" in scenarios.failed[3]
    (book := ScenarioBook(factory.columns)).update(None, {"1": (bond := position(mixed.BOND))})
    for pnl in (book.run(scenarios).pnl, scenarios.pnl([bond.resolve(scenarios.market.context)])):
        np.testing.assert_array_equal(pnl, [[0, np.nan, np.nan, np.nan, 0]])


def test_single_trades_add_up_to_their_book_and_so_do_shards():
    factory, positions = BookFactory(), {name: position(terms) for name, terms in mixed.INSTRUMENTS.items()}
    market, moves = factory.market(), pickle.loads(pickle.dumps(factory.random_moves(3)))
    whole = factory.run(positions, moves)
    each = Scenarios(market, moves, factory.columns).pnl(
        [held.resolve(market.context) for held in positions.values()]
    )
    shards = [factory.run(dict(list(positions.items())[n::2]), moves) for n in range(2)]
    np.testing.assert_allclose(each.sum(axis=0), whole.pnl[0], rtol=1e-7)
    np.testing.assert_allclose(shards[0].pnl + shards[1].pnl, whole.pnl, rtol=1e-7)
    np.testing.assert_allclose(shards[0].rows + shards[1].rows, whole.rows, rtol=1e-6, atol=1e-3)
    assert whole.by_greeks == (2,)


def test_changes_under_the_same_scenarios_give_what_a_fresh_book_does(monkeypatch):
    factory, rng = BookFactory(), random.Random(2)
    market, book, kinds = factory.market(), ScenarioBook(factory.columns), list(mixed.INSTRUMENTS.values())
    scenarios = Scenarios(market, factory.random_moves(3), factory.columns)
    positions = {str(n): position(terms, "ab"[n % 2]) for n, terms in enumerate(kinds)}
    book.update(market.context, positions)
    book.run(scenarios)
    monkeypatch.setattr(
        book._book,
        "gather",
        lambda market, width, figures, own=book._book.gather: (
            own(market, width, figures)
            if width != scenarios.count
            else pytest.fail("the whole book was revalued")
        ),
    )
    for step in range(8):
        for _ in range(2):
            changes = {
                str(rng.randrange(30)): rng.choice([None, position(rng.choice(kinds), rng.choice("abcd"))])
                for _ in range(step % 3)
            }
            book.update(market.context, changes)
            positions = {key: held for key, held in (positions | changes).items() if held is not None}
        (fresh := ScenarioBook(factory.columns)).update(market.context, positions)
        ours, expected = book.run(scenarios), fresh.run(scenarios)
        assert (ours.books, ours.by_greeks) == (expected.books, expected.by_greeks)
        np.testing.assert_allclose(ours.pnl, expected.pnl, atol=1e-5)


def test_an_unpriced_trade_adds_nothing_to_a_book_and_is_refused_alone():
    factory = BookFactory(
        quotes={name: value for name, value in mixed.QUOTES.items() if name not in ("FX.EURUSD", "T-2034")}
    )
    good, moves = {"bond": position(mixed.BOND)}, BookFactory().random_moves(2)
    bad = {name: position(mixed.INSTRUMENTS[name]) for name in ("deposit", "marked bond")}
    bad["seasoned"] = position(mixed.SWAP | {"start": "2024-03-12"})
    np.testing.assert_array_equal(factory.run(good | bad, moves).pnl, factory.run(good, moves).pnl)
    scenarios = Scenarios(market := factory.market(), moves, factory.columns)
    with pytest.raises(PricingError, match=r"FX\.EURUSD has no value"):
        scenarios.pnl([bad["deposit"].resolve(market.context)])


def test_no_trades_no_scenarios_and_no_date_give_empty_results():
    factory = BookFactory()
    assert factory.run({}, factory.random_moves(2)).pnl.shape == (0, 2)
    assert factory.run(own_books(mixed.INSTRUMENTS), factory.random_moves(0)).pnl.shape == (
        len(mixed.INSTRUMENTS),
        0,
    )
    (book := ScenarioBook(factory.columns)).update(None, {"1": position(mixed.BOND)})
    assert book.run(
        Scenarios(factory.builder.build(None, {}, {}), factory.random_moves(2), factory.columns)
    ).books == ("a",)


def test_the_rows_are_the_ordinary_risk():
    factory, positions = BookFactory(), own_books(CLOSED)
    (book := NettedBook(factory.columns)).update((market := factory.market()).context, positions)
    np.testing.assert_allclose(
        factory.run(positions, factory.random_moves(1)).rows,
        book.value(market, factory.columns, theta=True),
        atol=1e-3,
    )


def test_loadings_give_the_first_order_pnl():
    names = (
        "sonia swap",
        "euribor swap",
        "basis swap",
        "euribor future",
        "fx forward",
        "swaption",
        "marked bond",
    )
    factory = BookFactory()
    moves = factory.random_moves(4, 0.01)
    result = factory.run(own_books({name: mixed.INSTRUMENTS[name] for name in names}), moves)
    np.testing.assert_allclose(
        result.rows @ loadings(moves, factory.market(), factory.columns), result.pnl, rtol=1e-3
    )


def test_loadings_take_a_lognormal_move_to_the_normal_one_that_vega_is_in():
    quotes = SOFR | {"USD-SOFR.SWAPTION.1Y.5Y": 0.2}
    factory = BookFactory(config_of(quotes) + 'model = "lognormal"\nshift = 0.03', quotes)
    moves = QuoteMoves(("USD-SOFR.SWAPTION.1Y.5Y",), np.array([[0.1]]))
    result = factory.run(
        {"1": position(deal(factory.spec.quotes[moves.quotes[0]], 1e8, factory.market()))}, moves
    )
    np.testing.assert_allclose(
        result.rows @ loadings(moves, factory.market(), factory.columns), result.pnl, rtol=1e-3
    )


def test_a_curves_bond_price_moves_by_its_yield():
    factory = BookFactory(config_of(BONDS), BONDS)
    short = own_books({"a": mixed.BOND | {"end": "2026-08-15"}})
    result = factory.run(short, parallel(BONDS, 0.01))
    assert result.pnl[0, 0] == pytest.approx(0.01 * result.rows[0, DV01], rel=1e-5)
    quote, context = (
        factory.spec.quotes["UST.BOND.4.2034-08-15"],
        factory.market(day=date(2025, 8, 15)).context,
    )
    annuity = (1 - 1.025**-18) / 0.025
    assert moved(quote, 100.0, 100.0, context) == pytest.approx(2 * annuity + 100 * 1.025**-18)
    assert change_between(
        quote, 100.0, moved(quote, 100.0, 37.0, context), (context, context)
    ) == pytest.approx(37)
    with pytest.raises(PricingError, match="give a context"):
        change_between(quote, 100.0, 99.0)


@pytest.mark.parametrize(
    ("name", "before", "after", "change"),
    [
        ("USD-SOFR.OIS.5Y", 0.04, 0.0412, 12.0),
        ("USD-SOFR.SR3.2025-06", 96.0, 95.9, 10.0),
        ("USD-SOFR.SWAPTION.1Y.5Y", 0.01, 0.0095, -5.0),
        ("FX.EURUSD", 1.25, 1.3, 4.0),
    ],
)
def test_changes_are_in_risk_units(name, before, after, change):
    config = mixed.CONFIG.replace('"USD-SOFR.OIS.1Y"', '"USD-SOFR.SR3.2025-06"')
    quote = BookFactory(config).spec.quotes[name]
    assert change_between(quote, before, after) == pytest.approx(change)
    assert moved(quote, before, change) == pytest.approx(after)
