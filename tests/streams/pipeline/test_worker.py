"""The conflating worker and its clients, on an executor that runs jobs only when the test says so."""

from concurrent.futures.process import BrokenProcessPool

import pytest

from streams.engine.risk_engine import Valuation
from streams.engine.shard import Shard
from streams.engine.state import State
from streams.hedgers.proposals import request_on
from streams.pipeline.hedge_jobs import HedgeJobs
from streams.pipeline.scenario_jobs import ScenarioJobs
from streams.pipeline.step import Pipeline
from streams.pipeline.worker import ConflatingWorker, InlineExecutor, Job, JobFailed, run_now
from streams.pipeline.workspace import Workspace
from tests.support.events import CURVES, DV01_LIMIT, HEDGES, Session, day, market, settings, swap
from tests.support.history import STRESS


class Manual(InlineExecutor):
    def __init__(self, crashes=0):
        super().__init__(Workspace(lambda: "manual"))
        self.crashes, self.drain = crashes, None

    def schedule(self, drain):
        self.drain = drain

    def work(self):
        drain, self.drain = self.drain, None
        if drain is not None:
            run_now(drain())

    async def run(self, job):
        if self.crashes:
            self.crashes -= 1
            raise JobFailed from BrokenProcessPool()
        return await super().run(job)


def test_only_the_newest_job_of_a_key_runs_and_a_cancelled_one_never_does():
    worker, done, given = ConflatingWorker(executor := Manual()), [], settings(CURVES)
    for key, answer in (("a", 1), ("b", 2), ("a", 3), ("c", 4)):
        worker.submit(key, Job(lambda *_, answer=answer: answer, given, None, done.append, pytest.fail, 1))
    worker.cancel("c")
    executor.work()
    assert done == [3, 2]


def test_a_proposal_that_comes_back_after_the_date_has_rolled_is_not_announced():
    session, executor = Session(CURVES + DV01_LIMIT + HEDGES), Manual()
    given = session.replay.settings
    pipeline = Pipeline(given, State(), HedgeJobs(executor, executor), live=True, wall_clock=False)
    shard = Shard(given)

    async def value(step):
        return Valuation([shard.apply(step.snapshot.market, step.columns, step.changes)])

    def announced(*events):
        executor.work()
        pipeline.outputs.clear()
        assert not any(map(pipeline.apply, session.entries(*events)))
        run_now(pipeline.step(value))
        return [str(output.date) for output in pipeline.outputs if hasattr(output, "trades")]

    assert announced(*market(), swap("T", 150)) == []
    assert announced(day("2025-02-11")) == []
    assert announced() == ["2025-02-11"]


def test_the_fallback_for_a_newer_request_takes_the_place_of_an_older_ones():
    session = Session(CURVES + DV01_LIMIT + HEDGES + 'method = "control"')
    replay, jobs = session.replay, HedgeJobs(quick := Manual(), slow := Manual(crashes=2))
    for size in (150, 160):
        list(replay.run(session.entries(*market(), swap("T", size, version=size)), hedge=False))
        request = request_on(replay.settings.config.hedges[0], replay.result)
        jobs.submit(replay.settings, request, replay.result.step.snapshot.market)
        slow.work()
    quick.work()
    ((answered, reply),) = jobs.take_ready()
    assert answered is request
    assert reply.proposal.details["fallback"] == "the control solver crashed; see the monitor's log"


def test_a_scenario_run_that_fails_is_reported_until_it_has_been_made_again():
    session = Session(CURVES + STRESS)
    session.send(*market(), swap("T", 100))
    step, jobs = (
        session.replay.result.step,
        ScenarioJobs(session.replay.settings, executor := Manual(crashes=1)),
    )
    jobs.follow_trades(0, step.close_history, session.replay.engine.trades.positions(), {})
    jobs.request(0, step.snapshot.market, step.close_history, step.revision)
    executor.work()
    assert (jobs.runs, jobs.failure) == (
        {},
        "the scenario run failed (BrokenProcessPool); see the monitor's log",
    )
    executor.work()
    assert jobs.failure is None
    assert jobs.runs[0].pnl[0].tolist() == pytest.approx(list(session.node()["stress"].values()))


def test_a_fallback_keeps_the_rules_caps():
    keys = '[hedges.key_rate]\nobjective = "min-variance"\nmax_gross = 5e6\nmax_tickets = 1\n'
    proposal = Session(CURVES + DV01_LIMIT + HEDGES + keys).send(*market(), swap("T", 150))[-1]
    assert "history is too short" in proposal["details"]["fallback"]
    assert [trade["instrument"]["notional"] for trade in proposal["trades"]] == [5e6]
    assert (proposal["within_limits"], proposal["details"]["unmet"]) == (False, ["usd-dv01"])
