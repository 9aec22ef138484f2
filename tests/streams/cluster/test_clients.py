"""Where a client library, left to itself, would not do what the cluster needs."""

import asyncio
from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from faust.transport.drivers import aiokafka as driver
from faust.types import TP
from redis.exceptions import ReadOnlyError

from streams.cluster import rpc
from streams.cluster.addresses import Broker, RedisAddress
from streams.cluster.doctor import check_broker
from streams.cluster.kafka.faust_app import build_app
from streams.cluster.kafka.topics import SETTINGS, Topics
from streams.runtime.embedded.redis_server import EmbeddedRedis
from streams.runtime.health import Unavailable
from streams.runtime.requests import ReadAudit
from streams.runtime.tasks import cancel_and_wait
from tests.support.processes import free_port
from tests.support.servers import redis_server


def unreached():
    return Topics(Broker(f"kafka://127.0.0.1:{free_port()}"), "test")


def three_brokers(monkeypatch, settings):
    partitions = [{"leader_id": 0, "replica_nodes": [0, 1, 2]}]
    admin = SimpleNamespace(
        describe_cluster=lambda: {"brokers": [0, 1, 2]},
        list_topics=lambda: [f"test.{role}" for role in SETTINGS],
        describe_topics=lambda names: [{"name": name, "partitions": partitions} for name in names],
        describe_configs=lambda resources, **_: {
            "topic": {r.name: {key: {"value": value} for key, value in settings.items()} for r in resources}
        },
    )
    monkeypatch.setattr(Topics, "client", lambda *_: nullcontext(admin))
    return Topics(Broker("kafka://broker.invalid:9092"), "test")


def test_settings_that_may_not_be_read_are_not_taken_for_wrong_ones(monkeypatch):
    topics = three_brokers(monkeypatch, {})
    assert topics.policy_faults() == []
    found = {(level, "DescribeConfigs" in message) for level, _, message in check_broker(topics)}
    assert found == {("ok", False), ("warning", True)}


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("min.insync.replicas", "1"),
        ("unclean.leader.election.enable", "true"),
        ("message.timestamp.type", "CreateTime"),
        ("max.message.bytes", "64000"),
    ],
)
def test_doctor_names_a_setting_that_weakens_a_topic(monkeypatch, key, value):
    found = [message for *_, message in check_broker(three_brokers(monkeypatch, {key: value}))]
    assert any("topic test.events" in message and f"set its {key}" in message for message in found)


@pytest.mark.system
def test_faust_delivers_a_topic_whose_offsets_start_again(monkeypatch, tmp_path):
    fetches, delivered = [500, 0, 1], []

    async def getmany(*_):
        yield TP("test.steps", 0), SimpleNamespace(offset=fetches.pop(0), topic="steps", key=b"", value=b"")

    async def deliver(message):
        delivered.append(message.offset)

    async def drain():
        consumer = build_app(unreached(), tmp_path).consumer
        consumer.callback = deliver
        await consumer._drain_messages(SimpleNamespace(_stopped=SimpleNamespace(is_set=lambda: not fetches)))

    monkeypatch.setattr(driver.Consumer, "getmany", getmany)
    asyncio.run(drain())
    assert delivered == [500, 0, 1]


def test_a_connection_to_a_demoted_primary_is_given_up(tmp_path, tool):
    async def connections(port):
        async with RedisAddress(f"redis://127.0.0.1:{port}").connect() as redis:
            await redis.replicaof("127.0.0.1", port)  # of itself, which leaves it read-only
            before = await redis.client_id()
            with pytest.raises(ReadOnlyError):
                await redis.eval("return redis.call('SET', KEYS[1], 1)", 1, "key")
            return before, await redis.client_id()

    server = redis_server(tool("redis-server"), tmp_path)
    try:
        before, after = asyncio.run(connections(server.port))
    finally:
        server.kill()
    assert before != after


@pytest.mark.system
def test_an_unanswered_ask_is_withdrawn_unless_it_was_taken_and_says_which(monkeypatch):
    taken = []

    async def never_answer(ask):
        taken.append(ask.after)
        await asyncio.Event().wait()

    async def ask_twice():
        async with EmbeddedRedis(None) as server, server.store() as store:
            with pytest.raises(Unavailable, match="no worker has coordinated"):
                await rpc.call_coordinator(store, ReadAudit(after=1))
            serving = asyncio.create_task(rpc.serve_requests(store, never_answer))
            with pytest.raises(Unavailable, match="may have been done"):
                await rpc.call_coordinator(store, ReadAudit(after=2))
            await cancel_and_wait([serving])

    monkeypatch.setattr(rpc, "_PATIENCE_SECONDS", 1)
    asyncio.run(ask_twice())
    assert taken == [2]
