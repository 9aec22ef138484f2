"""A cluster of real processes, abused."""

import json
import os
import re
import time

import pytest
from kafka import KafkaAdminClient

from streams.cluster.addresses import Broker
from streams.runtime.store import TABLES
from tests.support import traffic
from tests.support.events import CURVES, DV01_LIMIT, HEDGES, assert_same, bond, day, lines, market, swap, tick
from tests.support.processes import ROOT, curvewatch, eventually, http
from tests.support.servers import frozen
from tests.support.users import USERS, as_user

CONFIG = CURVES + DV01_LIMIT


def own_broker(cluster):
    return cluster.broker or pytest.skip("only a broker that the test started can be stopped")


def status(worker, node="firm/usd"):
    code, risk = worker.get("/risk")
    return code == 200 and risk["nodes"].get(node, {}).get("status")


def alerts(cluster):
    printed = curvewatch("tail", "alerts", *cluster.to_broker, "--no-follow", "--json").stdout
    return [json.loads(line) for line in printed.splitlines()]


def test_nothing_is_lost_doubled_or_shown_in_part_through_every_kind_of_fault(cluster, capsys):
    broker, took = own_broker(cluster), {}
    for _ in range(2):
        cluster.worker(traffic.CONFIG)
    cluster.settle()
    with traffic.Traffic(cluster) as stream:
        stream.flows_again()

        cluster.coordinator().kill()
        took["takeover after kill -9"] = stream.flows_again()

        cluster.worker(traffic.CONFIG)
        cluster.settle()
        stream.flows_again()

        cluster.redis.kill()
        eventually(lambda: all(worker.get("/readyz")[0] == 503 for worker in cluster.running))
        cluster.redis.start()
        took["after Redis restarts"] = stream.flows_again()

        with frozen(broker.process):
            for worker in cluster.running:
                eventually(lambda worker=worker: worker.metric("curvewatch_fault", part="broker") == [1])
                assert (status(worker, "firm"), worker.post(day("2025-02-10"))[0]) == ("incomplete", 503)
            time.sleep(3)  # past the session timeout
        took["after the broker thaws"] = stream.flows_again()

        cluster.settle()
        paused = cluster.coordinator()
        (other,) = (worker for worker in cluster.running if worker is not paused)
        with frozen(paused.process):
            eventually(lambda: other.metric("curvewatch_coordinator") == [1], 60)
            eventually(lambda: other.metric("curvewatch_shards_held") == [4])
            stream.flows_again()
        cluster.settle()
        stream.flows_again()
    stream.check()
    assert len(cluster.running) == 2
    assert "breach" not in {alert["state"] for alert in alerts(cluster)}
    with capsys.disabled():
        print("\n" + "; ".join(f"{fault}: {seconds:.1f} s" for fault, seconds in took.items()))


def test_trades_and_open_breaches_survive_kill_9_of_everything(cluster):
    broker, worker = own_broker(cluster), cluster.worker(CONFIG)
    cluster.settle()
    worker.send(*market(), swap("T", 150), bond("B", 1))
    before = worker.risk()
    eventually(lambda: alerts(cluster))
    for process in (worker, cluster.redis, broker):
        process.kill()
    cluster.redis.start(), broker.start()  # this broker keeps nothing, so the topics are lost as well

    worker = cluster.worker(CONFIG)
    (lost,) = eventually(lambda: worker.risk()["rejected"])
    assert ("created again" in lost["reason"], status(worker)) == (True, "incomplete")
    assert worker.dismiss(lost["id"]) == 200
    eventually(lambda: status(worker) == "ok")
    assert_same(
        {part: worker.risk()[part] for part in ("nodes", "limits")},
        {part: before[part] for part in ("nodes", "limits")},
    )
    assert [alert for alert in alerts(cluster) if alert["node"] == "firm/usd"] == []
    assert worker.send(swap("U", 1))["accepted"] == 1

    # The state topic has been written again, too.
    eventually(lambda: archived(cluster))
    cluster.command("FLUSHALL")
    assert "Restored 3 trades" in curvewatch("rebuild", *cluster.to_both).stdout


