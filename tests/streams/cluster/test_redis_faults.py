"""A cluster whose Redis is full, or comes back with less than it had."""

import asyncio
import os
import resource

import pytest

from streams.cluster.shared_result import ALIVE, REPORT, SharedResult
from streams.runtime.embedded.redis_server import EmbeddedRedis
from tests.streams.runtime.embedded.test_lost_writes import CONFIG, TRADES, aof
from tests.streams.runtime.embedded.test_no_room import limit_files
from tests.support.events import lines, market, swap
from tests.support.processes import eventually
from tests.support.servers import Server, frozen


def firm(worker):
    status, risk = worker.get("/risk")
    node = risk["nodes"].get("firm", {}) if status == 200 else {}
    return node.get("status"), node.get("trades")


def test_a_lost_tail_is_never_ok_is_made_good_from_kafka_and_warns_of_lost_actions(cluster):
    worker = cluster.worker(CONFIG)
    cluster.settle()
    worker.send(*market(), *TRADES[:6])
    size = aof(cluster.folder).stat().st_size
    worker.send(*TRADES[6:])
    assert firm(worker) == ("ok", 10)
    cluster.redis.kill()
    os.truncate(aof(cluster.folder), size + 20)
    cluster.redis.start()

    def is_whole_again():
        status, trades = firm(worker)
        assert status != "ok" or trades == 10
        return status == "ok"

    eventually(is_whole_again, 60)
    assert worker.risk()["limits"][0]["state"] == "breach"
    assert "latest actions may be gone" in str(worker.get("/readyz")[1]["warnings"])


@pytest.mark.system
def test_a_result_from_before_lost_writes_is_not_believed_until_someone_takes_over():
    async def believed():
        async with EmbeddedRedis(None) as server, server.store() as store:
            heartbeat = b'{"backlog_events":0,"backlog_seconds":0,"silent_shards":[]}'
            await store.call("MSET", store.key(ALIVE), heartbeat, store.key(REPORT), b"{}")
            result, answers = SharedResult(store), []
            for owner, serial in (("first", 10), ("first", 6), ("first", 6), ("second", 7)):
                await store.call("HSET", store.key("meta"), "owner", owner, "serial", serial)
                answers.append(await result.refresh(with_report=False))
            return answers

    assert asyncio.run(believed()) == [True, False, False, True]


def assert_named(words, *workers):
    for worker in workers:
        eventually(lambda worker=worker: words in str(worker.get("/readyz")[1]), 60)
        status, refusal = worker.post(swap("refused", 1))
        assert (status, words in str(refusal), firm(worker)[0] == "ok") == (503, True, False)


def test_a_full_redis_is_named_by_every_worker_and_by_doctor_and_nothing_is_lost(cluster, in_process):
    first = cluster.worker(CONFIG)
    first.send(*market(), *TRADES)
    cluster.command("CONFIG", "SET", "maxmemory", 1)
    second = cluster.worker(CONFIG, ready=False)
    assert_named("Redis is full", first, second)
    assert all("Redis is full" in worker.log for worker in (first, second))
    checked = in_process(
        "doctor", "-c", first.config, "--redis", cluster.redis_url, "--cluster", cluster.name
    )
    assert (checked.returncode, "it is full" in checked.stdout) == (1, True)
    cluster.command("CONFIG", "SET", "maxmemory", 0)
    cluster.settle()
    eventually(lambda: firm(second) == ("ok", 10))

    # There is room for the workers' own small writes, but not for this step's.
    leader = cluster.coordinator()
    (other,) = {first, second} - {leader}
    cluster.command(
        "CONFIG", "SET", "maxmemory", cluster.command("INFO", "memory")["used_memory"] + 1_000_000
    )
    tags = {"tags": {f"note {n}": "x" * 100 for n in range(8)}}
    with frozen(leader.process), cluster.producer() as produce:
        for part in range(4):
            produce(lines(swap(f"L{part}-{n}", 0.01) | tags for n in range(400)))
    assert_named("Redis is full", leader, other)
    cluster.command("CONFIG", "SET", "maxmemory", 0)
    eventually(lambda: firm(other) == ("ok", 1610), 60)


def test_a_redis_whose_disk_is_full_is_named(cluster):
    """With `appendfsync always` it exits instead. A file-size limit stands in for the disk."""
    cluster.redis.kill()
    command = [
        "sh",
        "-c",
        'trap "" XFSZ; exec "$@"',
        "sh",
        *cluster.redis._command,
        "--appendfsync",
        "everysec",
    ]
    cluster.redis = Server(cluster.folder, command, cluster.redis.port)
    worker = cluster.worker(CONFIG)
    worker.send(*market(), *TRADES)
    limit_files(aof(cluster.folder).stat().st_size, cluster.redis.process.pid)
    assert_named("Redis's disk is full", worker)
    limit_files(resource.RLIM_INFINITY, cluster.redis.process.pid)
    eventually(lambda: firm(worker) == ("ok", 10), 60)
