"""A cluster of real processes, in good health."""

import asyncio
import inspect
import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import jsonschema
import pytest
from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition

from streams.cluster.addresses import Broker
from streams.cluster.kafka.faust_app import FETCH_WAIT_MS, build_app
from streams.cluster.kafka.topics import Topics
from tests.support import streams
from tests.support.events import (
    CURVES,
    DV01_LIMIT,
    HEDGES,
    Session,
    assert_same,
    day,
    line,
    lines,
    market,
    swap,
    tick,
    without_pnl,
)
from tests.support.processes import COMMAND, ROOT, curvewatch, eventually, free_port

CONFIG = CURVES + DV01_LIMIT + HEDGES


def messages(cluster, role):
    consumer = KafkaConsumer(
        **Broker(cluster.broker_url).options(), auto_offset_reset="earliest", consumer_timeout_ms=500
    )
    consumer.assign([TopicPartition(f"{cluster.name}.{role}", 0)])
    try:
        return [json.loads(message.value) for message in consumer if message.value]
    finally:
        consumer.close()


def test_two_workers_give_the_replays_result_and_either_answers(cluster, tmp_path, in_process):
    config = (
        streams.CONFIG
        + '[[limits]]\nid="x"\nnode="firm"\nmeasure="cross_gamma"\nbucket="UST.PAR.2Y/UST.PAR.10Y"\nlimit=9'
    )
    workers = [cluster.worker(config, ready=False) for _ in range(2)]
    [worker.wait_until_ready() for worker in workers]
    cluster.settle()
    events = [*streams.FIXINGS, *market(), *(streams.version_of(n % 50, n // 50 + 1) for n in range(200))]
    events += [day("2025-02-18"), tick("USD-SOFR.SR3.2024-12", 96.0), *market("2025-02-28", 0.001)]
    (tmp_path / "first").write_bytes(lines(events[:300]))
    (tmp_path / "rest").write_bytes(lines(events[300:]))
    assert curvewatch("send", tmp_path / "first", *cluster.to_broker).returncode == 0
    assert curvewatch("send", tmp_path / "rest", "--url", workers[1].url).returncode == 0
    replay = Session(config)
    replay.send(*events)
    for worker in workers:
        assert_same(worker.risk(), replay.risk())
        assert_same(worker.risk("?by_trade=true")["trades"], replay.risk(by_trade=True)["trades"])

    (tmp_path / "export").write_text(
        in_process("export", "--redis", cluster.redis_url, "--cluster", cluster.name).stdout
    )
    exported = json.loads(in_process("risk", tmp_path / "export", "-c", workers[0].config, "--json").stdout)
    assert_same(without_pnl(exported["nodes"]), without_pnl(replay.risk()["nodes"]))

    # A worker that is told to stop hands over at once, and logs only JSON.
    leaving = cluster.coordinator()
    assert leaving.stop() == 0
    assert all(json.loads(logged)["level"] in ("info", "warning") for logged in leaving.log.splitlines())
    assert cluster.running[0].send(swap("after", 1))["accepted"] == 1


def test_outputs_reach_their_topics_and_fit_their_schemas(cluster):
    worker = cluster.worker(CONFIG)
    cluster.settle()
    with subprocess.Popen(
        [*COMMAND, "tail", "proposals", *cluster.to_broker, "--json"], cwd=ROOT, stdout=subprocess.PIPE
    ) as tail:
        sent = [*market(), swap("T", 150)]
        try:
            assert worker.send(*sent, b'{"type":"tick",')["rejected"][0]["line"] == 10
            proposal = json.loads(tail.stdout.readline())
        finally:
            tail.terminate()
    worker.send(*proposal["trades"])
    eventually(lambda: any(risk["node"] == "firm/usd/hedges" for risk in messages(cluster, "risk")))
    for role in ("alerts", "proposals", "rejected", "risk", "events"):
        schema = json.loads((ROOT / "schemas" / f"{role}.json").read_text())
        found = [*sent, *proposal["trades"]] if role == "events" else messages(cluster, role)
        assert found
        [jsonschema.validate(message, schema) for message in found]

    # A reader drops repeats by id.
    alerts = messages(cluster, "alerts")
    assert [alert["state"] for alert in alerts if alert["limit"]] == ["breach", "ok"]
    with cluster.producer() as produce:
        produce(line(alerts[0]), topic="alerts")
    printed = curvewatch("tail", "alerts", *cluster.to_broker, "--no-follow", "--json").stdout
    assert [json.loads(each) for each in printed.splitlines()] == alerts
    assert "not valid JSON" in curvewatch("tail", "rejected", *cluster.to_broker, "--no-follow").stdout


def test_foreign_and_hostile_messages_never_stall_the_partition(cluster):
    worker = cluster.worker(CONFIG)
    cluster.settle()
    with cluster.producer(compression_type="gzip") as produce:
        produce(lines(market()), key=b"\xff\x00")
        produce(b"\x00\x01 not JSON")
        produce(line(swap("large", 1, "firm/large") | {"tags": {"note": "x" * 900_000}}))
        produce(b'{"a":' * 5000 + b"1" + b"}" * 5000)
        produce(None, key=b"tombstone")
        produce(json.dumps(swap("pretty", 1), indent=2).encode(), key=b"pretty", headers=[("any", b"\xff")])
        produce(b"junk", topic="steps")
        produce(line(swap("last", 1)))
    risk = eventually(lambda: (risk := worker.risk())["nodes"]["firm/usd"]["trades"] == 2 and risk)
    reasons = [rejection["reason"] for rejection in risk["rejected"]]
    assert [
        sign in reason
        for sign, reason in zip(("not valid JSON", "over 65,536", "nested"), reasons, strict=True)
    ] == [True] * 3
    assert risk["nodes"]["firm/usd"]["status"] == "incomplete"  # the junk may have been a trade
    assert [worker.dismiss(each["id"]) for each in risk["rejected"] if each["any_book"]] == [200, 200]
    assert [worker.risk()["nodes"][node]["status"] for node in ("firm/usd", "firm/large")] == [
        "ok",
        "incomplete",
    ]

    # A flood of junk, and a message that breaks the client, are stepped over.
    with cluster.producer() as produce:
        produce(b"1,\n" * 100_000)
        eventually(lambda: worker.risk()["counts"]["rejected"] == len(reasons) + 101)
        produce(line(swap("lost", 1)), headers=[(Latin1("caf\xe9"), b"")])
        produce(line(swap("next", 1)))
    risk = eventually(lambda: (risk := worker.risk())["nodes"]["firm/usd"]["trades"] == 3 and risk, 60)
    assert "could not be taken apart" in risk["rejected"][-1]["reason"]
    assert risk["limits"][0]["state"] == "unknown"


def test_a_body_larger_than_a_kafka_message_and_many_senders_at_once(cluster):
    worker = cluster.worker(CONFIG)
    cluster.settle()
    receipt = worker.send(*market(), *(swap(f"T{n}", 0.001) for n in range(8000)), b"junk")
    assert (receipt["accepted"], receipt["rejected"][0]["line"]) == (8008, 8009)
    assert worker.dismiss(receipt["rejected"][0]["id"]) == 200
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(lambda n: worker.send(swap(f"U{n}", 0.001)), range(200)))
    assert [worker.risk()["nodes"]["firm"][name] for name in ("trades", "status")] == [8200, "ok"]


def test_workers_whose_configurations_differ_say_so(cluster):
    first = cluster.worker(CONFIG)
    second = cluster.worker(CONFIG.replace("100000", "200000"))
    cluster.settle()
    first.send(*market(), swap("T", 10))
    for worker in (first, second):
        eventually(lambda worker=worker: worker.metric("curvewatch_config_mismatch") == [1])
        assert "differ in limits" in worker.get("/readyz")[1]["warnings"][0]
    assert "differ in limits" in curvewatch("doctor", "-c", first.config, *cluster.to_both).stdout
    eventually(lambda: any(alert["kind"] == "monitor" for alert in messages(cluster, "alerts")))

    first.config.write_text(second.config.read_text())
    eventually(lambda: second.metric("curvewatch_config_mismatch") == [0])
    eventually(lambda: second.risk()["limits"][0]["max"] == 200000)

    # One that would value trades differently is not added in.
    cluster.worker(CONFIG + "[indices.USD-SOFR]\npayment_lag = 0")
    eventually(lambda: "other curves, conventions" in str(first.risk()["nodes"]["firm"]["reasons"]))
    assert first.risk()["limits"][0]["state"] == "unknown"


def test_doctor_says_what_to_fix(cluster, tmp_path, in_process):
    (tmp_path / "c.toml").write_text(CONFIG)
    fresh = in_process("doctor", "-c", tmp_path / "c.toml", *cluster.to_both)
    assert (fresh.returncode, "the first worker creates them" in fresh.stdout) == (0, True)
    assert (
        "start a worker first"
        in in_process("send", "examples/simulated_day.jsonl", *cluster.to_broker).stderr
    )

    admin = KafkaAdminClient(**Broker(cluster.broker_url).options())
    admin.create_topics(
        {
            f"{cluster.name}.{role}": {"num_partitions": count, "configs": {"cleanup.policy": "delete"}}
            for role, count in (("events", 3), ("state", 1))
        }
    )
    admin.close()
    cluster.command("CONFIG", "SET", "maxmemory-policy", "allkeys-lru", "appendfsync", "everysec")
    ill = in_process("doctor", "-c", tmp_path / "c.toml", *cluster.to_both)
    assert ill.returncode == 1
    for remedy in ("again with one", "cleanup.policy to compact", "noeviction", "appendfsync to always"):
        assert remedy in ill.stdout
    refused = curvewatch("run", "-c", tmp_path / "c.toml", *cluster.to_both, "--listen", "127.0.0.1:0")
    assert (refused.returncode, "has 3 partitions" in refused.stderr) == (2, True)

    (tmp_path / "c.toml").write_text("curvs = 1")
    nowhere = f"127.0.0.1:{free_port()}"
    lost = curvewatch(
        "doctor", "-c", tmp_path / "c.toml", "--broker", f"kafka://{nowhere}", "--redis", f"redis://{nowhere}"
    )
    assert [row.split()[:2] for row in lost.stdout.splitlines()] == [
        ["problem", part] for part in ("configuration", "broker", "redis")
    ]


def test_state_in_a_newer_format_is_refused_and_left_alone(cluster):
    cluster.command("HSET", f"{cluster.name}:meta", "format", 3, "serial", 7)
    worker = cluster.worker(CONFIG, ready=False)
    assert worker.process.wait(60) == 2
    assert "format 3, and this curvewatch reads up to 2" in worker.log
    assert cluster.command("KEYS", "*") == [f"{cluster.name}:meta".encode()]


@pytest.mark.system
def test_fausts_private_hook_still_reaches_the_consumers_settings(tmp_path):
    async def consumer_settings():
        app = build_app(Topics(Broker(f"kafka://127.0.0.1:{free_port()}"), "hook"), tmp_path)
        consumer = app.consumer._thread._create_worker_consumer(app.transport)
        await consumer.stop()
        return consumer

    consumer = asyncio.run(consumer_settings())
    assert (consumer._fetch_max_wait_ms, consumer._isolation_level) == (FETCH_WAIT_MS, "read_committed")
    starting = inspect.getsource(type(consumer).start)
    for name in ("fetch_max_wait_ms", "isolation_level", "partition_assignment_strategy"):
        assert f"self._{name}" in starting


@pytest.mark.parametrize("role", ["events", "alerts", "proposals", "orders", "rejected", "risk", "result"])
def test_the_published_schemas_are_current(role, in_process):
    assert in_process("schema", role).stdout == (ROOT / "schemas" / f"{role}.json").read_text()


class Latin1(str):
    def encode(self, *_):
        return str.encode(self, "latin-1")
