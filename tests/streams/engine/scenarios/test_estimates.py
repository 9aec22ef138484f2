"""While no scenario run comes: new trades are revalued in full, and no breach hangs on an estimate."""

from contextlib import contextmanager

import pytest
from pytest import approx

from streams.pipeline.scenario_jobs import ScenarioJobs
from tests.support import mixed
from tests.support.doubt import check, on_firm, session_with
from tests.support.events import cancel, swap
from tests.support.history import STRESS, VAR, as_closes, mixed_closes

CONFIG = mixed.CONFIG + VAR + STRESS
TAILS = on_firm("var", "var", 1e9) + on_firm("es", "es", 1e9) + on_firm("stress", "stress", 1e9)


def started(limits, *trades):
    return session_with(
        CONFIG + limits, *as_closes(mixed_closes()), *mixed.market(), swap("A", 10, "firm/a"), *trades
    )


@contextmanager
def no_runs():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ScenarioJobs, "request", lambda *_, **__: None)
        yield


def rows(session):
    return session.replay.result.table.rows(session.replay.result.usage)


def values(session):
    return [row.value for row in rows(session)]


@pytest.mark.parametrize("name", ["swaption", "bermudan", "cap", "bond option", "fx forward", "bond future"])
def test_a_booking_an_amendment_and_a_cancel_count_as_the_check_and_the_next_run_have_them(name):
    session = started(TAILS)
    for event in (mixed.held(name), mixed.held(name, "firm/b", 2), mixed.held("floor"), cancel(name, 3)):
        checked = [row["value"] for row in check(session, event)["after"]]
        with no_runs():
            session.send(event)
        assert values(session) == approx(checked, rel=1e-9)
        assert {row.status for row in rows(session)} == {"ok"}
    session.replay.step()
    assert values(session) == approx(checked, rel=1e-9)


def test_a_short_straddle_breaches_at_once():
    session = started(on_firm("down", "stress", 1e6, bucket="down"))
    terms = mixed.INSTRUMENTS["swaption"]["swap"] | {"notional": 5e8}
    legs = [
        mixed.held("swaption", position="short", swap=terms | {"side": side}) | {"id": side}
        for side in ("pay", "receive")
    ]
    with no_runs():
        assert session.states(*legs) == ["breach"]


def test_more_options_than_a_step_can_revalue_leave_the_figure_unknown_until_the_run():
    session = started(on_firm("var", "var", 1e9))
    with no_runs():
        assert session.states(*(mixed.held("bermudan") | {"id": f"B{n}"} for n in range(5))) == []
    assert [(row.state, row.status) for row in rows(session)] == [("unknown", "incomplete")]
    session.replay.step()
    assert [(row.state, row.status) for row in rows(session)] == [("ok", "ok")]


@pytest.mark.parametrize("shift", [-0.004, -0.002, 0.002, 0.004])
@pytest.mark.parametrize("position", ["long", "short"])
def test_no_breach_opens_or_closes_on_an_estimate_that_the_run_contradicts(shift, position):
    option, moved = mixed.held("swaption", position=position), mixed.market(shift=shift)[1:]
    session = started(on_firm("up", "stress", 1e9, bucket="up"), option)
    (before,) = values(session)
    with no_runs():
        session.send(*moved)
    (estimate,) = values(session)
    session.replay.step()
    (exact,) = values(session)
    assert estimate != approx(exact, rel=0.005)

    bound = abs(estimate + exact) / 2
    session = started(on_firm("up", "stress", bound, bucket="up", hysteresis=0.0), option)
    with no_runs():
        session.send(*moved)
    (row,) = rows(session)
    assert ((row.state == "breach") == (abs(before) > bound), row.status) == (True, "stale")
    session.replay.step()
    assert (rows(session)[0].state == "breach", rows(session)[0].status) == (abs(exact) > bound, "ok")


def test_a_loss_far_beyond_its_limit_breaches_on_its_own_tick():
    session = session_with(
        CONFIG + on_firm("loss", "loss", 1e6),
        *mixed.market("2025-02-07"),
        swap("A", 100, "firm/a"),
        *mixed.market(),
    )
    with no_runs():
        assert session.states(*mixed.market(shift=0.002)[1:]) == ["breach"]
    assert rows(session)[0].status == "ok"
