"""The downside method on a simulated history, judged by the monitor's VaR, ES and stress once booked."""

import pytest
from pytest import approx

from streams.errors import InputError
from tests.support.events import CURVES, market, swap
from tests.support.hedged_books import SWAPS, book, desk, limit
from tests.support.history import as_closes, closes

BOOK = [swap("A", 200, end="2032-02-12"), swap("B", -30, end="2050-02-14")]
VAR = {"confidence": 0.95, "window": 50}
UP = [{"id": "up", "shift_bp": 100}]


def with_history(limits=(), instruments=SWAPS[1:4], **var):
    return desk(CURVES, [*as_closes(closes()), *market(), *BOOK], instruments, limits, var=VAR | var)


def test_the_least_shortfall_is_what_the_monitor_then_finds_and_no_lot_more_or_less_betters_it():
    session = with_history(instruments=[SWAPS[3]])
    before, proposal = session.node()["es"], session.hedge(method="downside")
    least = book(session, proposal)["es"] + proposal.cost
    assert proposal.details["score_before"] == approx(before)
    assert proposal.details["score_after"] == approx(least, rel=0.002)
    lots = proposal.details["lots"][SWAPS[3]]
    for version, change in enumerate((-2, 2), 1):
        session.send(swap("nudge", change, version=version))
        assert session.node()["es"] + proposal.cost * (lots + change) / lots > least


def test_no_size_is_traded_that_costs_more_than_it_saves():
    session = with_history(instruments=[{"quote": SWAPS[3], "cost_bp": 50}])
    assert session.hedge(method="downside").trades == ()


@pytest.mark.parametrize("order", [1, 2])
def test_a_partial_moment_is_brought_to_nothing_by_no_more_than_it_takes(order):
    session = with_history(confidence=0.98)  # so that ES is the worst of the 50 days
    proposal = session.hedge(method="downside", objective="lpm", order=order, benchmark=-600_000)
    assert proposal.details["score_after"] < 0.001 * proposal.details["score_before"]
    assert book(session, proposal)["es"] + proposal.cost == approx(600_000, rel=0.02)


def test_the_best_return_takes_as_much_shortfall_as_its_cap_allows():
    session, view = with_history(), dict.fromkeys(SWAPS, -30)
    proposal = session.hedge(method="downside", objective="best-return", view=view, max_es=3e6)
    assert proposal.details["score_after"] > 0
    assert book(session, proposal)["es"] + proposal.cost == approx(3e6, rel=0.005)


@pytest.mark.parametrize("measure", ["var", "es"])
@pytest.mark.parametrize("method", ["historical", "scaled", "covariance", "monte-carlo"])
def test_least_cost_brings_a_tail_limit_just_under_its_aim(measure, method):
    session = with_history([limit(measure, 500_000)], method=method, paths=256)
    proposal = session.hedge(method="downside", objective="least-cost")
    assert (proposal.before[0].state, proposal.after[0].state) == ("breach", "ok")
    assert 0.7 * 500_000 < book(session, proposal)[measure] < 0.755 * 500_000


def test_a_key_rate_objective_keeps_within_a_limit_on_var():
    session = with_history([limit("var", 2e6)])
    proposal = session.hedge(objective="best-return", view=dict.fromkeys(SWAPS, -30), max_gross=2e9)
    assert book(session, proposal)["var"] == approx(1.5e6, rel=0.02)


@pytest.mark.parametrize("keys", [{}, {"objective": "least-cost"}])
def test_a_stress_limit_is_answered_without_any_history(keys):
    session = desk(CURVES, [*market(), *BOOK], SWAPS, [limit("stress", 2e6)], stress=UP)
    proposal = session.hedge(method="downside", **keys)
    assert proposal.details["objective"] == "least-cost"
    assert book(session, proposal)["stress"]["up"] == approx(-1.5e6, rel=0.02)


@pytest.mark.parametrize(
    ("keys", "message"), [({}, "no scenarios to hedge over"), ({"objective": "best-return"}, "needs a cap")]
)
def test_without_scenarios_or_a_cap_it_says_what_is_missing(keys, message):
    with pytest.raises(InputError, match=message):
        desk(CURVES, [*market(), *BOOK], SWAPS).hedge(method="downside", **keys)


@pytest.mark.parametrize("measure", ["var", "es"])
def test_control_keeps_to_a_limit_on_a_tail(measure):
    session = with_history([limit(measure, 150_000)])
    proposal = session.hedge(method="control")
    assert (proposal.before[0].state, proposal.after[0].state) == ("breach", "ok")
    assert book(session, proposal)[measure] < 0.8 * 150_000
