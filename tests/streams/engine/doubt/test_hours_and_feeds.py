"""What grows old, and when: quotes within their trading hours, and feeds between heartbeats."""

import pytest

from streams import InputError
from tests.support import mixed
from tests.support.doubt import (
    CURVE,
    RECEIVER,
    TEN,
    check,
    session_with,
    ticks,
)
from tests.support.events import CURVES, bond, day, limit, market, settings, swap, tick

NEW_YORK = 'hours = "08:00-17:00"\ntimezone = "America/New_York"\nstale_after_seconds = 900\n'


def beat(time, feed="deals"):
    return {"type": "heartbeat", "feed": feed, "time": time}


def at(session, time):
    session.send(day(time[:10]) | {"time": time})
    curve = session.risk()["curves"]["USD-SOFR"]
    return session.node("firm")["status"], curve["closed"]


def test_a_closed_market_is_not_stale_but_one_that_fails_to_open_is():
    session = session_with(CURVE + NEW_YORK, day("2025-02-14"), *ticks("2025-02-14T21:55:00Z"), RECEIVER)
    assert at(session, "2025-02-14T21:59:00Z") == ("ok", False)
    assert at(session, "2025-02-15T15:00:00Z") == ("ok", True)
    assert at(session, "2025-02-17T15:00:00Z") == ("ok", True)  # Presidents' Day
    assert at(session, "2025-02-18T13:09:00Z") == ("ok", False)
    assert at(session, "2025-02-18T13:11:00Z") == ("stale", False)


def test_a_quote_that_stopped_before_the_close_is_stale_overnight():
    session = session_with(CURVE + NEW_YORK, day("2025-02-14"), *ticks("2025-02-14T21:00:00Z"), RECEIVER)
    assert at(session, "2025-02-15T15:00:00Z") == ("stale", True)


def test_a_session_that_runs_past_midnight_belongs_to_the_day_on_which_it_ends():
    config = CURVE + 'hours = "22:00-21:00"\nstale_after_seconds = 900\n'
    session = session_with(config, day("2025-02-07"), *ticks("2025-02-07T20:59:00Z"), RECEIVER)
    assert [at(session, time) for time in ("2025-02-07T23:00:00Z", "2025-02-09T22:30:00Z")] == [
        ("ok", True),
        ("stale", False),
    ]


def test_a_surface_has_an_age_of_its_own():
    config = mixed.CONFIG.replace("[vols.USD-SOFR]", "[vols.USD-SOFR]\nstale_after_seconds = 86400")
    session = session_with(
        config + "[market]\nstale_after_seconds = 60", *mixed.market(), mixed.held("swaption")
    )
    fresh = [each for each in mixed.market() if "SOFR.OIS" in each.get("quote", "")]
    session.send(*(each | {"time": "2025-02-10T12:00:00Z"} for each in fresh))
    assert session.node("firm")["status"] == "ok"
    session.send(day("2025-02-11"), *(each | {"time": "2025-02-11T12:00:00Z"} for each in fresh))
    assert "SWAPTION" in session.node("firm")["reasons"][0]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ('hours = "8-5"', "curves.USD-SOFR: hours '8-5' cannot be read"),
        ('hours = "08:00-17:00"\ntimezone = "NY"', "curves.USD-SOFR: timezone 'NY' is unknown"),
        ('timezone = "UTC"', "add them"),
        ('[feeds.deals]\nnodes = ["firm//a"]', "feeds.deals: 'firm//a' has an empty"),
    ],
)
def test_faulty_hours_and_feeds_are_refused(keys, said):
    with pytest.raises(InputError, match=said):
        settings(CURVE + keys)


FEED = (
    CURVES
    + '[feeds.deals]\nnodes = ["firm/usd"]\n'
    + limit("usd", "dv01", 1e6)
    + limit("other", "dv01", 1e6, "firm/other")
)
BOOKS = [*market(), swap("T", 10), bond("B", 1, "firm/other")]


def test_a_silent_feed_leaves_its_own_nodes_incomplete_and_is_alerted():
    session = session_with(FEED, *BOOKS, workflow=True)
    assert (session.limit("usd")["state"], session.risk()["feeds"]["deals"]["time"]) == ("unknown", None)
    session.send(beat("2025-02-10T14:00:00Z"), tick(TEN, 0.04, "2025-02-10T14:00:45Z"))
    assert session.risk()["feeds"] == {
        "deals": {"status": "ok", "nodes": ["firm/usd"], "time": "2025-02-10T14:00:00Z", "age_seconds": 45}
    }
    alerts = session.send(tick(TEN, 0.04, "2025-02-10T14:01:01Z"))
    assert [(alert["kind"], alert["state"]) for alert in alerts] == [
        ("monitor", "unknown"),
        ("limit", "unknown"),
    ]
    statuses = [session.node(name)["status"] for name in ("firm", "firm/usd/swaps", "firm/other")]
    assert statuses == ["incomplete", "incomplete", "ok"]
    assert (
        "deals has sent no heartbeat since 2025-02-10T14:00:00Z" in check(session, swap("U", 1))["reasons"][0]
    )
    assert session.states(beat("2025-02-10T14:01:02Z")) == ["ok"]


def test_a_feed_is_not_silent_outside_its_hours():
    config = FEED.replace("[feeds.deals]", '[feeds.deals]\nhours = "08:00-17:00"')
    session = session_with(
        config, *BOOKS, beat("2025-02-10T16:59:30Z"), tick(TEN, 0.04, "2025-02-10T22:00:00Z"), workflow=True
    )
    assert (session.risk()["feeds"]["deals"]["status"], session.node()["status"]) == ("closed", "ok")


def test_files_need_no_heartbeats():
    assert session_with(FEED, *BOOKS).node()["status"] == "ok"


def test_a_heartbeat_of_no_declared_feed_is_rejected_and_holds_no_book():
    session = session_with(FEED, *BOOKS, beat("2025-02-10T14:00:00Z", "deal"))
    assert "did you mean 'deals'" in session.risk()["rejected"][0]["reason"]
    assert session.node()["status"] == "ok"
