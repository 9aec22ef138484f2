"""What the monitor keeps from step to step must not outlive its inputs."""

from collections import defaultdict
from datetime import UTC, datetime

import pytest

from pricing.risk.options.early_exercise import run_all
from streams.engine.shard import Shard
from streams.engine.state import State
from streams.errors import InputError
from streams.pipeline.replay import Replay
from tests.support import mixed
from tests.support.events import CURVES, Session, day, fixing, limit, market, settings, swap, tick

TEN = "USD-SOFR.OIS.10Y"
SWAPTIONS = '[vols.USD-SOFR]\nquotes = ["USD-SOFR.SWAPTION.1Y.5Y"]\n'


def test_a_run_of_a_trades_old_terms_does_not_displace_that_of_its_amendment():
    session = Session(CURVES + "[models.UST]\nvolatility = 0.01\nsteps = 20\n")
    engine, shard = session.replay.engine, Shard(session.replay.settings, live=True)

    def step(*events):
        for entry in session.entries(*events):
            engine.apply(entry)
        opened = engine.open_step()
        return opened, shard.apply(opened.snapshot.market, opened.columns, opened.changes)

    step(*market(), mixed.held("callable bond"))
    ticked, _ = step(tick("UST.PAR.10Y", 0.0451))
    on_its_way = run_all(shard.due, ticked.snapshot.market, ticked.columns)
    _, amended = step(mixed.held("callable bond", version=2, bond=mixed.BOND | {"face": 4e7}))
    shard.arrived.append(on_its_way)
    _, later = step()
    assert on_its_way and later.runs[0].waiting == 0
    assert later.rows.tolist() == amended.rows.tolist()


def test_a_restart_on_a_clock_put_back_takes_ticks_again_and_revives_what_had_not_expired():
    config, stored = CURVES + SWAPTIONS, defaultdict(dict)

    def send(session, now, *events):
        session.replay.engine.read_wall(datetime.fromisoformat(now).replace(tzinfo=UTC))
        return session.send(*events)

    def on_the_wall():
        session = Session(config)
        session.replay = Replay(settings(config), State(stored), wall_clock=True)
        return session

    quotes, ahead = [*market()[1:], tick("USD-SOFR.SWAPTION.1Y.5Y", 0.01)], on_the_wall()
    option = mixed.held("swaption", expiry="2025-02-11", swap=mixed.SWAP | {"rate": 0.039})
    send(ahead, "2025-02-12T15:00", *quotes, option)
    assert ahead.node("firm")["matured"] == 1
    for table, key, record in ahead.replay.state.take_changes():
        stored[table] |= {} if record is None else {key: record}

    right = on_the_wall()
    alert, *_ = send(right, "2025-02-10T15:00", tick(TEN, 0.0401, "2025-02-10T15:00:01Z"))
    assert alert["reasons"] == ["the valuation date went back from 2025-02-12 to 2025-02-10"]
    assert right.risk()["curves"]["USD-SOFR"]["quotes"][TEN]["value"] == 0.0401
    assert right.node("firm")["vega"] > 0
    send(right, "2025-02-10T15:16")
    assert right.node("firm")["status"] == "stale"


def seasoned(*fixings):
    session = Session()
    session.send(*market(), swap("T", 100, start="2025-02-07", end="2035-02-07"), *fixings)
    return session


def test_a_fixing_stamped_far_ahead_can_still_be_corrected():
    session = seasoned(fixing("2025-02-07", 0.09) | {"time": "2052-02-10T13:00:00Z"})
    session.send(fixing("2025-02-07", 0.04) | {"time": "2025-02-10T14:00:00Z"})
    assert session.node()["pv"] == pytest.approx(seasoned(fixing("2025-02-07", 0.04)).node()["pv"])


def test_a_fixing_sent_again_at_a_later_time_does_not_have_the_books_resolved_again():
    session = seasoned(fixing("2025-02-07") | {"time": "2025-02-10T13:00:00Z"})
    context, pv = session.replay.result.step.snapshot.market.context, session.node()["pv"]
    session.send(fixing("2025-02-07") | {"time": "2025-02-10T15:00:00Z"})
    assert session.replay.result.step.snapshot.market.context is context
    session.send(fixing("2025-02-07", 0.09) | {"time": "2025-02-10T14:00:00Z"})
    assert session.node()["pv"] == pv


