import random

import msgspec
import pytest
from pytest import approx

from streams.engine.pre_trade import PreTradeChecker, read_ticket
from streams.events.workflow import Refusal
from tests.support.events import (
    CURVES,
    DV01_LIMIT,
    Session,
    assert_same,
    bond,
    cancel,
    limit,
    market,
    swap,
    tick,
    trade,
)
from tests.support.history import STRESS, VAR, as_closes, closes


def check(session, *events, nodes=None):
    ticket = read_ticket(session.entries(*events), session.replay.engine.trades, nodes)
    return msgspec.json.decode(msgspec.json.encode(PreTradeChecker().check(session.replay.result, ticket)))


def holding(*events, config=DV01_LIMIT):
    session = Session(CURVES + config)
    session.send(*market(), *events)
    return session


def test_a_trade_that_fits_is_allowed_and_nothing_is_booked():
    session = holding(swap("T", 50))
    before = session.risk()
    verdict = check(session, swap("U", 50))
    assert (verdict["allowed"], verdict["before"], verdict["largest"]) == (True, before["limits"], None)
    session.send()
    assert session.risk() == before


@pytest.mark.parametrize("seed", range(12))
def test_after_is_what_booking_gives_and_the_largest_size_is_the_edge(seed):
    rng = random.Random(seed)
    config = (
        VAR + STRESS + DV01_LIMIT + limit("kr", "key_rate", 90_000) + limit("top", "dv01", 120_000, "firm")
    )
    config += limit("v", "var", rng.uniform(6e5, 1.5e6)) + limit("s", "stress", 1.2e7)
    events = *as_closes(closes()), swap("T", rng.randint(1, 30)), bond("B", rng.randint(1, 40), "firm/bonds")
    end, side = f"20{rng.randint(33, 50)}-02-12", rng.choice([1, -1])
    session = holding(*events, config=config)
    verdict = check(session, swap("U", 400 * side, end=end))
    assert verdict["blocking"] and not verdict["allowed"]
    (most,) = verdict["largest"]["trades"]
    for extra, allowed in ((2, False), (0, True)):
        ticket = swap("U", side * (most["size"] + extra) / 1e6, end=end)
        verdict = check(session, ticket)
        assert verdict["allowed"] == allowed
    session.send(ticket)
    assert_same(verdict["after"], session.risk()["limits"], tolerance=1e-3)
    assert max(row["utilisation"] for row in session.risk()["limits"]) == approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("ticket", "allowed"),
    [
        (swap("U", -10), True),  # still in breach, but less so
        (swap("U", 1), False),
        (swap("U", -340), False),  # a smaller breach, but a new one, on the other side
        (swap("U", -30, end="2055-02-12"), False),  # it breaches the 30-year bucket
        (swap("T", 190, version=2), True),
        (swap("T", 210, version=2), False),
        (cancel("T"), True),
    ],
)
def test_in_breach_only_what_lessens_it_without_making_another_is_allowed(ticket, allowed):
    session = holding(swap("T", 200), config=DV01_LIMIT + limit("long", "key_rate", 20_000, bucket="30Y"))
    assert check(session, ticket)["allowed"] == allowed


def test_a_parents_limit_blocks_and_is_named_but_not_shown_to_someone_confined():
    session = holding(swap("T", 100, "firm/other"), config=DV01_LIMIT + limit("top", "dv01", 90_000, "firm"))
    assert [row["id"] for row in check(session, swap("U", 50))["blocking"]] == ["top"]
    verdict = check(session, swap("U", 50), nodes=["firm/usd"])
    assert (verdict["reasons"], verdict["blocking"]) == (["top at firm does not allow it"], [])
    assert [row["id"] for row in verdict["before"] + verdict["after"]] == ["usd-dv01"] * 2
    for ticket in (swap("U", 1, "firm/other"), swap("T", 1, version=2), cancel("T")):
        with pytest.raises(Refusal, match="outside firm/usd"):
            check(session, ticket, nodes=["firm/usd"])


@pytest.mark.parametrize(
    ("events", "config", "ticket", "reason"),
    [
        (
            [swap("T", 200), swap("bad", 1, rate=4)],
            DV01_LIMIT,
            swap("U", -50),
            "unknown: trade 'bad' was rejected",
        ),
        ([tick("UST.PAR.2Y", None)], limit("d", "delta", 1e9), swap("U", 1), "UST.PAR.2Y is absent"),
        ([], VAR + limit("v", "var", 1e9), swap("U", 1), "history is too short"),
        ([], DV01_LIMIT, swap("U", 1, "frim/usd"), "no limit covers frim/usd"),
        ([], DV01_LIMIT, swap("U", 1, rate=4), "rejected"),
        ([], DV01_LIMIT, swap("U", 1, start="2024-02-12"), "cannot be valued"),
        ([], DV01_LIMIT, tick("UST.PAR.2Y", 0.04), "rejected"),
        ([], DV01_LIMIT, cancel("misspelt"), "rejected"),
        ([swap("T", 1)], DV01_LIMIT, swap("T", 900), "rejected"),
        ([swap("T", 1, version=3)], DV01_LIMIT, swap("T", 900), "rejected"),
    ],
)
def test_what_is_unknown_allows_nothing(events, config, ticket, reason):
    verdict = check(holding(*events, config=config), ticket)
    assert not verdict["allowed"]
    assert reason in " ".join(verdict["reasons"])
    assert not verdict["largest"] or verdict["largest"]["fraction"] == 0


def test_a_straddle_with_no_delta_is_stopped_by_the_stress_limit():
    config = STRESS + limit("s", "stress", 1e6) + '[vols.USD-SOFR]\nquotes = ["USD-SOFR.SWAPTION.1Y.10Y"]\n'
    session = holding(tick("USD-SOFR.SWAPTION.1Y.10Y", 0.01), config=config)
    legs = [
        trade(f"O{size}", {"kind": "swaption", "position": "short", "expiry": "2026-02-10", "swap": inner})
        for size in (100, -100)
        for inner in [swap("", size, start="2026-02-12", end="2036-02-12")["instrument"]]
    ]
    verdict = check(session, *legs)
    assert [row["bucket"] for row in verdict["blocking"]] == ["up", "down"]
    assert [size["field"] for size in verdict["largest"]["trades"]] == ["notional"] * 2


def test_a_stale_node_may_be_flattened():
    session = holding(swap("T", 150), tick("USD-SOFR.OIS.2Y", 0.06))
    assert (session.node()["status"], check(session, cancel("T"))["allowed"]) == ("stale", True)
