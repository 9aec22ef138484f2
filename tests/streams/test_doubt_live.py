"""Doubt reaches the result, the check and the metrics of a running monitor, embedded and in a cluster."""

import pytest

from tests.support.doubt import CURVE, RECEIVER, TEN, THIRTY, on_firm, opening, ticks
from tests.support.events import day, lines, swap, tick
from tests.support.processes import http
from tests.support.users import USERS, as_user, user

CONFIG = (
    CURVE
    + '[feeds.deals]\nnodes = ["firm/b"]\nsilent_after_seconds = 3600\n'
    + on_firm("dv01", "dv01", 70_000)
)


def beat(time):
    return {"type": "heartbeat", "feed": "deals", "time": time}


@pytest.mark.system
@pytest.mark.parametrize("mode", ["embedded", "cluster"])
def test_gaps_leaps_beaten_versions_and_silent_feeds_are_seen(mode, request):
    if mode == "cluster":
        cluster = request.getfixturevalue("cluster")
        live, _ = cluster.worker(CONFIG), cluster.worker(CONFIG)
        cluster.settle()
    else:
        live = request.getfixturevalue("start")(CONFIG)

    def row_after(*events):
        live.send(*events)
        (row,) = live.risk()["limits"]
        assert live.metric("curvewatch_limit_status", status=row["status"]) == [1]
        return row["state"], row["status"], " ".join(row["reasons"])

    others = [swap(f"S{n}", 0.1, "firm/b", version=2, start="2025-03-12") for n in range(8)]
    assert row_after(*opening(), RECEIVER, *others, beat("2025-02-10T14:00:00Z")) == ("breach", "ok", "")

    state, status, reasons = row_after(tick(TEN, None), tick(THIRTY, None))
    assert (state, status, TEN in reasons) == ("breach", "stale", True)
    assert http(live.url + "/check", lines([swap("N", 1, "firm/a")]))[1]["status"] == "stale"

    state, status, reasons = row_after(*opening("2052-02-10"), beat("2052-02-10T14:00:00Z"))
    assert (state, status, "leapt" in reasons) == ("breach", "stale", True)
    assert row_after(day("2025-02-10"), *ticks("2025-02-10T14:10:00Z"), beat("2025-02-10T14:10:00Z"))[:2] == (
        "breach",
        "ok",
    )
    assert [breach["closed"] for breach in live.listed("breaches")] == [None]

    live.send(swap("S0", 5, "firm/b"))
    risk = live.risk()
    assert (risk["counts"]["beaten"], [caution["node"] for caution in risk["cautions"]]) == (1, ["firm/b"])

    assert row_after(*ticks("2025-02-10T15:20:00Z"))[:2] == ("breach", "incomplete")
    assert live.metric("curvewatch_feed_age_seconds", feed="deals") == [4200]
    assert live.risk()["nodes"]["firm/a"]["status"] == "ok"


def test_a_confined_feed_sends_only_its_own_heartbeats(start):
    feeds = '[feeds.usd]\nnodes = ["firm/usd"]\n[feeds.all]\n'
    live = start(
        CURVE.replace("events", "wall") + feeds + USERS + user("usd", "feed", ["firm/usd"]),
        headers=as_user("usd"),
    )
    assert [live.post({"type": "heartbeat", "feed": name})[0] for name in ("usd", "all", "none")] == [
        200,
        403,
        403,
    ]