def test_an_emptied_redis_is_noticed_and_rebuilt_from_the_topics(cluster):
    worker = cluster.worker(CONFIG)
    cluster.settle()
    worker.send(
        *market(),
        *(swap(f"T/{n}", 5) for n in range(30)),
        swap("T/1", 6, version=2),
        swap("bad", 1, "x", rate=4),
    )
    assert "already holds" in curvewatch("rebuild", *cluster.to_both).stderr
    eventually(lambda: archived(cluster))
    worker.send(swap("last", 1), tick("USD-SOFR.OIS.10Y", 0.0405))  # too recent to be archived
    before = worker.risk()
    cluster.command("FLUSHALL")

    eventually(lambda: "curvewatch rebuild" in str(worker.get("/readyz")))
    assert (status(worker), worker.post(swap("refused", 1))[0]) == ("incomplete", 503)
    newcomer = cluster.worker(CONFIG, ready=False)
    eventually(lambda: "curvewatch rebuild" in str(newcomer.get("/risk")))
    assert "curvewatch rebuild" in curvewatch("doctor", "-c", worker.config, *cluster.to_both).stdout

    assert curvewatch("rebuild", *cluster.to_both).returncode == 0
    cluster.settle()
    eventually(lambda: status(newcomer) == "ok")
    for part in ("nodes", "limits", "rejected", "counts"):
        assert_same(newcomer.risk()[part], before[part])
    assert [alert["state"] for alert in alerts(cluster) if alert["limit"]] == ["breach"]


def test_a_redis_that_comes_back_with_older_data_is_caught_up_from_the_events(cluster):
    worker = cluster.worker(CONFIG)
    cluster.settle()
    worker.send(*market(), swap("A", 1))
    backup = {key: cluster.command("DUMP", key) for key in cluster.command("KEYS", "*")}
    worker.send(swap("B", 1), *market("2025-02-11"))
    with frozen(worker.process):
        cluster.command("FLUSHALL")
        for key, dump in backup.items():
            cluster.command("RESTORE", key, 1000 if key.endswith(b":alive") else 0, dump) if dump else None
    eventually(lambda: worker.risk()["date"] == "2025-02-11" and status(worker) == "ok")
    assert worker.risk()["nodes"]["firm"]["trades"] == 2


def test_events_sent_while_no_worker_runs_are_all_applied_in_order(cluster):
    worker = cluster.worker(CONFIG)
    assert worker.stop() == 0
    with cluster.producer(linger_ms=0) as produce:
        produce(lines(market()))
        for n in range(40):  # more than the inbox holds
            produce(lines([swap(f"T{n}", 1), *(tick("UST.PAR.2Y", 0.042 + 1e-6 * n) for _ in range(1500))]))
    worker = cluster.worker(CONFIG)
    eventually(lambda: status(worker) == "ok")
    risk = worker.risk()
    assert (risk["nodes"]["firm"]["trades"], risk["counts"]["ticks"]) == (40, 60007)
    assert risk["curves"]["UST"]["quotes"]["UST.PAR.2Y"]["value"] == pytest.approx(0.042039)
    assert worker.metric("curvewatch_backlog_events") == [0]


def archived(cluster):
    key = f"{cluster.name}:"
    return cluster.command("XLEN", key + "journal") == 0 and cluster.command("GET", key + "archived")


def test_a_state_topic_that_is_lost_under_running_workers_is_written_again(cluster):
    worker = cluster.worker(CONFIG)
    worker.send(*market(), swap("A", 150), *(swap(f"T{n}", 0.01) for n in range(30)))
    eventually(lambda: archived(cluster))
    admin = KafkaAdminClient(**Broker(cluster.broker_url).options())
    admin.delete_topics([f"{cluster.name}.state"])
    admin.close()
    eventually(lambda: "writing it afresh" in worker.log, 60)
    eventually(lambda: archived(cluster))
    cluster.command("FLUSHALL")
    assert "Restored 31 trades" in curvewatch("rebuild", *cluster.to_both).stdout


