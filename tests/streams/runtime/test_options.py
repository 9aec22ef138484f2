"""A mixed book on the live monitor and on a cluster: tree runs off the tick path, and stored exercises."""

import json

import pytest

from streams.runtime.export import export_lines
from tests.support import mixed
from tests.support.events import Session, assert_same, day, tick, without_pnl
from tests.support.mixed import CONFIG, SWAP, exercise, held
from tests.support.processes import eventually


def settled(live):
    """Its nodes, once every tree has been run on the present market."""

    def nodes():
        found = live.risk()["nodes"]
        return found["firm"]["status"] == "ok" and not found["firm"]["tree_run_age_seconds"] and found

    return eventually(nodes, 60, "a current tree run")


def test_between_runs_a_tree_trade_moves_by_its_greeks_and_says_how_old_they_are(start):
    live, replay = start(CONFIG), Session(CONFIG)
    events = [*mixed.market(), held("bermudan")]
    live.send(*events)
    before = settled(live)["firm"]
    moves = [tick(quote, value + 3e-4, "2025-02-10T00:00:20Z") for quote, value in mixed.QUOTES.items()][:5]
    replay.send(*events, *moves)
    exact = replay.node("firm")

    live.send(*moves)  # the side process has only just been asked
    at_once = live.risk()["nodes"]["firm"]
    assert at_once["tree_run_age_seconds"] in (0, 20)
    assert at_once["pv"] - before["pv"] == pytest.approx(exact["pv"] - before["pv"], rel=0.02)
    assert_same(settled(live)["firm"], exact, tolerance=1e-3)
    assert live.metric("curvewatch_node_tree_run_age_seconds", node="firm") == [0]


def test_rulings_on_expiry_survive_a_crash_and_an_export(start, tmp_path, in_process):
    live = start(CONFIG, "--data", tmp_path / "data")
    option = held("swaption", expiry="2025-02-11", swap=SWAP | {"rate": 0.041})
    live.send(*mixed.market(), option, option | {"id": "lapsed"}, exercise("lapsed", "2025-02-11", False))
    live.send(day("2025-02-12"))
    live.send(*mixed.market("2025-02-13", 0.003))  # on this market it would not have been exercised
    before = live.risk()["nodes"]
    assert (before["firm"]["trades"], before["firm"]["matured"]) == (1, 1)
    live.kill()
    live = start(CONFIG, "--data", tmp_path / "data")
    assert_same(live.risk()["nodes"], before)
    live.stop()
    (tmp_path / "export").write_text(in_process("export", "--data", tmp_path / "data").stdout)
    exported = json.loads(in_process("risk", tmp_path / "export", "-c", live.config, "--json").stdout)[
        "nodes"
    ]
    assert_same(without_pnl(exported), without_pnl(before))


def test_an_exercised_option_that_was_rebooked_as_its_swap_is_exported_whole():
    session, copy = Session(CONFIG), Session(CONFIG)
    option = held("swaption", expiry="2025-02-10", swap=SWAP)
    session.send(*mixed.market(), option, exercise(option["id"], "2025-02-10", True))
    session.send(option | {"version": 2, "instrument": SWAP})
    stored = {}
    for table, key, record in session.replay.state.take_changes():
        if record is not None:
            stored.setdefault(table, {})[key] = record
    copy.send(*export_lines(stored))
    assert session.node("firm")["status"] == "ok"
    assert_same(copy.risk()["nodes"], session.risk()["nodes"])


def test_a_cluster_values_every_kind_as_a_replay_does(cluster):
    workers = [cluster.worker(CONFIG, ready=False) for _ in range(2)]
    [worker.wait_until_ready() for worker in workers]
    cluster.settle()
    replay = Session(CONFIG)
    expiring = held("swaption", expiry="2025-02-11", swap=SWAP | {"rate": 0.045}) | {"id": "expiring"}
    for events in ([*mixed.market(), *mixed.everything(), expiring], mixed.market("2025-02-12", 0.001)):
        workers[0].send(*events)
        replay.send(*events)
        assert_same(settled(workers[1]), replay.risk()["nodes"], tolerance=1e-3)
    assert_same(
        workers[0].risk("?by_trade=true")["trades"], replay.risk(by_trade=True)["trades"], tolerance=1e-3
    )
