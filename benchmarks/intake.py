"""Live ticks a second, one to a message, against a Faust agent that only takes the same messages."""

import asyncio
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import islice
from multiprocessing import get_context

from aiokafka import AIOKafkaProducer

from benchmarks import serving
from benchmarks.books import config, lines_of, market_events, play, started, swap_events, ticks
from benchmarks.race import Row, check_agreement, times
from benchmarks.steps import total_pv
from streams.cluster.addresses import Broker
from streams.cluster.kafka.faust_app import run_agents
from streams.cluster.kafka.topics import Topics
from streams.config.schema import ClusterConfig
from streams.events.outputs import as_json
from streams.runtime.agents import LocalApp, add_agent, app_options
from streams.runtime.embedded.service import Embedded
from streams.runtime.reload import ConfigFile
from streams.runtime.tasks import cancel_and_wait
from tests.support.processes import eventually

TICKS, SWAPS, BOOKS = 40_000, 10_000, 20


class Counter:
    def __init__(self):
        self.count = 0

    async def __call__(self, *_):
        self.count += 1


async def empty_in_memory(folder, lines):
    app, counter = LocalApp("empty", **app_options(folder)), Counter()
    add_agent(app, "empty", channel := app.channel(maxsize=64), counter, print)
    await app.start()
    app.flow_control.resume()
    await asyncio.sleep(0)
    began = time.perf_counter()
    for line in lines:
        await channel.put(line)
    while counter.count < len(lines):  # noqa: ASYNC110
        await asyncio.sleep(0)
    seconds = time.perf_counter() - began
    await app.stop()
    return seconds


async def ours_in_memory(folder, opening, lines):
    """Until the last tick is stored and checked."""
    (path := folder / "config.toml").write_text(serving.toml(config(BOOKS)))
    async with Embedded(ConfigFile(path), lambda output: None) as service:
        await service.submit(b"\n".join(opening))
        began = time.perf_counter()
        for line in lines[:-1]:
            await service.post(line)
        await service.submit(lines[-1])
        return time.perf_counter() - began, as_json(await service.report())


def until_taken(cluster, lines, taken):
    """Another process sends them, as fast as it can."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        process.submit(produce, cluster.broker_url, cluster.name, []).result()
        began = time.perf_counter()
        process.submit(produce, cluster.broker_url, cluster.name, lines).result()
        eventually(taken, 300, "the last tick being taken")
        return time.perf_counter() - began


def produce(url, name, lines):
    async def send():
        async with AIOKafkaProducer(**Broker(url).options()) as producer:
            for first in range(0, len(lines), 100):
                batch = producer.create_batch()
                for line in lines[first : first + 100]:
                    batch.append(key=None, value=line, timestamp=None)
                await (await producer.send_batch(batch, f"{name}.events", partition=0))

    asyncio.run(send())


def empty_on_the_broker(lines):
    with serving.cluster() as cluster:
        topics, counter, stop = Topics(Broker(cluster.broker_url), cluster.name), Counter(), threading.Event()
        topics.ensure(ClusterConfig())

        async def consume():
            agents = asyncio.create_task(run_agents(topics, counter, Counter(), lambda partitions: None))
            await asyncio.to_thread(stop.wait)
            await cancel_and_wait([agents], 5)

        (thread := threading.Thread(target=lambda: asyncio.run(consume()))).start()
        try:
            with cluster.producer() as send:  # it starts at the topic's end, once it has joined
                eventually(lambda: send(lines[0]) and counter.count, 60, "the agent joining")
            time.sleep(1)
            counter.count = 0
            return until_taken(cluster, lines, lambda: counter.count >= len(lines))
        finally:
            stop.set()
            thread.join()


def ours_on_the_broker(opening, lines):
    with serving.cluster() as cluster:
        worker = cluster.worker(serving.toml(config(BOOKS)))
        worker.send(*opening)
        cluster.settle()
        wanted = worker.risk()["counts"]["ticks"] + len(lines)

        def taken():
            time.sleep(0.1)
            return worker.get("/risk")[1]["counts"]["ticks"] >= wanted

        seconds = until_taken(cluster, lines, taken)
        cluster.settle()
        return seconds, worker.risk()


def rows(quick):
    opening = list(lines_of([*market_events(), *swap_events(SWAPS, BOOKS)]))
    lines, replay = list(lines_of(islice(ticks(), TICKS))), started(BOOKS)
    play(replay, opening + lines[-2000:])
    with serving.scratch() as folder:
        raced = {
            "embedded": (
                asyncio.run(empty_in_memory(folder, lines)),
                *asyncio.run(ours_in_memory(folder, opening, lines)),
            )
        }
    raced["on the broker"] = empty_on_the_broker(lines), *ours_on_the_broker(opening, lines)
    for where, (theirs, ours, risk) in raced.items():
        check_agreement(f"the last PV {where}", risk["nodes"]["firm"]["pv"], total_pv(replay), 1.0)
        measured = f"{TICKS / ours:,.0f}; an empty agent {TICKS / theirs:,.0f}: {times(theirs / ours)}"
        yield Row(f"Live ticks a second, {where}, {SWAPS:,} swaps", measured, "half", theirs / ours >= 0.5)