def test_an_evicted_table_is_not_read_as_empty_books(cluster):
    worker = cluster.worker(CONFIG)
    worker.send(*market(), swap("A", 150))
    assert worker.stop() == 0
    cluster.command("DEL", f"{cluster.name}:trades")
    worker = cluster.worker(CONFIG, ready=False)
    eventually(lambda: "curvewatch rebuild" in str(worker.get("/readyz")))
    assert curvewatch("rebuild", *cluster.to_both).returncode == 0
    eventually(lambda: status(worker) == "ok")
    assert [alert["state"] for alert in alerts(cluster)] == ["breach"]


def test_a_write_that_fails_half_way_is_made_whole_and_its_alert_goes_out(cluster):
    worker = cluster.worker(CONFIG)
    worker.send(*market())
    cluster.command("ACL", "SETUSER", "default", "-xadd")
    assert worker.post(swap("A", 150))[0] == 503
    cluster.command("ACL", "SETUSER", "default", "+xadd")
    eventually(lambda: "breach" in [alert["state"] for alert in alerts(cluster)])


def test_a_worker_cut_off_from_redis_gives_up_its_work(cluster):
    cluster.command("ACL", "SETUSER", "cut", "on", ">test-password", "~*", "+@all")
    cut = cluster.worker(
        CONFIG,
        env=os.environ | {"CURVEWATCH_REDIS_USERNAME": "cut", "CURVEWATCH_REDIS_PASSWORD": "test-password"},
    )
    other = cluster.worker(CONFIG)
    cut.send(*market(), swap("A", 1))
    cluster.command("ACL", "DELUSER", "cut")
    eventually(lambda: other.metric("curvewatch_shards_held") == [4] and status(other) == "ok", 60)
    assert other.send(swap("B", 1))["accepted"] == 1


def test_a_rebuild_restores_the_workflow_and_the_audit_trail_with_the_documented_acl(cluster):
    (rule,) = re.findall(r"`(~curvewatch:.*?)`", (ROOT / "docs/guides/cluster.md").read_text())
    permissions = rule.replace("curvewatch", cluster.name).split()
    cluster.command("ACL", "SETUSER", "worker", "on", ">test-password", *permissions)
    env = os.environ | {"CURVEWATCH_REDIS_USERNAME": "worker", "CURVEWATCH_REDIS_PASSWORD": "test-password"}
    worker = cluster.worker(CONFIG + HEDGES + USERS, headers=as_user("risk"), env=env)
    for events in ([*market(), swap("T", 150)], market("2025-02-11"), [swap("U", 1)]):
        assert http(worker.url + "/events", lines(events), as_user("feed"))[0] == 200
    (breach,), (proposal,) = worker.listed("breaches"), eventually(lambda: worker.listed("proposals"), 60)
    _, asked = worker.act("/increases", "trader", limit="usd-dv01", size=110_000, reason="a roll")
    for path in (
        f"/breaches/{breach['id']}/acknowledge",
        f"/proposals/{proposal['id']}/accept",
        f"/increases/{asked['id']}/approve",
    ):
        assert worker.act(path, reason="mine")[0] == 200

    def stored():
        return {table: cluster.command("HGETALL", f"{cluster.name}:{table}") for table in TABLES}

    eventually(lambda: archived(cluster))
    assert worker.stop() == 0
    assert "afresh" not in worker.log
    before = stored()
    assert all(before[table] for table in ("breaches", "increases", "orders", "audit", "days", "closes"))
    cluster.command("FLUSHALL")
    assert curvewatch("rebuild", *cluster.to_both, env=env).returncode == 0
    assert stored() == before

    # A state topic that lacks trades is not rebuilt from.
    with cluster.producer() as produce:
        produce(b'{"format":1,"record":3}', topic="state", key=b"sizes/trades")
    cluster.command("FLUSHALL")
    assert "it has 2 trades of 3" in curvewatch("rebuild", *cluster.to_both).stderr
    assert cluster.command("KEYS", "*") == []
