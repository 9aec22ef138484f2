"""Ticks and fixings that are wrong, and the closes and VaR that they must stay out of."""

import json
from collections import defaultdict
from datetime import date

import pytest
from pytest import approx

import streams
from streams.engine.state import State
from streams.files.config_file import load_settings
from streams.files.layout import Options
from streams.files.merge import read_files
from streams.files.source import Source
from streams.pipeline.replay import Replay
from tests.support import markets
from tests.support.doubt import (
    CURVE,
    FIVE,
    RECEIVER,
    SOFR,
    TEN,
    THIRTY,
    TWO,
    on_firm,
    opening,
    quote_of,
    session_with,
)
from tests.support.events import CURVES, Session, day, fixing, market, swap, tick
from tests.support.history import VAR, as_closes, closes
from tests.support.processes import ROOT

SLIP = 0.00407
LOSS = on_firm("stop", "loss", 2e6)


def at(second, date="2025-02-10"):
    return f"{date}T15:{int(second // 60):02}:{second % 60:06.3f}Z"


def opened(config=CURVE + LOSS):
    return session_with(config, *opening("2025-02-07"), RECEIVER, *opening())


def test_a_days_first_tick_is_held_if_no_neighbour_moved():
    session = session_with(CURVE + LOSS, *opening("2025-02-07"), RECEIVER)
    session.send(*(each | {"value": SLIP} if each.get("quote") == TEN else each for each in opening()))
    assert session.node("firm")["pv"] == approx(opened().node("firm")["pv"])
    row, quote = session.limit("stop"), quote_of(session)
    assert (row["status"], row["reasons"]) == ("stale", session.node("firm")["reasons"])
    assert (quote["value"], quote["held"], quote["time"]) == (0.0407, SLIP, "2025-02-07T14:00:00Z")
    session.send(tick(TEN, 0.0408, at(0)))
    assert (quote_of(session)["value"], session.limit("stop")["status"]) == (0.0408, "ok")


def test_a_quotes_very_first_tick_is_judged_against_a_close_that_was_loaded():
    close = {"type": "close", "date": "2025-02-07", "quotes": SOFR}
    slipped = [each | {"value": SLIP} if each.get("quote") == TEN else each for each in opening()]
    node = session_with(CURVE, close, *slipped, RECEIVER).node("firm")
    assert (node["status"], abs(node["pv"]) < 1e6, TEN in node["reasons"][0]) == ("stale", True, True)
    assert session_with(CURVE, close, *opening(shift=-0.01), RECEIVER).node("firm")["status"] == "ok"


def test_a_lone_spike_in_a_daily_file_is_held_and_enters_no_close(tmp_path):
    names = [f"USD-SOFR.OIS.{tenor}" for tenor in ("6M", "1Y", "13M", "14M", "15M", "2Y")]
    history = [
        "date," + ",".join(f"{name} (%)" for name in names),
        "2025-07-02,4.20,4.00,3.97,3.94,3.91,3.70",
        "2025-07-03,4.21,4.01,3.98,3.95,3.92,3.71",
        "2025-07-04,4.22,4.02,5.2,3.96,3.93,3.72",
        "2025-07-07,4.22,4.02,3.99,3.96,3.93,3.72",
    ]
    (tmp_path / "history.csv").write_text("\n".join(history))
    (tmp_path / "trade.jsonl").write_text(
        json.dumps(swap("S", 100, "firm", start="2025-08-08", end="2026-08-08"))
    )
    (config := tmp_path / "config.toml").write_text(f"[curves.USD-SOFR]\nquotes = {json.dumps(names)}\n")
    files = [tmp_path / "history.csv", tmp_path / "trade.jsonl"]
    node = streams.risk(files, config=config, date=date(2025, 7, 4))["nodes"]["firm"]
    assert (node["status"], node["pv"]) == ("stale", approx(26_270, abs=1))
    after = streams.risk(files, config=config)
    assert after["nodes"]["firm"]["status"] == "ok"
    assert after["curves"]["USD-SOFR"]["quotes"][names[2]]["close"] == approx(0.0399)


@pytest.mark.parametrize("order", [1, -1])
def test_a_crash_overnight_is_taken_even_on_a_sparse_curve(order):
    """The Treasury's moves of 2023-03-13."""
    session = session_with(CURVES, *market("2025-02-07"))
    session.send(
        day("2025-02-10"), *[tick("UST.PAR.2Y", 0.042 - 0.0057), tick("UST.PAR.10Y", 0.0435)][::order]
    )
    assert session.risk()["curves"]["UST"]["status"] == "ok"
    assert quote_of(session, "UST.PAR.2Y")["value"] == approx(0.0363)


def test_a_null_tick_does_not_let_a_slip_past():
    session = opened()
    session.send(tick(TEN, None, at(0)), tick(TEN, SLIP, at(5)))
    node = session.node("firm")
    assert (node["status"], abs(node["pv"]) < 1e6, session.limit("stop")["status"]) == (
        "stale",
        True,
        "stale",
    )
    session.send(tick(TEN, 0.0407, at(9)))
    assert (quote_of(session)["value"], session.node("firm")["status"]) == (0.0407, "ok")


@pytest.mark.parametrize(
    ("first", "again"), [(SLIP, SLIP), (SLIP, SLIP + 1e-6), (0.047, 0.047), (0.047, 0.2)]
)
def test_a_slip_is_not_confirmed_by_coming_again_a_millisecond_later(first, again):
    session = opened()
    session.send(tick(TEN, first, at(0)), tick(TEN, again, at(0.001)))
    assert (quote_of(session)["value"], session.node("firm")["status"]) == (0.0407, "stale")


