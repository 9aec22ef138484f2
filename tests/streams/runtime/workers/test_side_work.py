"""Hedges in real side processes."""

import asyncio
import multiprocessing

import pytest

from streams.hedgers.proposals import request_on
from streams.runtime.tasks import cancel_and_wait
from streams.runtime.workers.side_work import SideWork
from tests.support.events import CURVES, DV01_LIMIT, HEDGES, Session, market, swap
from tests.support.processes import eventually

pytestmark = pytest.mark.system


def test_a_proposal_equals_the_replays_even_after_the_process_that_held_the_trades_was_killed():
    session = Session(CURVES + DV01_LIMIT + HEDGES + '[hedges.key_rate]\nobjective = "blended"\n')
    session.send(*market(), swap("T", 150))
    replay, others = session.replay, set(multiprocessing.active_children())

    async def propose(hedges):
        request = request_on(replay.settings.config.hedges[0], replay.result)
        hedges.submit(replay.settings, request, replay.result.step.snapshot.market)
        async with asyncio.timeout(60):
            while not (ready := hedges.take_ready()):  # noqa: ASYNC110
                await asyncio.sleep(0.001)
        return ready[0][1].proposal

    async def twice():
        side_work = SideWork(replay.settings, lambda: None)
        running = asyncio.create_task(side_work.serve())
        side_work.hedges.hold_trades(replay.engine.trades.positions())
        try:
            first = await propose(side_work.hedges)
            for child in set(multiprocessing.active_children()) - others:
                child.kill()
            process = side_work._executors[1]._process
            await asyncio.to_thread(eventually, lambda: not process.is_running)
            return first, await propose(side_work.hedges)
        finally:
            await cancel_and_wait([running])

    assert asyncio.run(twice()) == replay.pipeline.proposals.standing * 2


def test_a_solver_that_overruns_delays_no_check_and_least_cost_stands_in(start):
    live = start(CURVES + DV01_LIMIT + HEDGES + 'method = "control"\ntime_limit_seconds = 0.001\n')
    live.send(*market(), swap("T", 150))
    risk = live.risk()
    assert (risk["limits"][0]["state"], risk["proposals"]) == ("breach", [])
    (proposal,) = eventually(lambda: live.risk()["proposals"], 90)
    assert (proposal["method"], proposal["within_limits"]) == ("key-rate", True)
    assert "control solver took over 0.001 s" in proposal["details"]["fallback"]
