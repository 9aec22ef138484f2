"""Steps that the live monitor takes while the next scenario run is still on its way."""

import pytest
from pytest import approx

from streams.engine.pre_trade import PreTradeChecker, read_ticket
from streams.pipeline.scenario_jobs import ScenarioJobs
from tests.support.events import CURVES, RATES, Session, bond, limit, market, swap, tick
from tests.support.history import STRESS, VAR, as_closes, closes

TEN_YEARS = "USD-SOFR.OIS.10Y"
TREASURIES = ["UST.PAR.2Y", "UST.PAR.10Y"]


def started(limits, absent, *trades):
    session = Session(CURVES + VAR + STRESS + limits)
    session.send(*as_closes(closes()), *(e for e in market() if e.get("quote") not in absent), *trades)
    return session


def arrive_before_the_run(session, quotes):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ScenarioJobs, "request", lambda *_, **__: None)
        session.send(*(tick(quote, RATES[quote]) for quote in quotes))
    return session.replay.result


def states(result):
    return [row.state for row in result.table.rows(result.usage)]


@pytest.mark.parametrize(("measure", "bucket"), [("var", None), ("stress", "up")])
def test_a_curve_that_the_last_run_did_not_have_is_not_free_of_risk(measure, bucket):
    limits = limit("b", measure, 1e4, "firm/usd/bonds", bucket=bucket)
    limits += limit("s", measure, 1e9, "firm/usd/swaps", bucket=bucket)
    session = started(limits, TREASURIES, bond("T", 100), swap("A", 100))
    result = arrive_before_the_run(session, TREASURIES)
    assert states(result) == ["unknown", "ok"]
    assert "still being run" in result.scenario_risk.why_not("firm/usd/bonds", measure, bucket)
    assert [result.scenario_risk.is_awaited(measure, f"firm/usd/{n}") for n in ("bonds", "swaps")] == [
        True,
        False,
    ]
    assert states(session.replay.step()) == ["breach", "ok"]


def test_a_quote_that_comes_back_does_not_close_a_breach():
    session = started(limit("v", "var", 5e5), [TEN_YEARS], swap("A", 100))
    assert states(session.replay.result) == ["breach"]
    assert states(arrive_before_the_run(session, [TEN_YEARS])) == ["breach"]
    assert states(session.replay.step()) == ["breach"]


def test_a_check_does_not_pass_a_trade_on_a_curve_that_the_last_run_did_not_have():
    session, checker = started(limit("v", "var", 1e6), TREASURIES, swap("A", 1)), PreTradeChecker()

    def check(trade):
        ticket = read_ticket(session.entries(trade), session.replay.engine.trades)
        return checker.check(session.replay.result, ticket)

    assert check(swap("B", 1)).allowed
    arrive_before_the_run(session, TREASURIES)
    verdict = check(bond("T", 5000))
    assert (verdict.allowed, verdict.rejected, verdict.after[0].state) == (False, [], "unknown")
    assert check(swap("B", 1)).allowed


def test_a_stress_of_an_absent_quote_is_unknown_and_not_zero():
    stress = f'[[stress]]\nid = "ten"\nshift_bp = {{ "{TEN_YEARS}" = 1 }}\n'
    session = Session(CURVES + stress + limit("s", "stress", 1e6))
    session.send(*market(), swap("A", 100), bond("T", 5))
    assert session.node()["stress"]["ten"] == approx(session.node()["delta"][TEN_YEARS], rel=1e-3)
    assert session.states(tick(TEN_YEARS, None)) == ["unknown"]
    assert f"{TEN_YEARS} is absent" in session.node()["unavailable"]["stress.ten"]
    assert session.node("firm/usd/bonds")["stress"]["ten"] == 0
