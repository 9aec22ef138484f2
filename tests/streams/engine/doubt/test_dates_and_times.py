"""Dates and time stamps that are wrong, and clocks that jump."""

from collections import defaultdict
from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from streams.engine.state import State
from streams.events.outputs import as_json
from tests.support.doubt import (
    CURVE,
    FIVE,
    ONE,
    RECEIVER,
    SOFR,
    TEN,
    on_firm,
    opening,
    quote_of,
    session_with,
    ticks,
)
from tests.support.events import Session, day, fixing, lines, swap, tick

STOP, DV01 = on_firm("stop", "loss", 2e6), on_firm("dv01", "dv01", 70_000)


def breaches(session):
    return as_json(session.replay.pipeline.workflow.breaches.recent())


def restarted(session, config, stored):
    for table, key, record in session.replay.state.take_changes():
        stored[table].pop(key, None) if record is None else stored[table].update({key: record})
    return Session(config, State({table: dict(rows) for table, rows in stored.items()}), workflow=True)


def test_a_tick_stamped_a_day_ahead_does_not_make_the_next_ones_late():
    config = f'clock = "events"\n[curves.USD-SOFR]\nquotes = ["{TEN}"]\n' + on_firm("loss", "loss", 1e6)
    session = session_with(
        config, day("2025-02-07"), swap("S", 100, "firm"), tick(TEN, 0.04, "2025-02-07T20:00:00Z")
    )
    session.send(
        day("2025-02-10"), tick(TEN, 0.04, "2025-02-10T14:00:00Z"), tick(TEN, 0.0401, "2025-02-11T14:01:00Z")
    )
    assert session.limit("loss")["status"] == "stale"
    session.send(*(tick(TEN, 0.04 + n / 1000, f"2025-02-10T14:{n}0:00Z") for n in range(1, 5)))
    row, risk = session.limit("loss"), session.risk()
    assert (row["value"], row["state"], row["status"]) == (approx(3_214_778, abs=1), "breach", "ok")
    assert (risk["time"], risk["counts"]["ticks_late"]) == ("2025-02-10T14:40:00Z", 0)


def test_ticks_that_come_before_their_day_event_enter_no_earlier_close():
    clean, late = (session_with(CURVE + STOP, *opening("2025-02-07"), RECEIVER) for _ in range(2))
    first, *moved = opening(shift=0.004)
    clean.send(first, *moved)
    late.send(*moved)
    assert "send a day event" in late.node("firm")["reasons"][0]
    late.send(first)
    assert (late.limit("stop")["value"], late.limit("stop")["status"]) == (approx(3_190_276, abs=1), "ok")
    for session in (clean, late):
        session.send(day("2025-02-11"))
    assert late.replay.result.step.close_history.closes == clean.replay.result.step.close_history.closes


def test_a_trade_stamped_ahead_does_not_age_the_quotes_for_good():
    session = session_with(CURVE + "[market]\nstale_after_seconds = 600", *opening())
    session.send(RECEIVER | {"time": "2025-02-20T14:00:00Z"}, tick(TEN, 0.0408, "2025-02-10T14:01:00Z"))
    assert (session.risk()["time"], session.node("firm")["status"]) == ("2025-02-10T14:01:00Z", "ok")


def test_a_stamp_hours_ahead_is_taken_back_by_three_ticks_in_a_row_but_not_by_late_ones():
    session = session_with(CURVE, *opening(), tick(TEN, 0.0408, "2025-02-10T19:01:00Z"))
    session.send(*(tick(TEN, 0.04, f"2025-02-10T14:{minute}:00Z") for minute in (30, 20, 10)))
    assert quote_of(session)["value"] == 0.0408
    session.send(*(tick(TEN, 0.041, f"2025-02-10T14:{minute}:00Z") for minute in (31, 32)))
    assert (quote_of(session)["value"], session.risk()["time"]) == (0.041, "2025-02-10T14:32:00Z")


@pytest.mark.parametrize(
    ("ahead", "status"), [(["19:01:00", "19:01:01"], "ok"), (["14:29:00", "14:29:01"], "stale")]
)
def test_ticks_behind_stamps_that_are_ahead_are_taken_or_doubted_through_a_restart(ahead, status):
    session, stored = (
        session_with(CURVE + STOP, *opening("2025-02-07"), RECEIVER, *opening()),
        defaultdict(dict),
    )
    session.send(
        *(tick(quote, SOFR[quote], f"2025-02-10T{at}Z") for quote, at in zip((TEN, FIVE), ahead, strict=True))
    )
    for minute in range(1, 5):
        session = restarted(session, CURVE + STOP, stored)
        session.send(*ticks(f"2025-02-10T14:0{minute}:30Z", minute / 1000))
    row = session.limit("stop")
    assert (row["status"], row["value"] == approx(3_190_276, abs=1)) == (status, status == "ok")


