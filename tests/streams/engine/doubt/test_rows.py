"""Each limit row rests on its own inputs, and leaves a breach once no doubt could put it back."""

import random

import pytest

from tests.support import mixed
from tests.support.doubt import check, on_firm, session_with
from tests.support.events import swap, tick, trade

CONFIG = mixed.CONFIG + "[market]\nstale_after_seconds = 600\n"
EURO = trade("E", mixed.SWAP | {"index": "EUR-ESTR", "notional": 2e6, "rate": 0.021}, "firm/a")


def without_euros(minute):
    fresh = (each for each in mixed.market()[1:] if not each["quote"].startswith("EUR"))
    return [each | {"time": f"2025-02-10T00:{minute}:00Z"} for each in fresh]


def test_a_hedged_dollar_breach_closes_although_a_small_euro_swap_is_stale():
    session = session_with(
        CONFIG + on_firm("dv01", "dv01", 5e4), *mixed.market(), swap("U", 100, "firm/a"), EURO
    )
    assert session.states(*without_euros(20)) == []
    assert session.states(swap("H", -100, "firm/h")) == ["ok"]
    row = session.limit("dv01")
    assert (row["status"], "EUR-ESTR" in row["reasons"][0]) == ("stale", True)


def test_it_closes_too_if_the_euro_quotes_are_withdrawn():
    session = session_with(
        CONFIG + on_firm("dv01", "dv01", 5e4), *mixed.market(), swap("U", 100, "firm/a"), EURO
    )
    session.send(*(tick(f"EUR-ESTR.OIS.{tenor}", None) for tenor in ("5Y", "20Y")))
    assert (session.states(swap("H", -100, "firm/h")), session.limit("dv01")["status"]) == (["ok"], "stale")


def test_it_stays_if_the_euro_swap_could_put_it_back():
    large = EURO | {"instrument": EURO["instrument"] | {"notional": 9.9e7}}
    session = session_with(
        CONFIG + on_firm("dv01", "dv01", 5e4), *mixed.market(), swap("U", 100, "firm/a"), large
    )
    assert session.states(*without_euros(20), swap("H", -100, "firm/h")) == []
    assert 0.9 < session.limit("dv01")["utilisation"] < 0.98
    assert session.states(*(each | {"time": "2025-02-10T00:21:00Z"} for each in mixed.market()[1:])) == [
        "warning"
    ]


def test_a_row_is_stale_only_for_inputs_that_its_own_bucket_rests_on():
    limits = "".join(on_firm(name, name, 1e9) for name in ("dv01", "delta", "vega", "fx_delta"))
    session = session_with(
        CONFIG + limits,
        *mixed.market(),
        EURO,
        mixed.held("swaption"),
        mixed.held("sonia swap"),
        *without_euros(20),
    )
    stale = {(row["id"], row["bucket"]) for row in session.risk()["limits"] if row["status"] == "stale"}
    euros = {("delta", quote) for quote in mixed.QUOTES if quote.startswith("EUR-ESTR")}
    assert stale == {("dv01", None), ("fx_delta", "EUR"), *euros}


def test_a_check_says_that_its_own_trade_rests_on_stale_quotes_and_leaves_room_for_them():
    session = session_with(
        CONFIG + on_firm("dv01", "dv01", 5e4), *mixed.market(), swap("U", 1, "firm/a"), *without_euros(20)
    )
    assert (check(session, swap("V", 1, "firm/a"))["status"], session.limit("dv01")["status"]) == ("ok", "ok")
    verdict = check(session, EURO)
    assert (verdict["allowed"], verdict["status"], verdict["after"][0]["status"]) == (True, "stale", "stale")
    assert "has not ticked" in verdict["reasons"][0]
    verdict = check(session, EURO | {"instrument": EURO["instrument"] | {"notional": 1e8}})
    assert (verdict["allowed"], verdict["blocking"][0]["utilisation"] < 1) == (False, True)


def test_a_confined_check_is_not_told_why_a_limit_above_it_is_stale():
    bad = mixed.held("euribor swap", "firm/secret")
    session = session_with(
        CONFIG + on_firm("dv01", "dv01", 1e6),
        *mixed.market(),
        swap("U", 1, "firm/a"),
        bad,
        *without_euros(20),
    )
    verdict = check(session, swap("V", 1, "firm/a"), nodes=("firm/a",))
    assert (verdict["status"], verdict["reasons"]) == ("stale", ["a limit at firm rests on doubtful data"])


@pytest.mark.parametrize("seed", range(12))
def test_the_room_left_for_stale_quotes_covers_a_revaluation_on_any_within_100_bp(seed):
    rng = random.Random(seed)
    names = rng.sample(
        ["euribor swap", "basis swap", "deposit", "fra", "euribor future", "fx forward", "floor"], 2
    )
    book = [*(mixed.held(name) for name in names), swap("U", rng.uniform(-50, 50), "firm/a")]
    measures = ("dv01", "delta", "basis_delta", "key_rate", "fx_delta", "vega", "gamma", "theta")
    config = CONFIG + "".join(on_firm(name, name, 1e-9) for name in measures)
    stale = session_with(config, *mixed.market(), *book, *without_euros(20)).replay.result.usage
    level, tilt = rng.choice([-0.007, 0.007]), rng.uniform(-0.003, 0.003)
    moved = [
        each | {"value": each["value"] + level + tilt * each["quote"].endswith("20Y")}
        if each.get("quote", "").startswith("EUR") and each["quote"].split(".")[1] in ("OIS", "IRS", "DEPO")
        else each
        for each in mixed.market()
    ]
    true = session_with(config, *moved, *book).replay.result.usage
    for n, (ours, theirs) in enumerate(zip(stale.values, true.values, strict=True)):
        assert abs(ours - theirs) <= stale.trust.margin(n) + 1e-6, n
    assert 0 < min(stale.trust.slack.values()) < 1e5
