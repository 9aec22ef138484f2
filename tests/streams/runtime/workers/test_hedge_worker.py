import asyncio
import os
import time
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from types import SimpleNamespace

import pytest

from streams.hedgers.hedger import Hedger
from streams.hedgers.proposals import request_on
from streams.runtime.coordinator import Coordinator
from streams.runtime.tasks import cancel_and_wait
from streams.runtime.workers.hedge_desk import HedgeDesk
from streams.runtime.workers.process import SideProcess
from tests.support.events import CURVES, DV01_LIMIT, HEDGES, Session, day, market, swap
from tests.support.processes import eventually


def test_a_proposal_arrives_however_often_the_coordinator_looks_and_equals_the_replays():
    session = Session(CURVES + DV01_LIMIT + HEDGES)
    session.send(*market(), swap("T", 150))
    result = session.replay.result

    async def ask():
        desk = HedgeDesk(lambda: None)
        running = asyncio.create_task(desk.run(warm_up=False))
        desk.ask(
            session.replay.settings.config,
            request_on(session.replay.settings.config.hedges[0], result),
            result.step.snapshot.market,
        )
        try:
            async with asyncio.timeout(60):
                while not (ready := desk.take_ready()):  # noqa: ASYNC110
                    await asyncio.sleep(0.001)
            return ready
        finally:
            await cancel_and_wait([running])

    ((_, reply),) = asyncio.run(ask())
    assert reply.proposal.trades == session.replay.engine.proposals.standing[0].trades


def test_a_proposal_that_comes_back_after_the_date_has_rolled_is_not_announced():
    session, asked, ready = Session(CURVES + DV01_LIMIT + HEDGES), [], []
    desk = SimpleNamespace(ask=lambda _, *job: asked.append(job), take_ready=lambda: ready)
    coordinator = Coordinator(SimpleNamespace(hedges=desk), None, session.replay.engine)
    hedger = Hedger(session.replay.settings, dict)

    def announced(*events):
        ready[:] = [(request, hedger.answer(request, quoted)) for request, quoted in asked]
        asked.clear()
        list(session.replay.run(session.entries(*events), hedge=False))
        return [str(proposal.date) for proposal in coordinator._hedge(session.replay.result)]

    assert announced(*market(), swap("T", 150)) == []
    assert announced(day("2025-02-11")) == []
    assert announced() == ["2025-02-11"]


def test_the_fallback_for_a_newer_request_takes_the_place_of_an_older_ones():
    async def crash(*_):
        raise BrokenProcessPool

    session, desk = Session(CURVES + DV01_LIMIT + HEDGES + 'method = "control"'), HedgeDesk(lambda: None)
    desk.trades.run = crash
    replay = session.replay
    for size in (150, 160):
        list(replay.run(session.entries(*market(), swap("T", size, version=size)), hedge=False))
        request = request_on(replay.settings.config.hedges[0], replay.result)
        desk.ask(replay.settings.config, request, replay.result.step.snapshot.market)
        asyncio.run(desk._solve(desk._slow, desk._slow.waiting.pop("firm/usd")))
    assert desk._quick.waiting["firm/usd"].request is request


@pytest.mark.parametrize(
    ("job", "error"), [(partial(os._exit, 1), BrokenProcessPool), (partial(time.sleep, 600), TimeoutError)]
)
def test_a_job_that_crashes_or_overruns_does_not_stop_the_next(job, error):
    async def run_both():
        process = SideProcess(time_limit=1)
        try:
            with pytest.raises(error):
                await process.run(job)
            return await process.run(int)
        finally:
            process.close()

    assert asyncio.run(run_both()) == 0


def test_a_solver_that_overruns_delays_no_check_and_least_cost_stands_in(start):
    live = start(CURVES + DV01_LIMIT + HEDGES + 'method = "control"\ntime_limit_seconds = 0.001\n')
    live.send(*market(), swap("T", 150))
    risk = live.risk()
    assert (risk["limits"][0]["state"], risk["proposals"]) == ("breach", [])
    (proposal,) = eventually(lambda: live.risk()["proposals"], 90)
    assert (proposal["method"], proposal["within_limits"]) == ("key-rate", True)
    assert "control solver took over 0.001 s" in proposal["details"]["fallback"]
