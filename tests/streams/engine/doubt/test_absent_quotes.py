"""An absent quote makes a node stale where the others no longer pin down a material part of its risk."""

import csv
from datetime import datetime

import pytest

from streams.engine.data_quality import OK
from streams.files.config_file import load_settings
from streams.files.layout import Options
from streams.files.merge import read_files
from streams.files.source import Source
from streams.pipeline.replay import Replay
from tests.support import mixed
from tests.support.doubt import (
    CURVE,
    FIVE,
    ONE,
    RECEIVER,
    SOFR,
    TEN,
    THIRTY,
    TWO,
    check,
    on_firm,
    opening,
    session_with,
)
from tests.support.events import day, swap, tick
from tests.support.processes import ROOT

LONG = swap("L", 100, "firm/long", start="2025-03-12", end="2055-03-12", rate=0.033)
STEEP = dict(zip(SOFR, (0.053, 0.047, 0.04, 0.037, 0.033), strict=True))


def test_a_long_swap_on_the_one_year_quote_alone_is_stale_and_stays_in_breach():
    session = session_with(
        CURVE + on_firm("dv01", "dv01", 170_000), day("2025-02-10"), *map(tick, STEEP, STEEP.values()), LONG
    )
    assert session.states(*(tick(quote, None) for quote in (TWO, FIVE, TEN, THIRTY))) == []
    row = session.limit("dv01")
    assert (row["state"], row["status"], row["utilisation"] < 0.7) == ("breach", "stale", True)
    assert all(quote in row["reasons"][0] for quote in (TWO, FIVE, TEN, THIRTY))


@pytest.mark.parametrize(
    ("absent", "stale"),
    [(THIRTY, ["firm", "firm/long"]), (TEN, ["firm", "firm/a"]), (FIVE, []), (ONE, [])],
)
def test_only_the_nodes_whose_risk_lies_in_the_gap_are_stale(absent, stale):
    session = session_with(
        CURVE, *opening(), RECEIVER, swap("L", 100, "firm/long", end="2055-02-12", rate=0.039)
    )
    session.send(tick(absent, None))
    assert [name for name, node in session.risk()["nodes"].items() if node["status"] != "ok"] == stale


def test_a_small_part_of_a_nodes_risk_is_not_material():
    session = session_with(
        CURVE, *opening(), RECEIVER, swap("L", 0.5, "firm/long", end="2055-02-12"), tick(THIRTY, None)
    )
    assert [session.node(name)["status"] for name in ("firm", "firm/long")] == ["ok", "stale"]


def test_a_bucket_that_takes_up_an_absent_quotes_risk_stays_in_breach_however_large_its_node():
    book = [
        RECEIVER,
        swap("P", -30, "firm/a", end="2055-02-12"),
        swap("big", 6000, "firm/b", end="2027-02-12"),
    ]
    session = session_with(CURVE + on_firm("ten", "delta", 50_000, bucket=TEN), *opening(), *book)
    assert (session.states(tick(THIRTY, None)), session.node("firm")["status"]) == ([], "ok")
    row = session.limit("ten", TEN)
    assert (row["state"], row["status"], row["utilisation"] < 0.5) == ("breach", "stale", True)


def test_a_quote_between_two_near_ones_is_pinned_down():
    config = CURVE.replace(f'"{TEN}"', f'"USD-SOFR.OIS.7Y", "{TEN}"')
    assert (
        session_with(config, *opening(), swap("S", 100, "firm", end="2032-02-12")).node("firm")["status"]
        == "ok"
    )


@pytest.mark.parametrize(
    ("name", "absent"),
    [
        ("swaption", ["SWAPTION.1Y.5Y"]),
        ("cap", ["CAP.5Y.ATM"]),
        ("bermudan", ["OIS.5Y", "OIS.10Y", "OIS.20Y"]),
    ],
)
def test_an_option_on_absent_quotes_is_stale(name, absent):
    session = session_with(mixed.CONFIG, *mixed.market(), mixed.held(name), mixed.held("fra", "firm/b"))
    session.send(*(tick(f"USD-SOFR.{quote}", None) for quote in absent))
    assert [session.node(book)["status"] for book in ("firm/a", "firm/b")] == ["stale", "ok"]


def test_a_check_does_not_allow_a_trade_whose_own_risk_is_not_pinned_down():
    session = session_with(CURVE + on_firm("dv01", "dv01", 5e5), *opening(), RECEIVER, tick(THIRTY, None))
    verdict = check(session, LONG)
    assert (verdict["allowed"], verdict["status"], THIRTY in verdict["reasons"][0]) == (False, "stale", True)
    assert (check(session, swap("S", 1, "firm/a"))["status"], session.node("firm")["status"]) == ("ok", "ok")


@pytest.mark.system  # it starts nothing, but is too long for the quick tier
def test_over_the_treasurys_8070_days_only_those_of_withdrawn_tenors_are_doubted(public_data):
    history = public_data / "treasury/treasury_1990-2022Q1.csv"
    replay = Replay(load_settings(ROOT / "config/treasuries.toml"))
    files = [Source(ROOT / "examples/simulated_bonds.jsonl"), Source(history)]
    step, days, doubted = replay.step, set(), {}

    def watched(**options):
        result = step(**options)
        days.add(result.step.date)
        if result.step.snapshot.issues or (result.hierarchy.status != OK).any():
            reasons = [issue.reason for issue in result.step.snapshot.issues]
            doubted[result.step.date] = {
                *reasons,
                *(why for said in result.hierarchy.reasons.values() for why in said),
            }
        return result

    replay.step = watched
    list(replay.run(read_files(files, Options(settings=replay.settings)), hedge=False))
    with history.open(encoding="utf-8-sig") as file:
        rows = {datetime.strptime(row["Date"], "%m/%d/%Y").date(): row for row in csv.DictReader(file)}  # noqa: DTZ007
    for then, reasons in doubted.items():
        tenor = next(tenor for tenor in ("20", "30") if not rows[then][f"{tenor} Yr"])
        assert reasons == {f"no other quote pins down the risk on UST.PAR.{tenor}Y, which is absent"}, then
    ended = [then for then in doubted if not rows[then]["30 Yr"]]
    assert (len(days), len(doubted), len(ended)) == (8069, 1716, 994)  # the file has one empty row