@pytest.mark.parametrize(
    "slip",
    [[], [day("2052-02-10")], [*opening(), day("2025-02-07")]],
    ids=["lost", "mistyped", "an old one again"],
)
def test_a_day_has_its_close_whatever_became_of_its_day_event(slip):
    days = [*ticks("2025-02-10T20:00:00Z", -0.004), *opening("2025-02-11")]
    clean, slipped = (
        session_with(CURVE + STOP, *opening("2025-02-07"), RECEIVER, *first, *days, workflow=True).limit(
            "stop"
        )
        for first in ([day("2025-02-10")], slip)
    )
    assert (slipped["value"], slipped["state"], slipped["status"]) == (approx(clean["value"]), "breach", "ok")


def test_a_second_wrong_date_does_not_end_the_doubt_about_the_first():
    session = session_with(CURVE + DV01, *opening(), RECEIVER, *opening("2052-02-10"), workflow=True)
    assert (session.states(*opening("2035-12-10")), session.node("firm")["status"]) == ([], "stale")
    session = losing()
    before = session.limit("stop")["value"]
    session.send(
        day("2025-01-10"), *ticks(shift=0.004), day("2025-02-01"), day("2025-02-10"), *ticks(shift=0.004)
    )
    assert session.limit("stop")["value"] == approx(before)


@pytest.mark.parametrize("at_the_close", [[tick(TEN, None)], [tick(ONE, 0.043, "2025-02-07T20:00:00Z")]])
def test_a_loss_is_stale_if_its_quotes_were_absent_or_old_at_the_close_until_that_is_corrected(at_the_close):
    config = CURVE + "stale_after_seconds = 600\n" + STOP
    session = session_with(config, *opening("2025-02-07"), RECEIVER, *at_the_close, *opening())
    assert session.limit("stop")["reasons"][0].startswith(f"{TEN} was old or absent at the last close")
    session.send({"type": "close", "date": "2025-02-07", "quotes": SOFR})
    assert session.limit("stop")["status"] == "ok"


def test_a_fixing_stamped_a_day_ahead_can_still_be_corrected():
    session = session_with(CURVE, *opening(), fixing("2025-02-07", 0.04) | {"time": "2025-02-11T14:00:00Z"})
    session.send(fixing("2025-02-07", 0.043) | {"time": "2025-02-10T14:05:00Z"})
    assert list(session.replay.result.step.snapshot.market.fixings["USD-SOFR"].values()) == [0.043]


@pytest.mark.parametrize("wrong", ["2052-02-10", "2026-02-10"])
def test_live_a_date_far_ahead_is_alerted_and_keeps_the_breach_until_it_is_put_back(wrong):
    session = session_with(CURVE + DV01, *opening(), RECEIVER, workflow=True)
    (alert,) = (output for output in session.send(*opening(wrong)) if output["kind"] != "escalation")
    assert (alert["kind"], f"leapt from 2025-02-10 to {wrong}" in alert["reasons"][0]) == ("monitor", True)
    session = restarted(session, CURVE + DV01, defaultdict(dict))
    assert session.send(day(wrong)) == []
    assert (session.node("firm")["status"] != "ok", session.limit("dv01")["state"]) == (True, "breach")
    assert session.states(day("2025-02-10"), *ticks("2025-02-10T14:05:00Z")) == []
    assert (session.node("firm")["status"], [each["closed"] for each in breaches(session)]) == ("ok", [None])


@pytest.mark.parametrize("confirmation", [[day("2052-02-10") | {"confirmed": True}], opening("2052-02-12")])
def test_a_leap_is_confirmed_by_saying_so_or_by_the_next_day(confirmation):
    session = session_with(CURVE + DV01, *opening(), RECEIVER, *opening("2052-02-10"), workflow=True)
    assert session.node("firm")["status"] == "stale"
    assert session.states(*confirmation) == ["ok"]
    assert (session.node("firm")["status"], session.risk()["cautions"]) == ("ok", [])


def test_risk_only_notes_a_leap_since_files_may_have_gaps(tmp_path, in_process):
    (tmp_path / "config.toml").write_text(CURVE + DV01)
    (tmp_path / "events.jsonl").write_bytes(lines([*opening(), RECEIVER, *opening("2052-02-10")]))
    for command in ("risk", "replay"):
        ran = in_process(command, tmp_path / "events.jsonl", "-c", tmp_path / "config.toml")
        assert (ran.returncode, "leapt from 2025-02-10 to 2052-02-10" in ran.stdout) == (0, True)


def losing():
    days = [
        *opening("2025-01-10", 0.003),
        RECEIVER,
        *opening("2025-02-06", 0.001),
        *opening("2025-02-07"),
        *opening(),
    ]
    return session_with(CURVE + STOP, *days, *ticks("2025-02-10T15:00:00Z", 0.004), workflow=True)


