from collections import defaultdict
from itertools import pairwise

import msgspec
import pytest
from pytest import approx

from pricing import Swap
from streams import risk
from streams.engine.state import State
from streams.errors import InputError
from streams.runtime.export import export_lines
from tests.support.events import (
    CURVES,
    HEDGES,
    RATES,
    Session,
    assert_same,
    bond,
    cancel,
    day,
    limit,
    lines,
    market,
    settings,
    swap,
    tick,
    trade,
)
from tests.support.history import STRESS, TODAY, VAR, as_closes, as_days, closes
from tests.support.quantlib import Reference

HISTORY = closes()
BOOK = [swap("A", 100), swap("B", -40, "firm/usd/other", end="2055-02-12")]


def quantlib_pnl(shifts):
    quotes = {name: rate for name, rate in RATES.items() if "SOFR" in name}
    curve = Reference(TODAY, quotes)
    swaps = [curve.swap(msgspec.convert(held["instrument"], Swap)) for held in BOOK]
    values = []
    for shift in [{}, *shifts]:
        curve.bump(shift)
        values.append(sum(held.NPV() for held in swaps))
    return [value - values[0] for value in values[1:]]


def stored_of(session):
    stored = defaultdict(dict)
    for table, key, record in session.replay.state.take_changes():
        if record is not None:
            stored[table][key] = record
    return stored


@pytest.mark.parametrize("load", [as_days, as_closes])
def test_var_es_and_stress_equal_a_loop_of_quantlib_revaluations(load):
    session = Session(CURVES + VAR + STRESS)
    session.send(*load(HISTORY), *market(), *BOOK)
    changes = [{name: 1e4 * (b[name] - a[name]) for name in a} for a, b in pairwise(HISTORY.values())]
    losses = sorted(-pnl for pnl in quantlib_pnl(changes))[::-1]
    node = session.node()
    assert node["var"] == approx(losses[2], abs=0.01)  # 2.5 of the 50 may exceed it
    assert node["es"] == approx((losses[0] + losses[1] + losses[2] / 2) / 2.5, abs=0.01)
    up, down = quantlib_pnl([dict.fromkeys(RATES, 100), dict.fromkeys(RATES, -100)])
    assert node["stress"] == approx({"up": up, "down": down}, abs=0.01)


@pytest.mark.parametrize("method", ["historical", "scaled", "covariance", "monte-carlo"])
def test_books_and_buckets_add_up_to_the_nodes_var(method):
    session = Session(CURVES + VAR + f'method = "{method}"\nalso = ["historical"]\n')
    session.send(*as_closes(HISTORY), *market(), *BOOK, bond("own", 20, "firm/usd"))
    node = session.node()
    detail = node["var_detail"]
    assert list(detail["by_book"]) == ["firm/usd/other", "firm/usd/swaps", "firm/usd"]
    for name in ("var", "es"):
        assert detail["methods"][method][name] == approx(node[name])
        assert sum(part[name] for part in detail["by_book"].values()) == approx(node[name])
        parts = [*detail["by_bucket"].values(), detail["non_linear"]]
        assert sum(part[name] for part in parts) == approx(node[name])


def test_too_short_a_history_gives_a_reason_and_an_unknown_limit():
    session = Session(CURVES + VAR + limit("v", "var", 1e9))
    session.send(*as_closes(closes(20)), *market(), *BOOK)
    node = session.node()
    assert (node["var"], node["es"], session.limit("v")["state"]) == (None, None, "unknown")
    assert "19 of 50" in node["unavailable"]["var"]
    session.send(*as_closes(HISTORY))
    assert session.limit("v")["state"] == "ok"


def test_a_curve_with_no_history_leaves_only_its_own_nodes_without_var():
    history = {
        then: {name: x for name, x in quotes.items() if "SOFR" in name} for then, quotes in HISTORY.items()
    }
    session = Session(CURVES + VAR)
    session.send(*as_closes(history), *market(), *BOOK, bond("T", 50))
    assert [session.node(name)["var"] is None for name in ("firm/usd/swaps", "firm/usd/bonds", "firm")] == [
        False,
        True,
        True,
    ]


