from datetime import UTC, date, datetime

import pytest
from pytest import approx

from streams.events.outputs import as_json
from streams.events.workflow import Acknowledge, AskIncrease, DecideIncrease, DecideProposal, Refusal
from streams.runtime.requests import ReadDay, ReadUtilisation
from tests.support.events import (
    cancel,
    day,
    settings,
    swap,
    tick,
)
from tests.support.workflow import CONFIG, WorkflowDriver, at


@pytest.fixture
def driver():
    made = WorkflowDriver()
    made.send(*at(0), swap("T", 100))
    made.send(swap("small", 1), swap("big", 50))
    return made


def test_an_episode_opens_peaks_is_acknowledged_and_closes(driver):
    (opened,) = driver.listed("breaches")
    assert (opened["cause"]["kind"], [trade["id"] for trade in opened["cause"]["trades"]]) == (
        "trade",
        ["big", "small"],
    )
    assert opened["cause"]["trades"][0]["change"] == approx(driver.session.node()["dv01"] * 50 / 151)
    driver.send(*at(1, -0.004))
    peak = driver.session.limit()["utilisation"]
    driver.send(*at(2))
    driver.act(Acknowledge(opened["id"], by="one", reason="hedging"))
    assert driver.send(*at(30)) == []  # no escalation
    driver.send(cancel("big"))
    (closed,) = driver.listed("breaches")
    assert (closed["peak_utilisation"], closed["peak_time"], closed["closed"]) == (
        peak,
        "2025-02-10T14:01:00Z",
        "2025-02-10T14:30:00Z",
    )
    assert closed["acknowledged"] == {"by": "one", "time": "2025-02-10T14:02:00Z", "reason": "hedging"}
    assert driver.actions == ["limit_added", "breach_opened", "breach_acknowledged", "breach_closed"]


def test_the_market_is_the_cause_if_it_would_have_breached_without_the_trade():
    driver = WorkflowDriver()
    driver.send(*at(0), swap("T", 121))
    driver.send(*at(1, -0.004), swap("tiny", 0.01))
    cause = driver.listed("breaches")[0]["cause"]
    assert (cause["kind"], "USD-SOFR.OIS.10Y" in cause["text"]) == ("market", True)


def test_a_breach_that_is_left_is_escalated_once(driver):
    assert driver.send(*at(14)) == []
    (alert,) = driver.send(*at(15))
    assert (alert["kind"], alert["limit"], alert["state"]) == ("escalation", "usd-dv01", "breach")
    assert driver.send(*at(45)) == []


def test_an_increase_needs_another_person_and_expires_by_itself(driver):
    asked = driver.act(AskIncrease("usd-dv01", size=160_000, hours=1, by="One", reason="a client's roll"))
    assert driver.session.limit()["state"] == "breach"
    with pytest.raises(Refusal, match="nobody approves their own"):
        driver.act(DecideIncrease(asked.id, "approve", by="one"))
    driver.act(DecideIncrease(asked.id, "approve", by="two"))
    assert (driver.session.limit()["state"], driver.session.limit()["max"], driver.proposals) == (
        "ok",
        160_000,
        (),
    )
    assert driver.send(*at(59)) == []
    assert [alert["state"] for alert in driver.send(*at(60))] == ["breach"]
    assert driver.listed("breaches")[0]["cause"]["kind"] == "limit"
    driver.raise_limit(170_000)  # the expired one is not in the way
    assert [held["status"] for held in driver.listed("increases")] == ["approved", "expired"]


def test_an_increase_does_not_outlive_the_limit_that_it_raised(driver):
    driver.raise_limit()
    driver.engine.use_limits(settings(CONFIG.replace("100000", "50000")))
    driver.send()
    assert (driver.session.limit()["max"], driver.listed("increases")[0]["status"]) == (50_000, "ended")
    assert "limit_changed" in driver.actions


def test_an_increase_of_one_bucket_leaves_the_others():
    driver = WorkflowDriver(CONFIG.replace('"dv01"', '"key_rate"'))
    driver.send(*at(0))
    driver.raise_limit(bucket="10Y")
    assert [row["max"] for row in driver.session.risk()["limits"]] == [100_000, 100_000, 150_000, 100_000]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"size": 90_000}, "ask for more room"),
        ({"min": -200_000, "max": 50_000}, "ask for more room"),
        ({}, "either size"),
        ({"size": 2e5, "hours": 200}, "within 168 hours"),
        ({"size": 2e5, "until": datetime(2025, 2, 9, tzinfo=UTC)}, "within 168 hours"),
        ({"size": 2e5, "bucket": "2Y"}, "no bucket"),
        ({"size": 2e5, "reason": " "}, "reason is needed"),
        ({"size": 2e5, "nodes": ("firm/eur",)}, "confined to firm/eur"),
        ({"size": 2e5, "limit": "usd-dv1"}, "usd-dv01"),
    ],
)
def test_a_bad_request_for_an_increase_changes_nothing(driver, terms, message):
    with pytest.raises(Refusal, match=message):
        driver.act(AskIncrease(**{"limit": "usd-dv01", "reason": "why"} | terms))
    assert driver.listed("increases") == []


