"""What keeps a screen or a scrape of a large firm from holding up ticks, on a clock that the tests move."""

import asyncio
import json
import math
from types import SimpleNamespace

import msgspec
import pytest
from prometheus_client.parser import text_string_to_metric_families

from streams.engine.data_quality import INCOMPLETE, DataQualityIssue
from streams.engine.report import outline
from streams.events.report import RiskReport
from streams.runtime import pacing
from streams.runtime.metrics import Timings, exposition
from streams.runtime.reports import LazyReport
from streams.runtime.service import Latest, Service
from streams.web import frames
from streams.web.frames import Frames, View
from tests.support.events import Session, market, swap


@pytest.fixture
def clock(monkeypatch):
    held = SimpleNamespace(now=1000.0, monotonic=lambda: held.now)
    for module in (frames, pacing):
        monkeypatch.setattr(module, "time", held)
    return held


@pytest.fixture
def replay():
    session = Session(workflow=True)
    session.send(*market(), *(swap(f"T{n}", 1, f"firm/desk-{n:02}") for n in range(60)))
    return session.replay


class Slow:
    """A service whose report takes `cost` seconds to make."""

    latest = Service.latest

    def __init__(self, replay, clock, cost):
        self.replay, self.clock, self.cost, self.readings, self.failing = replay, clock, cost, 0, []

    async def _latest(self, _):
        self.clock.now += self.cost
        self.readings += 1
        return Latest(self.replay.report(), outline(self.replay.result), self.failing)

    async def issues(self):
        return self.failing


def frame(source, reach=None, node=None):
    return json.loads(asyncio.run(source.frame(View(reach, node))).removeprefix(b"data:"))


@pytest.mark.parametrize(("cost", "readings"), [(0.001, 20), (0.2, 5), (5, 4)])
def test_a_costly_result_is_read_less_often_but_a_fault_is_sent_at_once(replay, clock, cost, readings):
    source = Frames(service := Slow(replay, clock, cost))
    for _ in range(20):
        clock.now += 0.5
        frame(source), frame(source)
    assert service.readings == readings
    service.failing = [DataQualityIssue("redis", "Redis is away", INCOMPLETE)]
    clock.now += 0.5
    sent = frame(source)
    assert (sent["faults"], sent["risk"]["limits"][0]["state"]) == (["Redis is away"], "unknown")


def test_a_frame_has_totals_for_fifty_nodes_and_nothing_beyond_the_users_reach(replay, clock):
    source = Frames(Slow(replay, clock, 0))
    nodes = frame(source)["risk"]["nodes"]
    assert list(nodes) == list(replay.report().nodes)
    assert [name for name in nodes if "pv" in nodes[name]] == list(nodes)[:50]
    own = frame(source, ("firm/desk-59",), "firm")["risk"]["nodes"]
    assert {name: node["pv"] for name, node in own.items()} == {
        "firm/desk-59": replay.report().nodes["firm/desk-59"].pv
    }


def test_other_work_is_done_between_slices(clock):
    async def work():
        done = []
        asyncio.get_running_loop().call_soon(done.append, "tick")
        async for n in pacing.paced(range(4)):
            clock.now += 0.0015
            done.append(n)
        return done

    assert asyncio.run(work()) == [0, 1, "tick", 2, 3]


def test_a_delta_that_a_worker_reads_as_null_is_scraped_as_nan(replay):
    built = LazyReport(replay.pipeline, replay.result).at_once()
    built.nodes["firm"].delta["UST.PAR.2Y"] = math.nan
    report = msgspec.json.decode(msgspec.json.encode(built), type=RiskReport)
    text = asyncio.run(exposition(report, {}, (), Timings())).decode()
    samples = (sample for family in text_string_to_metric_families(text) for sample in family.samples)
    (found,) = (sample for sample in samples if sample.labels == {"node": "firm", "quote": "UST.PAR.2Y"})
    assert math.isnan(found.value)
