import pytest

from streams.files.layout import Options
from streams.files.merge import read_files
from streams.files.source import Source
from tests.support.events import CURVES, HEDGES, Session, assert_same, bond, cancel, limit, market, swap
from tests.support.history import STRESS, VAR, as_closes, closes
from tests.support.processes import eventually

CONFIG = CURVES + VAR + STRESS + HEDGES + limit("v", "var", 1.2e6) + limit("l", "loss", 1e8)
EVENTS = [
    *as_closes(closes()),
    *market("2025-02-07"),
    *(swap(f"S{n}", 10 - 3 * n, f"firm/usd/b{n % 3}", end=f"20{30 + n}-02-12") for n in range(8)),
    *market(shift=0.0007),
    swap("S0", 25, version=2, rate=0.041),
    cancel("S1"),
    swap("N", 7, rate=0.039),
]


def assert_equals_the_replay(live, session):
    assert_same(live.risk()["nodes"], session.risk()["nodes"], tolerance=1e-3)


@pytest.fixture
def replayed():
    session = Session(CONFIG)
    session.send(*EVENTS)
    return session


def test_a_var_breach_is_alerted_with_its_trade_and_survives_a_restart(start, tmp_path, replayed):
    live = start(CONFIG, "--data", tmp_path / "data")
    live.send(*EVENTS)
    assert_equals_the_replay(live, replayed)
    assert live.metric("curvewatch_node_var", node="firm") == [pytest.approx(replayed.node("firm")["var"])]
    assert live.metric("curvewatch_node_pnl", node="firm", part="total")

    live.send(big := swap("big", 300))
    assert live.get("/risk")[1]["limits"][0]["state"] == "breach"  # before any scenario run has seen it
    (proposal,) = eventually(lambda: live.risk()["proposals"], 60)
    assert (proposal["method"], proposal["within_limits"]) == ("downside", True)

    live.kill()
    live = start(CONFIG, "--data", tmp_path / "data")
    replayed.send(big)
    assert_equals_the_replay(live, replayed)
    assert [output for output in live.outputs if output["type"] == "alert"] == []


def test_the_shards_vectors_add_up_to_the_whole_books(cluster, replayed):
    first, second = cluster.worker(CONFIG), cluster.worker(CONFIG)
    cluster.settle()
    first.send(*EVENTS[:-3])
    second.send(*EVENTS[-3:])
    assert_equals_the_replay(first, replayed)
    leaving = cluster.coordinator()
    leaving.stop()
    cluster.settle()
    (left,) = cluster.running
    eventually(lambda: left.risk()["nodes"]["firm"]["status"] == "ok", 30, "the new coordinator catching up")
    assert_equals_the_replay(left, replayed)


def test_a_wall_clock_monitor_loads_its_history_from_a_download(start, public_data, in_process):
    history = public_data / "treasury/treasury_2025_to_sep.csv"
    config = CURVES.replace("events", "wall") + VAR
    live = start(config)
    book = bond("B", 10, end="2054-08-15")
    live.send(*market()[1:], book)
    assert "too short" in live.risk()["nodes"]["firm"]["unavailable"]["var"]
    assert in_process("send", "--history", history, "--url", live.url).returncode == 0
    risk, replayed = live.risk(), Session(CURVES + VAR)
    list(replayed.replay.run(read_files([Source(history)], Options())))
    replayed.send(*market(risk["date"]), book)
    assert risk["nodes"]["firm"]["var"] == pytest.approx(replayed.node("firm")["var"])
    assert risk["curves"]["UST"]["quotes"]["UST.PAR.2Y"]["value"] == 0.042
