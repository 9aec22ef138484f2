import pytest
from rich.console import Console

from streams.cli.render.workflow import print_records
from streams.events.workflow import AskIncrease, DecideIncrease, Refusal
from tests.support.events import CURVES, limit, swap
from tests.support.workflow import WorkflowDriver, at


@pytest.fixture
def driver():
    made = WorkflowDriver(CURVES + limit("usd-dv01", "key_rate", 100_000))
    made.send(*at(0), swap("T", 150))
    return made


def ask(driver, **terms):
    return driver.act(AskIncrease("usd-dv01", by="one", reason="a roll", **terms))


def bounds(driver):
    row = driver.session.limit(bucket="10Y")
    return row["min"], row["max"]


@pytest.mark.parametrize(
    "terms",
    [
        {"size": 150_000},
        {"size": 150_000, "bucket": "10Y"},
        {"size": 200_000},
        {"min": -300_000, "max": 150_000},
    ],
)
def test_a_request_that_adds_nothing_to_an_approved_increase_is_refused(driver, terms):
    driver.raise_limit(200_000)
    with pytest.raises(Refusal, match="within ±200,000 already"):
        ask(driver, **terms)


def test_an_approval_is_refused_if_a_wider_one_came_first(driver):
    asked = ask(driver, size=150_000, bucket="10Y")
    driver.raise_limit(200_000)
    with pytest.raises(Refusal, match="within ±200,000 already"):
        driver.act(DecideIncrease(asked.id, "approve", by="two"))


def test_no_approval_takes_room_from_a_bucket_a_side_or_the_hours_to_come(driver):
    driver.raise_limit(300_000, bucket="10Y", hours=4)
    driver.raise_limit(150_000, hours=8)
    assert bounds(driver) == (-300_000, 300_000)
    driver.raise_limit(None, max=400_000, bucket="10Y", hours=1)
    assert bounds(driver) == (-300_000, 400_000)
    driver.send(*at(61))
    assert bounds(driver) == (-300_000, 300_000)


def test_the_same_bounds_may_be_had_for_longer(driver):
    driver.raise_limit(200_000, hours=1)
    driver.raise_limit(200_000, hours=2)
    assert [held["status"] for held in driver.listed("increases")] == ["approved", "ended"]


def test_the_approver_sees_the_bounds_and_the_exposure_as_they_stand_and_the_record_keeps_them(driver):
    driver.raise_limit(130_000)
    asked = ask(driver, size=200_000)
    driver.send(swap("more", 30))
    row, waiting = driver.session.limit(bucket="10Y"), driver.listed("increases")[0]
    assert (waiting["configured"]["max"], waiting["in_force"]["max"], waiting["exposure"]) == (
        1e5,
        1.3e5,
        row,
    )
    out = Console(width=300, record=True)
    print_records(out, "increases", [waiting])
    assert f"within ±100,000 within ±130,000 within ±200,000 {row['value']:,.0f}," in " ".join(
        out.export_text().split()
    )
    driver.act(DecideIncrease(asked.id, "approve", by="two"))
    driver.send(swap("later", 30))
    assert driver.listed("increases")[0]["exposure"] == row


def test_the_audit_shows_a_limit_on_a_loss_as_one_sided():
    driver = WorkflowDriver(CURVES + limit("usd-dv01", "loss", 100_000))
    driver.send(*at(0))
    driver.raise_limit(200_000)
    added, asked, _ = (entry.text for entry in driver.engine.audit.after(0))
    assert "at most 100,000" in added and "at most 200,000" in asked


def test_an_increase_of_one_side_does_not_prolong_an_earlier_one_of_the_other(driver):
    for terms in ({"max": 500_000, "hours": 0.25}, {"min": -120_000, "hours": 8}):
        driver.act(DecideIncrease(ask(driver, **terms).id, "approve", by="two"))
    driver.send(*at(1))
    assert bounds(driver) == (-120_000, 500_000)
    driver.send(*at(20))
    assert bounds(driver) == (-120_000, 100_000)
