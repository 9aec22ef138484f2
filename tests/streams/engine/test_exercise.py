"""Expiry and exercise, by event and by default."""

from collections import defaultdict

import pytest

import streams
from streams.engine.state import State
from tests.support import mixed
from tests.support.events import Session, assert_same, day, lines, trade
from tests.support.mixed import BOND, CONFIG, FUTURE, SWAP, exercise, held

EXPIRY = "2025-02-11"
SWAPTION = {"expiry": EXPIRY, "swap": SWAP | {"rate": 0.045}}
IN_THE_MONEY = {
    "swaption": (SWAPTION, SWAPTION["swap"]),
    "bond option": ({"expiry": EXPIRY, "strike": 90.0}, BOND),
    "future option": ({"expiry": EXPIRY, "future": FUTURE | {"price": 97.0}}, FUTURE | {"lots": -100}),
}


def started(*events):
    session = Session(CONFIG + mixed.limit("dv01", 1e9))
    session.send(*mixed.market(), *events)
    return session


def dv01(session):
    return session.node("firm")["dv01"]


@pytest.mark.parametrize("name", IN_THE_MONEY)
def test_an_option_in_the_money_keeps_its_risk_through_expiry(name):
    terms, underlying = IN_THE_MONEY[name]
    session, plain = started(held(name, **terms)), started(trade("U", underlying, "firm/a"))
    for date, alerts in (("2025-02-10", 0), (EXPIRY, 0), ("2025-02-12", 1), ("2025-02-13", 0)):
        outputs = session.send(day(date))
        plain.send(day(date))
        assert dv01(session) == pytest.approx(dv01(plain), rel=0.01)
        assert [output["kind"] for output in outputs] == ["expiry"] * alerts
        assert session.node("firm")["status"] == "ok"


def test_one_out_of_the_money_lapses_and_a_later_move_does_not_revive_it():
    session = started(held("swaption", expiry=EXPIRY, swap=SWAP | {"rate": 0.039}), day(EXPIRY))
    session.send(day("2025-02-12"))
    session.send(*mixed.market("2025-02-13", -0.004))
    assert (dv01(session), session.node("firm")["matured"]) == (0, 1)


def test_an_event_overrules_the_default_and_a_later_version_that_event():
    session = started(held("swaption", **SWAPTION), day("2025-02-12"))
    exercised = dv01(session)
    session.send(exercise("swaption", EXPIRY, False))
    assert dv01(session) == 0
    session.send(exercise("swaption", EXPIRY, True, 2), exercise("swaption", EXPIRY, False, 1))
    assert dv01(session) == pytest.approx(exercised) and exercised < -1e4


def test_an_exercise_may_arrive_before_its_trade():
    events = [held("swaption", **SWAPTION), exercise("swaption", EXPIRY, False)]
    first, second = (started(*order, day("2025-02-12")) for order in (events, events[::-1]))
    assert_same(first.node("firm"), second.node("firm"))
    assert dv01(second) == 0


def test_an_exercise_that_names_no_trade_is_reported_until_its_trade_comes():
    session = started(held("swaption", **SWAPTION))
    rejection, alert = session.send(exercise("swaptoin", EXPIRY, False))
    assert (rejection["type"], rejection["trade"]) == ("rejected", "exercise of swaptoin")
    assert alert["kind"] == "rejected_event" and "no trade has the id 'swaptoin'" in alert["reasons"][0]
    session.send(exercise("swaptoin", EXPIRY, False))
    assert [each["open"] for each in session.risk()["rejected"]] == [True] and not session.replay.is_whole
    stored = defaultdict(dict)
    for table, key, record in session.replay.state.take_changes():
        stored[table][key] = record
    restarted = Session(CONFIG, State(stored))
    restarted.send(held("swaption", "firm/b", **SWAPTION) | {"id": "swaptoin"}, day("2025-02-12"))
    assert restarted.risk()["rejected"] == [] and restarted.replay.is_whole
    assert restarted.node("firm/b")["dv01"] == 0


