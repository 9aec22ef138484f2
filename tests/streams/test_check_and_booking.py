"""On a live monitor, what the check allows can be booked, and without scenario runs it is not blind."""

import os
import random
import signal
from contextlib import suppress
from pathlib import Path

import pytest

from streams.config.measures import MEASURES
from tests.support import mixed
from tests.support.doubt import session_with
from tests.support.events import cancel, limit, lines, swap, trade
from tests.support.history import STRESS, VAR, as_closes, mixed_closes
from tests.support.processes import eventually, http

MARKET = mixed.CONFIG + VAR + STRESS
OPENING = [*as_closes(mixed_closes()), *mixed.market("2025-02-07")]
PAIR = "USD-SOFR.OIS.5Y/USD-SOFR.OIS.5Y"
OPTIONS = ["swaption", "bermudan", "cap", "digital", "collar"]
KINDS = {
    "basis_delta": ["euribor swap", "floor", "fra"],
    "fx_delta": ["fx forward", "fx swap", "floor"],
    "vega": [*OPTIONS, "floor"],
    "cross_gamma": OPTIONS,
}
ANY = [*OPTIONS, "sonia swap", "marked bond", "bond future", "bond option", "future option", "euribor future"]
SIZES = {"fx_delta": 1e3, "gamma": 5, "cross_gamma": 1, "theta": 50, "stress": 1e5, "loss": 1e9}
SIZES |= dict.fromkeys(["var", "es"], 1e4)


def check(live, *events):
    status, verdict = http(live.url + "/check", lines(events))
    assert status == 200, verdict
    return verdict


def sized(instrument, size):
    """The instrument with the field that sizes it changed by `size`."""
    for key in ("notional", "face", "lots"):
        if key in instrument:
            return instrument | {key: size(instrument[key])}
    inner = next(key for key, value in instrument.items() if isinstance(value, dict))
    return instrument | {inner: sized(instrument[inner], size)}


def test_booking_the_largest_size_that_a_check_allows_opens_no_breach_under_any_measure(start):
    limits = "".join(
        limit(
            name, name, SIZES.get(name, 500), f"firm/{name}", bucket=PAIR if name == "cross_gamma" else None
        )
        for name in MEASURES
    )
    live, rng, filled = start(MARKET + limits), random.Random(16), set()
    live.send(
        *OPENING,
        *(swap(name, 0.01, f"firm/{name}", start="2025-03-12") for name in MEASURES),
        *mixed.market(),
    )
    for turn in range(4):
        live.risk()
        booked = []
        for name in MEASURES:
            if turn % 2:  # so that the check finds the last run behind the market
                live.send(*mixed.market(shift=rng.uniform(-2e-4, 2e-4))[1:6])
            instrument = mixed.INSTRUMENTS[rng.choice(KINDS.get(name, ANY))]
            instrument = sized(
                instrument | {"position": rng.choice(["long", "short"])}
                if "position" in instrument
                else instrument,
                lambda size: 50 * size,
            )
            ticket = trade(f"{name} {turn}", instrument, f"firm/{name}")
            verdict = check(live, ticket)
            assert verdict["rejected"] == []
            if not verdict["allowed"]:
                (largest,) = verdict["largest"]["trades"]
                if not largest["size"]:
                    continue
                ticket["instrument"] = sized(instrument, lambda _, size=largest["size"]: size)
            live.send(ticket)
            booked.append(ticket["id"])
            if turn % 2 or name == list(MEASURES)[-1]:
                used = {(row["id"], row["utilisation"]) for row in live.risk()["limits"]}
                filled |= {name for name, share in used if share > 0.99}
            if turn % 2:
                live.send(cancel(booked.pop()))
        assert live.listed("breaches") == []
        live.send(*map(cancel, booked)) if booked else None
    assert filled == MEASURES.keys() - {"loss"}


def side_processes(live):
    """The monitor's own children that run jobs."""
    children = (
        child
        for task in Path(f"/proc/{live.process.pid}/task").iterdir()
        for child in (task / "children").read_text().split()
    )
    return [int(child) for child in children if b"spawn_main" in Path(f"/proc/{child}/cmdline").read_bytes()]


@pytest.mark.skipif(not Path("/proc/self/task").is_dir(), reason="it finds the side processes in /proc")
def test_without_its_scenario_process_a_short_straddle_still_breaches_var(start):
    config, book = (
        MARKET + limit("var", "var", 2e5, "firm"),
        [*OPENING, *mixed.market(), swap("A", 5, "firm/a")],
    )
    terms = mixed.INSTRUMENTS["swaption"]["swap"] | {"notional": 3e9}
    legs = [
        mixed.held("swaption", position="short", swap=terms | {"side": side}) | {"id": side}
        for side in ("pay", "receive")
    ]
    live = start(config)
    live.send(*book)
    assert live.risk()["limits"][0]["state"] == "ok"
    stopped = side_processes(live)
    try:
        for pid in stopped:
            os.kill(pid, signal.SIGSTOP)
        live.send(*legs)
        (row,) = live.get("/risk")[1]["limits"]
        assert (row["state"], row["value"]) == (
            "breach",
            pytest.approx(session_with(config, *book, *legs).node("firm")["var"]),
        )
        assert not check(live, legs[0] | {"id": "more"})["allowed"]

        failed = eventually(
            lambda: (risk := live.get("/risk")[1])["limits"][0]["status"] == "stale" and risk, 60
        )
        assert "scenario run" in failed["nodes"]["firm"]["reasons"][0]
        assert live.metric("curvewatch_limit_status", limit="var", status="stale") == [1]
        verdict = check(live, cancel("pay"), cancel("receive"))
        assert (verdict["allowed"], verdict["status"]) == (False, "stale")
    finally:
        for pid in stopped:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    assert live.get("/risk")[1]["limits"][0]["state"] == "breach"
    eventually(lambda: live.risk()["limits"][0]["status"] == "ok", 60)