def test_an_incomplete_node_shows_no_var_and_no_pnl():
    session = Session(CURVES + VAR + STRESS + limit("v", "var", 1e9))
    session.send(*as_days(HISTORY), *market(), *BOOK)
    assert session.states(swap("bad", 5, rate=4)) == ["unknown"]
    node = session.node()
    assert [node["var"], node["stress"]["up"], node["pnl"]] == [None] * 3


@pytest.mark.parametrize(("measure", "size"), [("var", 1.2e6), ("es", 1.5e6), ("stress", 1e7)])
def test_a_trade_breaches_on_its_own_step_and_the_downside_hedge_cures_it(measure, size):
    session = Session(
        CURVES
        + VAR
        + STRESS
        + HEDGES
        + limit("big", measure, size, bucket="up" if measure == "stress" else None)
    )
    session.send(*as_closes(HISTORY), *market(), swap("A", 50))
    alert, proposal = session.send(swap("B", 200))
    assert (alert["state"], alert["measure"], proposal["method"]) == ("breach", measure, "downside")
    assert session.states(*proposal["trades"]) == ["ok"]
    assert_same(proposal["after"], session.risk()["limits"], tolerance=1e-3)


def test_between_runs_the_greeks_carry_var_and_loss():
    config = CURVES + VAR + limit("v", "var", 1e9) + limit("l", "loss", 1e9)
    session = Session(config)
    session.send(*BOOK, *as_days(HISTORY), *market(shift=0.001))
    session.replay.engine.apply(next(session.entries(tick("USD-SOFR.OIS.10Y", 0.04109))))
    carried = session.replay.step(exact=False)
    exact = session.replay.step()
    assert carried.scenario_risk.snapshot != exact.scenario_risk.snapshot == exact.step.name
    assert carried.usage.values == approx(exact.usage.values, rel=1e-5)


def test_the_days_loss_is_the_fall_in_value_since_the_close():
    session = Session(CURVES + limit("stop", "loss", 500_000))
    session.send(*market("2025-02-07"), swap("A", 100))
    assert "has not seen a close" in session.node()["unavailable"]["pnl"]
    assert session.limit("stop")["state"] == "unknown"
    close = session.node()["pv"]
    assert session.states(*market(shift=0.001)) == ["breach"]
    node = session.node()
    assert (session.limit("stop")["value"], node["pnl"]["total"], node["pnl"]["since"]) == (
        approx(close - node["pv"]),
        approx(node["pv"] - close),
        "2025-02-07",
    )
    assert session.risk()["curves"]["UST"]["quotes"]["UST.PAR.2Y"]["close"] == 0.042
    assert session.states(*market(shift=-0.001)) == ["ok"]
    assert session.limit("stop")["value"] == 0


def test_a_trade_counts_in_the_days_loss_from_its_booking_to_its_cancel(tmp_path):
    config = CURVES + limit("stop", "loss", 1e9)
    session, sent = Session(config), []

    def send(*events):
        sent.extend(events)
        session.send(*events)
        return session.limit("stop")["value"], session.node()["pv"]

    def moved(minute, shift):
        return market(shift=shift, time=f"2025-02-10T14:{minute}:00Z")

    send(*market("2025-02-07"), swap("old", 100))
    loss, _ = send(*moved(10, 0.001))
    for minute, shift, change in (
        (20, 0.002, bond("unpaid", 200)),
        (30, 0.003, cancel("old")),
        (40, 0.004, swap("N", -90)),
    ):
        same, before = send(change)
        assert same == approx(loss)
        loss, after = send(*moved(minute, shift))
        assert loss == approx(same + before - after)
    restored = Session(config, State(stored_of(session)))
    assert restored.limit("stop")["value"] == approx(loss)
    (tmp_path / "events").write_bytes(lines(sent))
    (tmp_path / "config").write_text(config)
    assert risk([tmp_path / "events"], config=tmp_path / "config")["limits"][0]["value"] == approx(loss)