def test_a_slip_that_confirms_itself_gives_absurd_forwards_and_enters_no_close():
    session = opened()
    session.send(tick(TEN, SLIP, at(0)), tick(TEN, SLIP, at(60)))
    assert (quote_of(session)["value"], session.limit("stop")["status"]) == (SLIP, "stale")
    assert f"the forward rate up to {TEN} is absurd" in session.node("firm")["reasons"][0]
    session.send(*opening("2025-02-11"))
    assert (quote_of(session)["value"], quote_of(session)["close"]) == (0.0407, 0.0407)
    assert (session.limit("stop")["value"] < 5000, session.limit("stop")["status"]) == (True, "ok")


@pytest.mark.parametrize(("quote", "value"), [(TEN, SLIP), (THIRTY, 0.0039), (TWO, 0.14), (FIVE, -0.041)])
def test_absurd_forward_rates_are_doubted_even_with_nothing_to_judge_a_tick_by(quote, value):
    slipped = [each | {"value": value} if each.get("quote") == quote else each for each in opening()]
    assert session_with(CURVE, *slipped, RECEIVER).node("firm")["status"] == "stale"


def test_quotes_that_cannot_be_calibrated_enter_no_close():
    session = opened()
    session.send(tick(THIRTY, 0.29, at(0)), tick(THIRTY, 0.29, at(60)), *opening("2025-02-11"))
    assert quote_of(session, THIRTY)["close"] == 0.039


@pytest.mark.parametrize("backs", [[1], [2], [20], [20, 21]])
def test_a_spike_in_a_history_that_is_loaded_is_in_no_var_scenario(backs):
    config = CURVES + VAR.replace("0.95", "0.98")
    spiked = closes()
    for back in backs:
        spiked[list(spiked)[-back]][TEN] *= 10 / 3
    clean, screened = (
        session_with(config, *as_closes(history), *market(), tick(TEN, 0.04, at(0)), swap("A", 100)).node()
        for history in (closes(), spiked)
    )
    assert screened["es"] == approx(clean["es"], rel=0.05)


SEASONED = swap("old", 100, "firm/old", start="2024-06-03", end="2030-06-03")
PAST = [fixing(then, 0.043) for then in markets.fixings(date(2025, 2, 10), years=1)]


@pytest.mark.parametrize("then", ["2024-12-02", "2025-02-07"])
@pytest.mark.parametrize("value", [0.00043, 0.143])
def test_a_fixing_far_from_its_neighbours_makes_only_its_own_trades_stale(then, value):
    session = session_with(CURVE, *PAST, *opening(), SEASONED, RECEIVER)
    session.send(fixing(then, value))
    node = session.node("firm/old")
    assert (node["status"], session.node("firm/a")["status"]) == ("stale", "ok")
    assert f"fixing of {value:g} for {then}" in node["reasons"][0]
    session.send(fixing(then, 0.043))
    assert session.node("firm/old")["status"] == "ok"


def test_the_last_two_fixings_do_not_bear_each_other_out():
    slipped = [fixing(then, 0.00043) for then in ("2025-02-06", "2025-02-07")]
    session = session_with(CURVE, *PAST, *slipped, *opening(), swap("new", 100, "firm", start="2025-02-07"))
    assert session.node("firm")["status"] == "stale"


def test_a_restart_does_not_keep_a_crash_held():
    session, stored = session_with(CURVE, *opening("2025-02-07"), RECEIVER), defaultdict(dict)
    first, *crash = opening(shift=0.008)
    session.send(first, crash.pop(3))
    for table, key, record in session.replay.state.take_changes():
        stored[table].update({key: record} if record else {})
    session = session_with(CURVE, *crash, state=State(stored))
    assert (quote_of(session)["value"], session.node("firm")["status"]) == (0.0487, "ok")


def test_no_published_sofr_or_estr_fixing_is_doubted(public_data):
    config = CURVE + '[files.columns]\nCLOSE = "EUR-ESTR (%)"\n'
    session = Session(config)
    paths = [public_data / "fixings" / name for name in ("sofr_resaved_2018-2025.csv", "ohlc_ESTR.csv")]
    list(session.replay.run(read_files(list(map(Source, paths)), Options(settings=session.replay.settings))))
    session.send(*opening("2026-06-01"))
    context = session.replay.result.step.snapshot.market.context
    assert context.fixings["USD-SOFR"][date(2019, 9, 17).toordinal()] == approx(0.0525)
    assert [context.history(index).largest_slip for index in ("USD-SOFR", "EUR-ESTR")] == [0, 0]


def test_a_snapshot_is_named_for_its_fixings_too():
    session = session_with(CURVE, *PAST, *opening(), SEASONED)
    names = [session.risk()["snapshot"]]
    for value in (0.044, 0.043):
        session.send(fixing("2025-02-03", value))
        names.append(session.risk()["snapshot"])
    assert names[0] == names[2] != names[1]


@pytest.mark.parametrize("name", ["treasury_2023_to_oct.csv", "treasury_1990-2022Q1.csv"])
def test_no_real_move_of_the_treasury_curve_is_held(name, public_data):
    replay = Replay(load_settings(ROOT / "config/treasuries.toml"))
    doubted = []
    for entry in read_files([Source(public_data / "treasury" / name)], Options(settings=replay.settings)):
        if type(entry.item).__name__ == "NewDay" and replay.engine._market._screen.held:
            doubted.append(replay.engine.clock.date)
        replay.engine.apply(entry)
    assert doubted == []
