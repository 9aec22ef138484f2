import pytest
from pytest import approx

from streams.engine.workflow import fills
from streams.events.outputs import as_json
from streams.events.workflow import DecideProposal
from tests.support.events import CURVES, DV01_LIMIT, HEDGES, bond, cancel, limit, swap, tick
from tests.support.workflow import WorkflowDriver, at

BOOK = "firm/usd/hedges"
TEN_YEARS = CURVES + DV01_LIMIT + HEDGES.replace('"USD-SOFR.OIS.2Y", ', "")


def accept(driver):
    return as_json(driver.act(DecideProposal(driver.proposals[0].id, "accept")))


def sized(trade, share, **changes):
    terms = trade["instrument"]
    return trade | {"instrument": terms | {"notional": share * terms["notional"]}} | changes


def progress(driver):
    return [(order["status"], round(order["filled"], 2)) for order in driver.listed("orders")]


@pytest.fixture
def driver():
    """It has an open order to pay fixed on `millions` for ten years."""
    made = WorkflowDriver(TEN_YEARS)
    made.send(*at(0), swap("T", 300))
    (made.leg,) = accept(made)["trades"]
    made.millions = made.leg["instrument"]["notional"] / 1e6
    return made


@pytest.mark.parametrize(
    "trade",
    [swap("x", 1, BOOK), swap("x", -5, BOOK, end="2027-02-12"), bond("x", -1, BOOK), swap("x", -1)],
    ids=["other side", "other tenor", "other curve", "other book"],
)
def test_an_unrelated_trade_fills_nothing_and_brings_no_second_hedge(driver, trade):
    driver.send(trade)
    assert progress(driver) == [("open", 0)]
    assert sum(held.cost for held in driver.proposals) < 0.02 * driver.listed("orders")[0]["cost"]


def test_the_desks_own_tickets_fill_it_in_parts_and_only_the_rest_is_assumed(driver):
    driver.send(swap("a", -0.4 * driver.millions, BOOK, rate=0.0401))
    assert (progress(driver), driver.proposals) == ([("open", 0.4)], ())
    driver.send(swap("more", 50))
    (extra,) = driver.proposals
    assert extra.details["lots"] == {"USD-SOFR.OIS.10Y": approx(-50, abs=1)}
    driver.send(
        swap("b", -0.3 * driver.millions, BOOK), swap("c", -0.33 * driver.millions, BOOK, end="2034-08-12")
    )
    (order,) = driver.listed("orders")
    assert (order["status"], order["unfilled"]) == ("filled", [])
    assert [ticket["id"] for ticket in order["tickets"] if ticket["used"]] == ["a", "b", "c"]
    assert driver.actions[-2:] == ["order_partly_filled", "order_filled"]


def test_a_trade_under_the_orders_id_counts_by_its_size_and_follows_amendments(driver):
    driver.send(sized(driver.leg, 0.25))
    assert (progress(driver), driver.listed("orders")[0]["unfilled"]) == (
        [("open", 0.25)],
        [driver.leg["id"]],
    )
    driver.send(cancel(driver.leg["id"]))
    assert (progress(driver), driver.proposals) == ([("open", 0)], ())
    driver.send(sized(driver.leg, 1, version=3))
    assert progress(driver) == [("filled", 1)]


def test_a_ticket_booked_the_wrong_way_round_counts_once_it_is_put_right(driver):
    driver.send(swap("a", driver.millions, BOOK))
    driver.send(swap("a", -driver.millions, BOOK, version=2))
    assert progress(driver) == [("filled", 1)]


def test_a_filled_order_that_loses_its_fill_hides_no_risk(driver):
    driver.send(sized(driver.leg, 1, id="a"))
    driver.send(cancel("a"))
    assert (progress(driver), driver.proposals[0].details["assumes"]) == ([("lapsed", 0)], [])
    driver.send(sized(driver.leg, 1, id="b"))
    driver.send(sized(driver.leg, 1, id="booked again first"))
    driver.send(cancel("b"))
    assert progress(driver) == [("filled", 1)]


def test_one_ticket_is_shared_by_two_orders_and_counts_once(driver):
    driver.send(swap("more", 100))
    accept(driver)
    driver.send(swap("a", -driver.millions - 50, BOOK))
    driver.send(swap("unrelated", 1, BOOK))
    assert progress(driver) == [("open", approx(0.5, abs=0.01)), ("filled", 1)]


def test_each_trade_of_an_order_is_followed_and_weighs_by_its_risk():
    driver = WorkflowDriver(CURVES + limit("buckets", "delta", 20_000) + HEDGES)
    driver.send(*at(0), swap("short", 200, end="2027-02-12"), swap("long", 100))
    two, ten = accept(driver)["trades"]
    before = driver.session.node()["dv01"]
    driver.send(ten | {"id": "a"})
    (order,), part = driver.listed("orders"), driver.session.node()["dv01"] - before
    driver.send(two | {"id": "b"})
    assert (order["shares"], order["unfilled"]) == ([0, 1], [two["id"]])
    assert order["filled"] == approx(part / (driver.session.node()["dv01"] - before), abs=0.01)


def test_partial_fills_survive_a_restart_and_an_expiry(driver):
    driver.send(swap("a", -0.5 * driver.millions, BOOK))
    again = WorkflowDriver(TEN_YEARS, driver.stored)
    again.send()
    assert (again.listed("orders"), again.proposals) == (driver.listed("orders"), ())
    again.send(swap("b", -0.2 * driver.millions, BOOK), cancel("a"))
    again.send(*at(60))
    assert progress(again) == [("lapsed", 0.2)]


def test_a_fill_that_cannot_be_valued_counts_when_the_market_returns(driver):
    quotes = [event["quote"] for event in at(0)[1:] if "SOFR" in event["quote"]]
    driver.send(*(tick(quote, None) for quote in quotes), swap("a", -driver.millions, BOOK))
    assert progress(driver) == [("open", 0)]
    driver.send(*at(1))
    assert progress(driver) == [("filled", 1)]


def test_a_load_of_trades_is_not_valued_but_a_fill_among_them_is_found(driver, monkeypatch):
    valued, value_each = [], fills.value_each
    monkeypatch.setattr(
        fills, "value_each", lambda trades, *a, **k: valued.extend(trades) or value_each(trades, *a, **k)
    )
    driver.send(sized(driver.leg, 0.5, id="a"), *(swap(f"L{n}", 0.001 * (n + 1), BOOK) for n in range(300)))
    assert (progress(driver), len(valued), len(driver.listed("orders")[0]["tickets"])) == (
        [("open", 0.5)],
        1,
        21,
    )


def test_an_orders_own_id_in_another_desks_book_fills_nothing(driver):
    driver.send(driver.leg | {"book": "firm/eur/swaps"})
    assert progress(driver) == [("open", 0)]
