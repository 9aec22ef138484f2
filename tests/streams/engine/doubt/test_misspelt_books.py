"""Books and nodes that may be misspelt, with and without a declared hierarchy."""

import pytest

from streams import InputError
from tests.support import mixed
from tests.support.doubt import check, session_with
from tests.support.events import CURVES, DV01_LIMIT, bond, cancel, limit, market, settings, swap, trade

DECLARED = 'hierarchy = ["firm/usd/swaps", "firm/usd/bonds", "firm/eur"]\n' + CURVES + DV01_LIMIT


def test_a_limit_on_a_misspelt_node_is_not_ok():
    session = session_with(CURVES + limit("x", "dv01", 1e5, "firm/uds"), *market(), swap("T", 500))
    row, (caution,) = session.limit("x"), session.risk()["cautions"]
    assert (row["status"], row["reasons"], caution["node"]) == ("stale", [caution["text"]], "firm/uds")
    assert session.node("firm")["status"] == "ok"


@pytest.mark.parametrize("node", ["firm/eur", "firm/usd/desk2"])
def test_a_limit_on_any_other_node_that_was_never_seen_draws_a_caution_until_it_has_held_a_trade(node):
    session = session_with(CURVES + limit("x", "dv01", 1e5, node), *market(), swap("T", 5, "firm/usd/desk1"))
    assert (session.limit("x")["status"], [each["node"] for each in session.risk()["cautions"]]) == (
        "ok",
        [node],
    )
    session.send(swap("U", 1, node))
    session.send(cancel("U"))
    assert session.risk()["cautions"] == []


@pytest.mark.parametrize(
    ("book", "status", "warned"),
    [("firm/usd/swpas", "stale", True), ("firm/usd/new", "ok", True), ("firm/usd/swaps", "ok", False)],
)
def test_a_check_warns_of_a_book_that_was_never_seen(book, status, warned):
    verdict = check(session_with(CURVES + DV01_LIMIT, *market(), swap("T", 5)), swap("U", 1, book))
    assert (verdict["allowed"], verdict["status"]) == (True, status)
    assert verdict["warnings"] == [f"no trade has ever been booked in {book}; check its spelling"] * warned


def test_a_trade_under_a_name_much_like_a_limited_nodes_draws_a_caution():
    session = session_with(
        CURVES + DV01_LIMIT,
        *market(),
        swap("T", 5),
        swap("U", 900, "firm/uds/swaps"),
        bond("B", 1, "firm/eur"),
    )
    assert [caution["node"] for caution in session.risk()["cautions"]] == ["firm/uds"]


def test_with_a_declared_hierarchy_a_check_refuses_any_other_book():
    session = session_with(DECLARED, *market(), swap("T", 5))
    verdict = check(session, swap("U", 1, "firm/usd/swpas"))
    assert (verdict["allowed"], verdict["status"], "not in the declared" in verdict["reasons"][0]) == (
        False,
        "incomplete",
        True,
    )
    assert (check(session, bond("B", 1))["warnings"], session.risk()["cautions"]) == ([], [])


def test_a_trade_in_an_undeclared_book_counts_above_it_and_leaves_the_books_beside_it_incomplete():
    session = session_with(
        DECLARED, *market(), swap("T", 5), bond("E", 1, "firm/eur"), swap("U", 500, "firm/usd/swpas")
    )
    statuses = {name: node["status"] for name, node in session.risk()["nodes"].items()}
    assert [name for name in statuses if statuses[name] != "ok"] == ["firm/usd/swaps", "firm/usd/swpas"]
    assert (session.limit()["state"], "swpas" in str(session.node("firm/usd/swaps"))) == ("breach", False)
    session.send(swap("U", 500, version=2))
    assert session.node("firm/usd/swaps")["status"] == "ok"


@pytest.mark.parametrize(
    "table",
    [
        limit("x", "dv01", 1, "firm/uds"),
        '[books]\nNY1 = "firm/uds"',
        '[feeds.deals]\nnodes = ["firm/uds"]',
        f'[users.desk]\nrole = "trader"\ntoken_sha256 = "{"0" * 64}"\nnodes = ["firm/uds"]',
    ],
)
def test_the_configuration_may_name_no_node_outside_the_declared_hierarchy(table):
    with pytest.raises(InputError, match=r"'firm/uds' is not in the hierarchy; did you mean 'firm/usd'"):
        settings(DECLARED + table)


@pytest.mark.parametrize(
    "gone",
    [
        swap("U", 1e5, start="2015-02-12", end="2020-02-12"),
        trade("U", mixed.FUTURE | {"month": "2024-03", "lots": 1e5}),
    ],
)
def test_a_check_does_not_allow_a_trade_that_has_matured_or_expired(gone):
    verdict = check(session_with(CURVES + DV01_LIMIT, *market(), swap("T", 5)), gone)
    assert (verdict["allowed"], "expired or matured" in verdict["rejected"][0]["reason"]) == (False, True)
