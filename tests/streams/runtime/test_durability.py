"""The embedded monitor with `--data`, when it or its Redis server is stopped, frozen or emptied."""

import json
import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from tests.support.events import (
    CURVES,
    DV01_LIMIT,
    HEDGES,
    assert_same,
    bond,
    cancel,
    fixing,
    market,
    swap,
    tick,
)
from tests.support.processes import curvewatch, eventually

CONFIG = CURVES + DV01_LIMIT


@pytest.fixture
def data(tmp_path):
    return tmp_path / "data"


def command(data, *words):
    with redis.Redis(unix_socket_path=(data / "socket-path").read_text()) as client:
        return client.execute_command(*words)


def server_pid(data):
    return command(data, "INFO", "server")["process_id"]


def sending_until_refused(live, pool):
    """The ids acknowledged so far, and the work that adds to them."""
    acknowledged = []

    def send(sender):
        for n in range(100_000):
            if live.post(swap(f"T{sender}-{n}", 0.01))[0] != 200:
                return
            acknowledged.append(f"T{sender}-{n}")

    senders = [pool.submit(send, sender) for sender in range(4)]
    eventually(lambda: len(acknowledged) > 100)
    return acknowledged, senders


def test_every_acknowledged_trade_and_the_open_breach_survive_kill_9_of_everything(start, data):
    first = start(CONFIG, "--data", data)
    first.send(*market(), swap("big", 150))
    server = server_pid(data)
    with ThreadPoolExecutor(4) as pool:
        acknowledged, _ = sending_until_refused(first, pool)
        os.kill(server, signal.SIGKILL)
        first.kill()
    second = start(CONFIG, "--data", data)
    risk = second.risk("?by_trade")
    assert set(acknowledged) <= risk["trades"].keys()
    assert (risk["limits"][0]["state"], second.outputs) == ("breach", [])


def test_sigterm_answers_what_is_under_way_and_stores_nothing_unacknowledged(start, data):
    first = start(CONFIG + HEDGES, "--data", data)
    first.send(*market())
    with ThreadPoolExecutor(4) as pool:
        acknowledged, _ = sending_until_refused(first, pool)
        assert first.stop() == 0
    assert [json.loads(logged)["level"] for logged in first.log.splitlines()] == ["info", "info"]
    exported = map(json.loads, curvewatch("export", "--data", data).stdout.splitlines())
    assert {event["id"] for event in exported if event["type"] == "trade"} == set(acknowledged)


def test_a_frozen_redis_is_reported_and_takes_nothing_and_a_killed_one_is_started_again(start, data):
    live = start(CONFIG, "--data", data)
    live.send(*market(), swap("A", 1))
    server = server_pid(data)
    os.kill(server, signal.SIGSTOP)
    try:
        assert live.post(swap("B", 1))[0] == 503
        assert (live.get("/readyz")[0], live.get("/healthz")[0], live.metric("curvewatch_ready")) == (
            503,
            200,
            [0],
        )
        assert (live.risk()["nodes"]["firm"]["status"], live.risk()["limits"][0]["utilisation"]) == (
            "incomplete",
            None,
        )
    finally:
        os.kill(server, signal.SIGCONT)
    live.wait_until_ready().send(swap("B", 1))
    assert live.risk()["nodes"]["firm"]["trades"] == 2

    os.kill(server_pid(data), signal.SIGKILL)
    eventually(lambda: live.post(swap("C", 1))[0] == 200)
    assert set(live.risk("?by_trade")["trades"]) == {"A", "B", "C"}


def test_emptied_state_is_never_read_as_empty_books(start, data):
    live = start(CONFIG, "--data", data)
    live.send(*market(), swap("A", 1))
    command(data, "DEL", "curvewatch:trades")
    assert live.get("/risk?by_trade=true")[0] == 503
    command(data, "FLUSHALL")
    eventually(lambda: live.metric("curvewatch_fault", part="record") == [1])
    assert (live.risk()["nodes"]["firm"]["status"], live.post(swap("B", 1))[0]) == ("incomplete", 503)
    live.stop()
    shutil.rmtree(data / "appendonlydir")
    again = start(CONFIG, "--data", data, ready=False)
    assert (again.process.wait(60), "the stored state is gone" in again.log) == (2, True)


def test_state_in_a_newer_format_is_refused(start, data):
    live = start(CONFIG, "--data", data)
    command(data, "HSET", "curvewatch:meta", "format", 3)
    live.stop()
    for refused in (["export"], ["run", "-c", live.config, "--listen", "127.0.0.1:0"]):
        assert "is in format 3" in curvewatch(*refused, "--data", data).stderr


def test_an_export_rebuilds_the_same_risk_through_replay_and_through_send(start, data, tmp_path, in_process):
    live = start(CONFIG, "--data", data)
    live.send(
        *market("2025-02-13", time="2025-02-13T14:00:00Z"), fixing("2025-02-12"), swap("A", 150), bond("B", 5)
    )
    live.send(swap("C", 1), cancel("C"), swap("bad", 1, "other", rate=4), tick("UST.PAR.2Y", None))
    live.send(tick("USD-SOFR.OIS.5Y", 0.07, "2025-02-13T14:05:00Z"))
    export = tmp_path / "export.jsonl"
    export.write_text(in_process("export", "--data", data).stdout)

    replayed = in_process("replay", export, "-c", live.config, "--json").stdout.splitlines()
    assert [alert["state"] for alert in map(json.loads, replayed) if alert["limit"]] == ["breach"]
    copy = start(CONFIG)
    sent = in_process("send", export, "--url", copy.url)
    assert (sent.returncode, "rate 4 would be 400%" in sent.stderr) == (1, True)
    copy.send(swap("C", 1))  # the cancel came too
    for rebuilt in (copy.risk(), json.loads(in_process("risk", export, "-c", live.config, "--json").stdout)):
        for part in ("date", "time", "nodes", "limits", "curves"):
            assert_same(rebuilt[part], live.risk()[part])