def test_undoing_a_mistaken_day_restores_the_close_before_it():
    right, wrong = (Session(CURVES + limit("stop", "loss", 1e9)) for _ in range(2))
    for session, mistake in ((right, []), (wrong, [day("2025-02-20")])):
        session.send(*market("2025-02-07"), swap("A", 100), swap("B", 9), *market(), cancel("B"))
        session.send(*mistake, swap("C", 5, start="2025-03-12"))
        session.send(*market(shift=0.001))
    assert_same(wrong.node()["pnl"], right.node()["pnl"])


@pytest.mark.parametrize("weekend", [[tick("UST.PAR.2Y", 0.0421)], [tick(quote, None) for quote in RATES]])
def test_a_stray_weekend_tick_or_a_withdrawal_of_everything_makes_no_close(weekend):
    session = Session(CURVES)
    assert not session.send(*market("2025-02-07"), day("2025-02-08"), *weekend, *market())
    assert len(session.replay.result.step.close_history.closes) == 1


def test_a_reload_that_adds_a_cross_gamma_limit_leaves_var_as_it_was():
    session = Session(config := CURVES + VAR + limit("v", "var", 1e9))
    session.send(*as_closes(HISTORY), *market(), *BOOK)
    before = session.limit("v")
    session.replay.engine.use_limits(
        settings(config + limit("x", "cross_gamma", 1e9, bucket="UST.PAR.2Y/UST.PAR.10Y"))
    )
    result = session.replay.step()
    assert result.table.rows(result.usage)[0].value == approx(before["value"])


def test_a_date_on_which_no_curve_ticks_is_no_close():
    session = Session(CURVES)
    session.send(*market("2025-02-07"), swap("A", 100), day("2025-02-08"), day("2025-02-09"), *market())
    assert session.node()["pnl"]["since"] == "2025-02-07"


def test_a_restart_keeps_the_closes_and_the_book_at_the_close():
    config = CURVES + VAR + STRESS
    session = Session(config)
    session.send(*BOOK, swap("C", 10), *as_days(HISTORY), *market(shift=0.0005))
    session.send(swap("A", 60, version=2, rate=0.041), cancel("C"), swap("D", 5, rate=0.042))
    parts = session.node()["pnl"]
    assert parts["new_trades"] and parts["amended_trades"]
    stored = stored_of(session)
    assert_same(Session(config, State(stored)).risk()["nodes"], session.risk()["nodes"], tolerance=1e-4)
    exported = Session(config)
    exported.send(*export_lines(stored))
    assert exported.node()["var"] == approx(session.node()["var"])


def test_a_product_on_a_tree_is_said_to_be_approximated():
    right = {"kind": "bond_option", "position": "long", "type": "put", "style": "american"}
    right |= {"expiry": "2026-02-10", "strike": 96.0, "bond": bond("", 10)["instrument"]}
    session = Session(CURVES + STRESS + "[models.UST]\nmean_reversion = 0.05\nvolatility = 0.01\n")
    assert not [
        out
        for out in session.send(*market(), trade("O", right, "firm/usd/o"), *BOOK)
        if out["type"] == "rejected"
    ]
    assert [session.node(name)["by_greeks"] for name in ("firm/usd", "firm/usd/swaps")] == [1, 0]


def test_a_close_in_percent_is_rejected_whole():
    session = Session(CURVES)
    outputs = session.send(
        {"type": "close", "date": "2025-02-07", "quotes": {"UST.PAR.2Y": 0.04, "UST.PAR.10Y": 4.5}}
    )
    assert "UST.PAR.10Y" in outputs[0]["reason"]
    assert not session.replay.result.step.close_history.closes


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (limit("x", "var", 1), r"add a \[var\] table"),
        (limit("x", "stress", 1), r"add \[\[stress\]\]"),
        (STRESS + limit("x", "stress", 1, bucket="upp"), "'up'"),
        (limit("x", "loss", 1, bucket="2Y"), "has no buckets"),
    ],
)
def test_a_limit_on_nothing_is_refused(config, message):
    with pytest.raises(InputError, match=message):
        settings(CURVES + config)
