"""The coordinator and its shards in one process, on a real Redis and with no broker."""

import asyncio
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from streams.cluster.addresses import RedisAddress
from streams.cluster.shards import host, remote
from streams.engine.risk_engine import RiskEngine
from streams.engine.shard import shard_of
from streams.engine.state import State
from streams.runtime.embedded.redis_server import EmbeddedRedis
from streams.runtime.tasks import cancel_and_wait
from streams.runtime.workers.side_work import SideWork
from tests.support.events import CURVES, Session, market, settings, swap

pytestmark = pytest.mark.system

EVENTS = [*market(), *(swap(f"T{n}", 1 + n, rate=0.05) for n in range(12))]


@asynccontextmanager
async def two_workers():
    """The first coordinates. `step` takes over with so many shards, and gives the firm's result."""
    given, sent = settings(CURVES), []
    async with EmbeddedRedis(None) as server, server.store() as store:
        side_work = [SideWork(given, list) for _ in range(2)]
        hosts = [host.ShardHost(given, store, "w", own) for own in side_work]

        async def offer(_, requests, until):
            sent.extend(requests)
            for shard, request in requests.items():
                hosts[1].offer(shard, request)

        async def step(shards):
            engine = RiskEngine(given, state := State())
            assert not any(map(engine.apply, Session(CURVES).entries(*EVENTS)))
            producer = SimpleNamespace(offer=offer)
            link = remote.RemoteShards(engine, f"of-{shards}", shards, store, producer, hosts[0])
            opening = link.prepare(opened := engine.open_step())
            for command in (*store.commands(state.take_changes()), *opening):
                await store.call(*command)
            valuation = await link.value(opened)
            assert valuation.issues == []
            return sum(risk.rows[:, 0].sum() for risk in valuation.risks)

        running = [asyncio.create_task(host.run()) for host in hosts]
        try:
            yield SimpleNamespace(
                hosts=hosts, jobs=[own.scenarios for own in side_work], step=step, sent=sent
            )
        finally:
            await cancel_and_wait(running)


@pytest.fixture(scope="module")
def pv():
    (replay := Session(CURVES)).send(*EVENTS)
    return pytest.approx(replay.node("firm")["pv"])


def test_only_other_workers_shards_are_asked_through_the_broker_and_a_slow_one_is_valued_once(
    monkeypatch, pv
):
    valued, answer_step = [], host.answer_step

    async def slowly(books, *arguments):
        valued.append(books)
        await asyncio.sleep(0.2)
        return await answer_step(books, *arguments)

    async def run():
        async with two_workers() as cluster:
            cluster.hosts[0].assign({0}), cluster.hosts[1].assign({1})
            assert await cluster.step(2) == pv
            await asyncio.sleep(0.1)
            return cluster.sent

    monkeypatch.setattr(remote, "_ASK_AGAIN_SECONDS", 0.02)
    monkeypatch.setattr(host, "answer_step", slowly)
    sent = asyncio.run(run())
    assert (set(sent), len(sent) > 1, len(valued)) == ({1}, True, 2)


def test_when_shards_are_added_no_scenario_run_counts_the_trades_that_moved(pv):
    assert any(shard_of(f"T{n}", 2) == 1 != shard_of(f"T{n}", 3) for n in range(12))

    async def run():
        async with two_workers() as cluster:
            cluster.hosts[0].assign({0}), cluster.hosts[1].assign({1})
            await cluster.step(2)
            cluster.jobs[1].runs[1] = cluster.jobs[0].runs[0] = "a run of half the trades"
            cluster.hosts[0].assign({0, 2})
            assert await cluster.step(3) == pv
            assert [jobs.runs for jobs in cluster.jobs] == [{}, {}]

    asyncio.run(run())


def test_a_redis_that_says_nothing_is_said_to():
    assert "is away (no answer)" in RedisAddress("redis://127.0.0.1:1").fault(TimeoutError())
