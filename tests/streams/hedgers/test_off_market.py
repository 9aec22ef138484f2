import pytest

from streams.events.outputs import as_json
from streams.events.workflow import DecideProposal, Refusal
from tests.support import mixed
from tests.support.events import CURVES, DV01_LIMIT, HEDGES, Session, bond, limit, market, swap, tick
from tests.support.workflow import WorkflowDriver, at

CONFIG = CURVES + "[market]\nstale_after_seconds = 300\n" + DV01_LIMIT + HEDGES


def only(curve, minute):
    return [event for event in at(minute)[1:] if event["quote"].startswith(curve)]


def rates(holder):
    return [round(trade.instrument.rate, 4) for trade in holder.trades]


@pytest.fixture
def driver():
    made = WorkflowDriver(CONFIG)
    made.send(*at(0), swap("T", 250))
    return made


def test_no_order_goes_out_at_the_old_rate_when_the_feed_returns_30_bp_away(driver):
    (made,) = driver.proposals
    driver.send(*only("UST", 10))
    (marked,) = driver.proposals
    assert (made.status, marked.id, marked.status) == ("ok", made.id, "stale")
    assert "has not ticked" in marked.reasons[0] and {row.status for row in marked.after} == {"stale"}
    with pytest.raises(Refusal, match=r"doubtful quotes .*has not ticked"):
        driver.act(DecideProposal(made.id, "accept"))
    driver.send(*at(11, 0.003))
    with pytest.raises(Refusal, match=r"off market.*from 0\.04 to 0\.043"):
        driver.act(DecideProposal(made.id, "accept"))
    assert (driver.listed("orders"), driver.proposals[0].status) == ([], "ok")
    assert set(rates(driver.act(DecideProposal(driver.proposals[0].id, "accept")))) == {0.043}


def test_ticks_that_come_in_just_ahead_of_the_acceptance_count(driver):
    for entry in driver.session.entries(*at(1, 0.003)):
        driver.engine.apply(entry)
    with pytest.raises(Refusal, match="off market"):
        driver.act(DecideProposal(driver.proposals[0].id, "accept"))


def test_one_made_on_stale_quotes_is_made_again_when_they_return_unchanged():
    driver = WorkflowDriver(CONFIG)
    driver.send(*at(0))
    driver.send(*only("UST", 10), swap("T", 250))
    (first,) = driver.proposals
    driver.send(*only("USD", 10))
    (second,) = driver.proposals
    assert (first.status, second.status, second.reasons, second.id != first.id) == ("stale", "ok", (), True)


def test_a_doubt_about_another_curve_marks_it_for_as_long_as_it_lasts_and_refuses_nothing(driver):
    driver.send(bond("B", 0.1))
    (made,) = driver.proposals
    driver.send(*only("USD", 10))
    (marked,) = driver.proposals
    driver.send(*only("UST", 10))
    assert (marked.id, marked.status, driver.proposals) == (made.id, "stale", (made,))
    driver.send(*only("USD", 20))
    assert driver.act(DecideProposal(made.id, "accept")).trades == made.trades


def test_it_outlasts_noise_and_moves_in_quotes_that_it_is_not_priced_on(driver):
    (made,) = driver.proposals
    for minute, shift in enumerate([0.0001, -0.00015, 0.0004, -0.0004], 1):
        driver.send(*at(minute, shift))
    driver.send(tick("USD-SOFR.OIS.30Y", 0.042), tick("UST.PAR.10Y", 0.048))
    assert driver.act(DecideProposal(made.id, "accept")).trades == made.trades


def test_it_is_repriced_after_a_restart_too_unless_it_was_dismissed(driver):
    again = WorkflowDriver(CONFIG, driver.stored)
    again.send(*at(1, 0.0005))
    assert set(rates(again.proposals[0])) == {0.0405}
    again.act(DecideProposal(again.proposals[0].id, "dismiss"))
    again.send(*at(2, 0.001))
    assert again.proposals == ()


def test_an_option_is_repriced_when_its_volatility_moves():
    quoted = next(event for event in mixed.market() if event.get("quote", "").startswith("USD-SOFR.SWAPTION"))
    rule = f'[[hedges]]\nnode = "firm"\nbook = "firm/hedges"\ninstruments = ["{quoted["quote"]}"]\n'
    session = Session(mixed.CONFIG + limit("hedged", "vega", 100, "firm") + rule)
    session.send(*mixed.market(), mixed.held("swaption"))
    (first,) = session.risk()["proposals"]
    session.send(tick(quoted["quote"], quoted["value"] + 0.0005))
    (second,) = session.risk()["proposals"]
    assert [held["quotes"][quoted["quote"]] for held in (first, second)] == [
        quoted["value"],
        quoted["value"] + 0.0005,
    ]


def test_it_says_that_it_aims_a_margin_below_the_warning_level():
    session = Session(CONFIG)
    session.send(*market(), swap("T", 150))
    proposal = as_json(session.hedge())
    assert proposal["after"][0]["utilisation"] <= 0.75 and "a margin below" in proposal["details"]["why"]