@pytest.mark.parametrize("wrong", ["2025-01-10", "2025-02-07", "2024-02-10"])
@pytest.mark.parametrize("meanwhile", [[], ticks(shift=0.0041)])
def test_a_date_mistyped_back_leaves_the_close_the_loss_and_the_breach_as_they_were(wrong, meanwhile):
    session = losing()
    before, closes, (breach,) = (
        session.limit("stop"),
        session.replay.result.step.close_history.closes,
        breaches(session),
    )
    assert session.states(day(wrong), *meanwhile) == []
    assert session.node("firm")["status"] == "stale"
    session = restarted(session, CURVE + STOP, defaultdict(dict))
    assert session.states(day("2025-02-10"), *(meanwhile and ticks("2025-02-10T15:10:00Z", 0.004))) == []
    assert (session.limit("stop"), before["value"]) == (
        before | {"value": approx(before["value"]), "utilisation": approx(before["utilisation"])},
        approx(3_190_276, abs=1),
    )
    assert session.replay.result.step.close_history.closes == closes
    assert [(each["id"], each["opened"], each["closed"]) for each in breaches(session)] == [
        (breach["id"], breach["opened"], None)
    ]


def test_a_slip_in_place_of_the_next_day_still_closes_the_day_that_was_left():
    clean, slipped = losing(), losing()
    dealt = swap("U", 30, "firm/a", start="2025-03-12", rate=0.05)
    clean.send(day("2025-02-11"), dealt, *ticks("2025-02-11T14:00:00Z", 0.0045))
    slipped.send(day("2025-01-11"), dealt, *ticks(shift=0.0044), *opening("2025-02-11", 0.0045))
    assert slipped.node("firm")["pnl"] == {key: approx(x) for key, x in clean.node("firm")["pnl"].items()}
    assert slipped.node("firm")["status"] == "ok"


@pytest.mark.parametrize(
    ("days_without_a_fixing", "state"), [(["2025-02-11"], "ok"), (["2025-02-12"], "unknown")]
)
def test_a_loss_breach_does_not_outlive_its_day_for_want_of_a_fixing(days_without_a_fixing, state):
    seasoned = swap("T", 100, "firm/a", start="2025-02-06")
    events = [
        fixing("2025-02-06"),
        *opening("2025-02-07"),
        seasoned,
        fixing("2025-02-07"),
        *opening(shift=0.004),
    ]
    session = session_with(CURVE + STOP, *events, workflow=True)
    assert session.limit("stop")["state"] == "breach"
    session.send(*opening(*days_without_a_fixing, 0.004))
    assert (session.limit("stop")["state"], session.limit("stop")["status"] != "ok") == (state, True)
    assert breaches(session)[0]["closed"] is not None


class OnTheWall:
    def __init__(self, config=CURVE + DV01):
        self.session, self.start = (
            Session(config, wall_clock=True, workflow=True),
            datetime(2025, 2, 10, 14, tzinfo=UTC),
        )

    def at(self, minutes, *events):
        self.session.replay.engine.read_wall(self.start + timedelta(minutes=minutes))
        self.session.send(*events)
        return self.session.node("firm")["status"]


@pytest.mark.parametrize("ahead", [120, 24 * 60, 400 * 24 * 60])
def test_quotes_go_on_ageing_after_the_machines_clock_jumps_ahead_and_is_put_back(ahead):
    wall = OnTheWall()
    assert wall.at(0, *ticks(), RECEIVER) == "ok"
    wall.at(ahead, *ticks())
    wall.at(ahead + 1)
    assert wall.session.limit("dv01")["state"] == "breach"
    assert (wall.at(2), wall.session.risk()["date"], wall.at(15), wall.at(17)) == (
        "ok",
        "2025-02-10",
        "ok",
        "stale",
    )
    assert wall.at(18, *ticks("2025-02-10T14:18:00Z")) == "ok"


@pytest.mark.parametrize("days", [1, 3, 400])
def test_a_machines_clock_that_jumps_back_and_returns_leaves_the_close_and_the_breach(days):
    wall, tomorrow = OnTheWall(CURVE + STOP), 24 * 60
    wall.at(0, *ticks(), RECEIVER)
    wall.at(599)
    wall.at(600)
    wall.at(tomorrow, *ticks(shift=0.004))
    before = wall.session.limit("stop")
    assert wall.at(tomorrow - days * 24 * 60, *ticks(shift=0.004)) == "stale"
    assert wall.at(tomorrow + 1, *ticks(shift=0.004)) == "ok"
    assert (before["state"], wall.session.limit("stop")["value"]) == ("breach", approx(before["value"]))
    assert (
        [each["closed"] for each in breaches(wall.session)],
        len(wall.session.replay.result.step.close_history.closes),
    ) == ([None], 1)


def test_under_the_wall_clock_a_stamp_minutes_ahead_makes_no_tick_late():
    wall = OnTheWall()
    wall.at(0, *ticks(), RECEIVER, tick(TEN, 0.0408, "2025-02-10T14:04:00Z"))
    wall.at(1, tick(TEN, 0.041, "2025-02-10T14:01:00Z"), tick(TEN, 0.04, "2025-02-10T14:00:30Z"))
    assert quote_of(wall.session)["value"] == 0.041
