"""The live monitor: real Faust agents, a real Redis server and real HTTP."""

import math
import random
import subprocess
import tomllib
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest
from pytest import approx

from tests.support import streams
from tests.support.events import (
    CURVES,
    DV01_LIMIT,
    HEDGES,
    RATES,
    Session,
    assert_same,
    bond,
    day,
    market,
    swap,
    tick,
)
from tests.support.processes import COMMAND, ROOT, curvewatch, eventually, http

CONFIG = CURVES + DV01_LIMIT + HEDGES
USED = "curvewatch_limit_utilisation_ratio"


def test_a_tick_breaches_a_proposal_follows_and_booking_it_clears(start):
    live = start(CONFIG)
    assert live.send(*market(), swap("T", 120)) == {"accepted": 9, "rejected": []}
    assert live.risk()["limits"][0]["state"] == "warning"
    live.send(*market(shift=-0.003)[1:])
    row = live.risk()["limits"][0]
    assert row["state"] == "breach"
    assert live.metric(USED, limit="usd-dv01", node="firm/usd", measure="dv01") == [row["utilisation"]]
    (proposal,) = eventually(lambda: live.risk()["proposals"])
    live.send(*proposal["trades"])
    assert_same(live.risk()["limits"], proposal["after"])
    assert [output["state"] for output in live.outputs if output["type"] == "alert"] == [
        "warning",
        "breach",
        "ok",
    ]
    assert live.stop() == 0


def test_the_final_values_equal_the_replays(start):
    rng = random.Random(4)
    events = [*streams.FIXINGS, *market()]
    for date in streams.DAYS[1:6]:
        for _ in range(60):
            events.append(streams.version_of(rng.randrange(40), rng.randint(1, 5)))
            events.append(tick(rng.choice(list(RATES)), rng.uniform(0.035, 0.045)))
        events.append(day(date))
    live, session = start(streams.CONFIG), Session(streams.CONFIG)
    session.send(*events)
    while events:
        size = rng.randint(1, 150)
        live.send(*events[:size])
        del events[:size]
    for query, options in (
        ("", {}),
        ("?by_trade=true&cross_gamma=1", {"by_trade": True, "cross_gamma": True}),
    ):
        ours, theirs = live.risk(query), session.risk(**options)
        for row in (*ours["limits"], *theirs["limits"]):
            del row["state"]  # conflation may skip a step that hysteresis would remember
        assert_same(ours, theirs)
    assert {trade["book"] for trade in live.risk("?by_trade&node=firm/other")["trades"].values()} == {
        "firm/other"
    }


def test_bad_lines_are_listed_and_counted_and_unknown_never_reads_as_zero(start):
    live = start(CONFIG)
    receipt = live.send(*market(), b"{", swap("bad", 1, rate=4), swap("T", 10))
    assert (receipt["accepted"], [item["line"] for item in receipt["rejected"]]) == (9, [9, 10])
    assert live.metric("curvewatch_rejected_events_total") == [2]
    assert math.isnan(live.metric(USED)[0])
    assert math.isnan(live.metric("curvewatch_node_dv01", node="firm")[0])
    assert http(f"{live.url}/rejected/nothing/dismiss", b"")[0] == 404
    for rejection in reversed(receipt["rejected"]):  # the junk may have been a trade too
        assert math.isnan(live.metric(USED)[0])
        assert live.dismiss(rejection["id"]) == 200
    assert live.metric(USED) == [approx(0.082, abs=1e-3)]


def test_metrics_pass_promtool_and_have_no_label_per_trade(start, tool):
    live, book = start(CONFIG), 'firm/usd/"quoted\\"'
    live.send(*market(), swap("T-1234", 10, book), tick("UST.PAR.2Y", 0.042, "2025-02-10T00:01:00Z"))
    text = live.get("/metrics")[1]
    result = subprocess.run(
        [tool("promtool"), "check", "metrics"], input=text, text=True, capture_output=True
    )
    assert result.returncode == 0, result.stderr
    assert "T-1234" not in text
    assert live.metric("curvewatch_node_gamma", node=book) == [live.risk()["nodes"][book]["gamma"]]
    assert live.metric("curvewatch_quote_age_seconds", quote="UST.PAR.10Y") == [60]
    assert live.metric("curvewatch_tick_to_check_seconds_count") == [1]


def test_many_senders_at_once_lose_nothing(start):
    live = start(CONFIG)
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(lambda n: live.send(swap(f"T{n}", 0.1), *market()), range(300)))
    assert live.risk()["nodes"]["firm"]["trades"] == 300


def test_on_the_wall_clock_the_date_is_todays_and_silence_turns_stale(start):
    live = start(CONFIG.replace('clock = "events"', "market.stale_after_seconds = 1"))
    before = datetime.now(UTC).date()
    live.send(*market()[1:], bond("B", 1, end="2090-02-15"))
    assert str(before) <= live.risk()["date"] <= str(datetime.now(UTC).date())
    eventually(lambda: live.risk()["nodes"]["firm"]["status"] == "stale")


def test_state_is_kept_in_the_data_folder(start, tmp_path):
    first = start(CONFIG, "--data", tmp_path / "data")
    first.send(*market(), swap("T", 150), swap("bad", 1, "elsewhere", rate=4))
    eventually(lambda: first.risk()["proposals"])
    before = first.risk()
    assert (
        "in use by another monitor"
        in curvewatch(
            "run", "-c", first.config, "--data", tmp_path / "data", "--listen", "127.0.0.1:0"
        ).stderr
    )
    first.kill()
    second = start(CONFIG, "--data", tmp_path / "data")
    eventually(lambda: second.risk()["proposals"])
    assert_same(second.risk(), before)
    assert [output for output in second.outputs if output["type"] == "alert"] == []


@pytest.mark.system
def test_the_demo_warns_breaches_proposes_books_and_clears_in_order_and_then_its_options_desk_does():
    limits = tomllib.loads((ROOT / "streams/demo/demo.toml").read_text())["limits"]
    assert {limit["measure"] for limit in limits if limit["node"] == "firm/options"} == {"gamma", "vega"}
    command = [*COMMAND, "demo", "--listen", "127.0.0.1:0", "--seconds", "120"]
    labels, vega, cleared = [], [], None
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
        assert "simulated" in process.stdout.readline()
        for printed in process.stdout:
            label = printed[21:31].split() if printed.startswith("2025") else []
            # A proposal is made again when the first VaR run ends, which on a busy machine is late.
            if cleared is None and labels[-1:] + label != ["proposal", "proposal"]:
                labels += label
                cleared = printed if label == ["ok"] else None
            vega += label if "options-vega at firm/options" in printed else []
            if vega[-1:] == ["ok"]:
                break
        process.terminate()
    assert process.returncode == 0
    assert labels[:3] + labels[-4:] == ["open", "trade", "warning", "BREACH", "proposal", "booked", "ok"]
    assert cleared < "2025-02-10 14:30:20"  # by the simulation's clock, which a pause moves by its own length
    assert vega == ["warning", "BREACH", "ok"]