def test_accepting_orders_but_never_trades_and_the_risk_is_not_hedged_twice(driver):
    (proposal,) = driver.proposals
    order = driver.act(DecideProposal(proposal.id, "accept", by="one"))
    assert (order.trades, driver.session.limit()["state"], driver.proposals) == (
        proposal.trades,
        "breach",
        (),
    )
    with pytest.raises(Refusal, match="one has accepted it already"):
        driver.act(DecideProposal(proposal.id, "dismiss", by="two"))
    driver.send(swap("more", 40))
    (extra,) = driver.proposals
    assert (extra.details["assumes"], extra.cost) == ([order.id], approx(0.25 * 40 * 820, rel=0.1))
    driver.send(*as_json(order.trades))
    driver.send(*as_json(driver.proposals[0].trades))
    assert (driver.listed("orders")[0]["status"], driver.session.limit()["utilisation"]) == (
        "filled",
        approx(0.75, abs=0.015),
    )


def test_an_order_ends_when_the_desk_deals_in_its_own_way_or_not_at_all(driver):
    driver.act(DecideProposal(driver.proposals[0].id, "accept"))
    driver.send(*at(60))
    assert (driver.listed("orders")[0]["status"], len(driver.proposals)) == ("lapsed", 1)
    order = driver.act(DecideProposal(driver.proposals[0].id, "accept"))
    driver.send(as_json(order.trades[0]) | {"id": "the desk's own id"}, swap("more", 10))
    assert (driver.listed("orders")[0]["status"], driver.proposals[0].details["assumes"]) == ("filled", [])


def test_a_dismissed_proposal_stays_away_until_the_risk_changes_materially(driver):
    driver.act(DecideProposal(driver.proposals[0].id, "dismiss", by="one"))
    driver.send(*at(1, 0.0001), swap("tiny", 0.1))
    assert driver.proposals == ()
    driver.send(swap("more", 40))
    assert len(driver.proposals) == 1


def test_everything_survives_a_restart(driver):
    driver.act(Acknowledge(driver.listed("breaches")[0]["id"], by="one", reason="seen"))
    driver.act(DecideProposal(driver.proposals[0].id, "accept", by="one"))
    driver.raise_limit(110_000, hours=1)
    again = WorkflowDriver(stored=driver.stored)
    assert again.send() == []
    assert (as_json(again.workflow.report()), again.actions) == (
        as_json(driver.workflow.report()),
        driver.actions,
    )
    assert (again.session.limit()["max"], again.proposals) == (110_000, ())
    assert again.ask(ReadDay())["peaks"] == driver.ask(ReadDay())["peaks"]
    again.send(*at(61))
    assert again.session.limit()["max"] == 100_000


def test_a_past_days_record_has_its_closing_figures_peaks_and_breaches(driver):
    driver.send(*at(5, -0.004))
    peak = driver.session.limit()["utilisation"]
    driver.send(*at(20), cancel("big"))
    driver.send(*at(21), swap("bad", 1, rate=4))
    driver.send(*at(22), cancel("bad"))
    dv01 = driver.session.node()["dv01"]
    series = driver.ask(ReadUtilisation())["limits"]["usd-dv01"]
    assert (max(filter(None, series)), series[-2]) == (approx(peak, abs=1e-4), None)
    driver.send(day("2025-02-11"), tick("UST.PAR.2Y", 0.043))
    past, today = driver.ask(ReadDay(date(2025, 2, 10))), driver.ask(ReadDay())
    assert (past["final"], past["nodes"]["firm/usd"]["dv01"], len(past["breaches"])) == (True, dv01, 1)
    assert (past["peaks"][0]["utilisation"], past["peaks"][0]["time"]) == (peak, "2025-02-10T14:05:00Z")
    assert (today["final"], today["breaches"], today["peaks"][0]["utilisation"] < 1) == (False, [], True)


def test_filling_one_order_leaves_another_open(driver):
    first = driver.act(DecideProposal(driver.proposals[0].id, "accept"))
    driver.send(swap("more", 100))
    driver.act(DecideProposal(driver.proposals[0].id, "accept"))
    driver.send(*as_json(first.trades))
    assert ([order["status"] for order in driver.listed("orders")], driver.proposals) == (
        ["open", "filled"],
        (),
    )


def test_missing_data_does_not_close_an_episode():
    driver = WorkflowDriver(CONFIG.replace('"dv01"', '"delta"'))
    driver.send(*at(0), swap("T", 150))
    driver.send(tick("USD-SOFR.OIS.10Y", None))
    driver.send(tick("USD-SOFR.OIS.10Y", 0.04))
    assert [held["closed"] for held in driver.listed("breaches")] == [None]


def test_an_expiry_is_the_cause_though_a_helpful_trade_came_with_it(driver):
    driver.raise_limit(160_000, hours=1)
    driver.send(*at(60), swap("good", -1))
    assert driver.listed("breaches")[0]["cause"]["kind"] == "limit"


def test_a_proposal_does_not_outlive_its_rule(driver):
    driver.engine.use_limits(settings(CONFIG.replace("usd/hedges", "usd/macro")))
    driver.send()
    assert {trade.book for trade in driver.proposals[0].trades} == {"firm/usd/macro"}


def test_undoing_a_mistaken_day_keeps_the_peak_and_ends_what_was_agreed_on_it(driver):
    driver.send(cancel("big"))
    peaks = driver.ask(ReadDay())["peaks"]
    driver.send(day("2025-02-11"))
    driver.raise_limit(hours=1)
    driver.send(day("2025-02-10"))
    assert (driver.ask(ReadDay())["peaks"], driver.session.limit()["max"]) == (peaks, 100_000)


def test_a_day_that_ends_while_the_monitor_is_down_keeps_its_last_figures(driver):
    driver.send(*at(1))
    again = WorkflowDriver(stored=driver.stored)
    again.send(day("2025-02-11"))
    assert again.ask(ReadDay(date(2025, 2, 10)))["nodes"]["firm"]["dv01"] == approx(
        driver.session.node()["dv01"]
    )