def test_an_exercise_just_ahead_of_its_trade_makes_no_noise():
    session = started()
    assert session.send(exercise("swaption", EXPIRY), held("swaption", **SWAPTION)) == []
    assert session.risk()["counts"]["rejected"] == 0


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (exercise("repo", EXPIRY), "nothing to exercise"),
        (exercise("swaption", "11 Feb"), "write a real date"),
        ({"type": "exercise", "id": "swaption", "date": EXPIRY, "excercised": False}, "'excercised'"),
    ],
)
def test_a_faulty_exercise_holds_its_book_whichever_comes_first(event, reason, order):
    session = started()
    for each in [held(event["id"]), event][::order]:
        session.send(each)
    assert session.node("firm/a")["status"] == "incomplete"
    assert reason in session.node("firm/a")["reasons"][0]


def test_a_short_bermudan_that_is_exercised_becomes_the_other_side_of_the_swap():
    terms = {"swap": SWAP, "exercise_dates": [EXPIRY], "position": "short"}
    session = started(held("bermudan", **terms), day(EXPIRY), exercise("bermudan", EXPIRY))
    plain = started(trade("U", SWAP | {"side": "pay"}, "firm/a"), day(EXPIRY))
    for measure in ("pv", "delta", "gamma", "vega"):
        assert_same(session.node("firm")[measure], plain.node("firm")[measure])


def test_an_amendment_drops_a_default_ruling():
    session = started(held("swaption", **SWAPTION), day("2025-02-12"))
    session.send(held("swaption", version=2))
    assert session.node("firm")["vega"] > 1000


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (exercise("swaption", "2025-02-10"), "cannot be exercised on 2025-02-10"),
        (exercise("repo", EXPIRY), "nothing to exercise"),
    ],
)
def test_an_impossible_exercise_is_rejected_and_its_book_is_not_headroom(event, reason):
    session = started(held("swaption", **SWAPTION), held("repo"), event)
    assert reason in session.risk()["rejected"][0]["reason"]
    assert session.limit("dv01")["state"] == "unknown"


def test_a_date_that_goes_back_undoes_the_rulings_that_it_passed():
    session = started(held("swaption", expiry=EXPIRY, swap=SWAP | {"rate": 0.039}), day("2025-02-12"))
    assert dv01(session) == 0
    session.send(*mixed.market(EXPIRY, -0.004))
    session.send(day("2025-02-12"))
    assert dv01(session) < -1e4


def test_a_market_long_after_expiry_cannot_rule_on_an_amended_option():
    session = started(held("swaption", **SWAPTION), day("2025-02-12"))
    session.send(*mixed.market("2025-03-03", 0.01))
    session.send(held("swaption", version=2, expiry=EXPIRY, swap=SWAPTION["swap"] | {"notional": 5.1e7}))
    assert session.limit("dv01")["state"] == "unknown"
    assert "send an exercise event" in session.node("firm")["reasons"][0]
    session.send(exercise("swaption", EXPIRY))
    assert dv01(session) < -1e4


def test_old_quotes_do_not_rule_on_expiry():
    session = started(held("swaption", expiry="2025-03-03", swap=SWAP | {"rate": 0.039}), day("2025-03-03"))
    session.send(*mixed.market("2025-03-04", -0.004))
    assert dv01(session) < -1e4


@pytest.mark.parametrize("name", ["swaption", "bermudan"])
def test_to_decline_before_the_last_date_gives_nothing_up(name):
    declined, untouched = started(held(name), exercise(name, "2025-02-10", False)), started(held(name))
    assert_same(declined.node("firm"), untouched.node("firm"))


def test_the_risk_command_rules_on_the_market_at_expiry_not_on_the_last(tmp_path):
    events = [*mixed.market(), held("swaption", **SWAPTION), day(EXPIRY), *mixed.market("2025-03-03", 0.01)]
    (tmp_path / "c.toml").write_text(CONFIG)
    (tmp_path / "e.jsonl").write_bytes(lines(events))
    firm = streams.risk([tmp_path / "e.jsonl"], config=tmp_path / "c.toml")["nodes"]["firm"]
    assert firm["status"] == "ok" and firm["dv01"] < -1e4