def test_a_cap_quote_that_is_held_back_is_kept_out_of_the_model_which_is_then_stale():
    short, long = "USD-SOFR.CAP.4Y.ATM", "USD-SOFR.CAP.5Y.ATM"
    config = CURVES + f'[vols.USD-SOFR]\nquotes = ["{short}", "{long}"]\n[models.UST]\nmean_reversion = 0.03'
    nodes = []
    for value in (0.001, None):
        session = Session(config)
        session.send(*market(), tick(short, 0.01), tick(long, value), mixed.held("bond option"))
        assert session.risk()["absent"] == [long]
        nodes.append(session.node("firm"))
    held_back, withdrawn = nodes
    assert held_back["pv"] == pytest.approx(withdrawn["pv"])
    assert (held_back["status"], withdrawn["status"]) == ("stale", "stale")
    assert withdrawn["reasons"] == [f"no other quote pins down the risk on {long}, which is absent"]
    assert held_back["reasons"][0].startswith(f"{long} is held back")


@pytest.mark.parametrize(
    ("key", "first", "second"),
    [
        ("vols", SWAPTIONS, '[vols.EUR-ESTR]\nquotes = ["EUR-ESTR.SWAPTION.1Y.5Y"]\n'),
        ("models", "[models.UST]\nvolatility = 0.01\n", "[models.USD-SOFR]\nvolatility = 0.01\n"),
    ],
)
def test_configurations_that_order_the_vega_buckets_differently_are_not_the_same(key, first, second):
    config = CURVES + '[curves.EUR-ESTR]\nquotes = ["EUR-ESTR.OIS.5Y"]\n[fx]\nquotes = ["FX.EURUSD"]\n'
    one, other = settings(config + first + second), settings(config + second + first)
    assert one.columns.vega != other.columns.vega
    assert one.differs_from(other) == [key]


def test_a_stress_limit_with_an_empty_bucket_is_refused():
    with pytest.raises(InputError, match="stress '' is not configured"):
        settings(CURVES + '[[stress]]\nid = "up"\nshift_bp = 100\n' + limit("s", "stress", 1e6, bucket=""))


EURIBOR = """
currency = "EUR"
[curves.EUR-ESTR]
quotes = ["EUR-ESTR.OIS.5Y"]
[curves.EUR-EURIBOR6M]
quotes = ["EUR-EURIBOR6M.IRS.5Y"]
[models.EUR-ESTR]
volatility = 0.01
steps = 20
"""


def test_a_corrected_fixing_that_a_right_hangs_on_makes_its_run_stale_and_calls_for_another():
    terms = mixed.SWAP | {"index": "EUR-EURIBOR6M", "start": "2025-02-12", "end": "2029-02-12", "rate": 0.06}
    option = mixed.held("bermudan", swap=terms, expiry="2026-02-10", exercise_dates=["2025-02-11"])
    first = fixing("2025-02-10", 0.02) | {"index": "EUR-EURIBOR6M"}
    quotes = tick("EUR-ESTR.OIS.5Y", 0.02), tick("EUR-EURIBOR6M.IRS.5Y", 0.022)
    session, live = Session(EURIBOR), Shard(settings(EURIBOR), live=True)

    def after(*events):
        session.send(*events)
        step = session.replay.result.step
        (runs,) = live.apply(step.snapshot.market, step.columns, step.changes).runs
        return session.node("firm")["pv"], runs.stale, list(live.due)

    before, *state = after(day("2025-02-11"), *quotes, first, option)
    assert state == [False, []]
    assert after(first | {"date": "2025-02-07"}) == (before, False, [])
    corrected, *state = after(first | {"value": 0.03})
    assert state == [True, ["bermudan"]]
    # It is so far in the money that it is exercised today, and then pays 1% more for 181 days.
    assert before - corrected == pytest.approx(5e7 * 0.01 * 181 / 360 / (1 + 0.02 * 182 / 360), rel=1e-3)
