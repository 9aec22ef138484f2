from datetime import UTC, datetime

from pytest import approx

from streams.events.decoding import decode
from streams.events.inputs import Entry
from streams.events.outputs import as_json
from streams.pipeline.replay import Replay
from tests.support.events import (
    CURVES,
    DV01_LIMIT,
    RATES,
    Session,
    bond,
    day,
    fixing,
    line,
    market,
    settings,
    swap,
    tick,
)

TWO, TEN = "USD-SOFR.OIS.2Y", "USD-SOFR.OIS.10Y"


def at(minute):
    return f"2025-02-10T14:{minute:02}:00Z"


def opened(config=CURVES + DV01_LIMIT):
    session = Session(config)
    session.send(*market(time=at(0)), swap("T", 10), bond("B", 1))
    return session


def quoted(session, quote=TEN):
    return session.risk()["curves"][quote.split(".")[0]]["quotes"][quote]["value"]


def test_a_tick_rebuilds_only_its_own_curve():
    session = opened()
    before = session.replay.result.step.snapshot.market.curves
    session.send(tick(TEN, 0.0401))
    after = session.replay.result.step.snapshot.market.curves
    assert after["UST"] is before["UST"]
    assert after["USD-SOFR"] is not before["USD-SOFR"]


def test_ticks_with_one_time_stamp_are_one_step():
    session = opened()
    session.send(swap("big", 110))
    rally = [tick(quote, rate - 0.004, at(1)) for quote, rate in RATES.items()]
    assert session.states(*rally, *(tick(quote, rate, at(1)) for quote, rate in RATES.items())) == []
    rally = [tick(quote, rate - 0.004, at(2)) for quote, rate in RATES.items()]
    back = [tick(quote, rate + 0.004, at(3)) for quote, rate in RATES.items()]
    assert session.states(*rally, *back) == ["breach", "warning"]


def test_late_and_unlisted_ticks_are_counted_and_ignored():
    session = opened()
    session.send(tick(TEN, 0.041, at(5)), tick(TEN, 0.042, at(4)), tick("EUR-ESTR.OIS.1Y", 99))
    counts = session.risk()["counts"]
    assert (quoted(session), counts["ticks_late"], counts["ticks_unlisted"], counts["rejected"]) == (
        0.041,
        1,
        1,
        0,
    )


def test_a_withdrawn_quote_is_listed_and_only_its_own_bucket_is_unknown():
    session = opened(CURVES + '[[limits]]\nid="d"\nnode="firm"\nmeasure="delta"\nlimit=1e6')
    assert session.states(tick(TWO, None)) == ["unknown"]
    assert (session.risk()["absent"], session.node()["status"]) == ([TWO], "ok")
    assert TWO not in session.node()["delta"]
    assert session.limit("d", "USD-SOFR.OIS.5Y")["state"] == "ok"


def test_a_curve_with_no_quotes_makes_only_its_own_books_incomplete():
    session = opened()
    assert session.states(tick("UST.PAR.2Y", None), tick("UST.PAR.10Y", None)) == ["unknown"]
    assert [session.node(f"firm/usd/{book}")["status"] for book in ("swaps", "bonds")] == ["ok", "incomplete"]


def test_a_lone_jump_is_held_and_the_node_is_stale_until_the_next_tick():
    session = opened()
    session.send(tick(TEN, 0.07, at(1)), tick(TEN, 0.07, at(1)))
    assert (quoted(session), session.node("firm/usd/swaps")["status"]) == (0.04, "stale")
    assert TEN in session.node()["reasons"][0]
    assert session.node("firm/usd/bonds")["status"] == "ok"
    session.send(tick(TEN, 0.0402, at(2)))
    assert (quoted(session), session.node()["status"]) == (0.0402, "ok")


def test_a_jump_that_its_next_tick_confirms_is_taken():
    session = opened()
    session.send(tick(TEN, 0.047, at(1)), tick(TEN, 0.0471, at(2)))
    assert (quoted(session), session.node()["status"]) == (0.0471, "ok")


def test_a_crash_that_its_neighbours_confirm_is_taken():
    # On 2023-03-13 the two-year Treasury yield fell 57 bp, and the one-year 60.
    session = opened()
    session.send(tick("USD-SOFR.OIS.2Y", 0.04 - 0.0057, at(1)))
    session.send(tick("USD-SOFR.OIS.1Y", 0.04 - 0.0060, at(2)))
    assert (quoted(session, "USD-SOFR.OIS.2Y"), session.node()["status"]) == (approx(0.0343), "ok")


def test_a_bond_among_par_yields_has_the_neighbours_of_its_maturity():
    note = "UST.BOND.4.2026-02-15"
    session = opened(CURVES.replace('"UST.PAR.2Y"', f'"{note}", "UST.PAR.2Y"'))
    session.send(tick(note, 99.8, at(0)))
    session.send(tick(note, 90.0, at(1)), tick("UST.PAR.10Y", 0.049, at(1)))
    assert quoted(session, note) == 99.8
    session.send(tick("UST.PAR.2Y", 0.046, at(2)))
    assert quoted(session, note) == 90.0


def test_an_earlier_move_of_the_whole_curve_does_not_confirm_a_later_lone_jump():
    session = opened()
    session.send(*market(shift=0.01)[1:])
    assert (quoted(session), session.node()["status"]) == (approx(0.05), "ok")
    session.send(tick("USD-SOFR.OIS.1Y", 0.06))
    assert session.node()["status"] == "stale"


def test_quotes_that_cannot_be_calibrated_leave_the_last_good_curve_stale_and_are_named():
    session = opened()
    before = session.node()["pv"]
    session.send(tick("USD-SOFR.OIS.30Y", 0.29, at(1)), tick("USD-SOFR.OIS.30Y", 0.29, at(2)))
    assert (session.node()["status"], session.node()["pv"]) == ("stale", approx(before))
    session.send(day("2025-02-11"))
    assert "USD-SOFR.OIS.30Y at 0.29" in session.node()["reasons"][0]
    session.send(tick("USD-SOFR.OIS.30Y", 0.04))
    assert session.node()["status"] == "ok"


def test_old_quotes_make_their_nodes_stale():
    session = opened(CURVES + "[market]\nstale_after_seconds = 60" + DV01_LIMIT)
    session.send(tick("UST.PAR.2Y", 0.042, at(2)), tick("UST.PAR.10Y", 0.045, at(2)))
    assert [session.node(f"firm/usd/{book}")["status"] for book in ("swaps", "bonds")] == ["stale", "ok"]


def test_a_fixing_is_flagged_when_not_yet_due_and_unprices_the_trade_when_overdue():
    session = opened()
    session.send(*market("2025-02-13"), fixing("2025-02-12"))
    assert session.node()["status"] == "ok"
    session.send(day("2025-02-14"))
    assert session.node()["status"] == "stale"
    assert "2025-02-13 is not in yet" in session.node()["reasons"][0]
    assert session.states(day("2025-02-18")) == ["unknown"]
    assert "USD-SOFR fixing for 2025-02-13 is missing" in session.node()["reasons"][0]
    assert session.states(fixing("2025-02-13"), fixing("2025-02-14")) == ["ok"]


def test_a_later_fixing_corrects_the_earlier_one():
    session = opened()
    session.send(*market("2025-02-13"), fixing("2025-02-12", 0.04))
    before = session.node()["pv"]
    session.send(fixing("2025-02-12", 0.076))
    assert session.node()["pv"] - before == approx(-1000, rel=1e-3)


def test_a_mistyped_day_can_be_put_right():
    session = opened()
    before = session.node()["pv"]
    session.send(*market("2052-02-12", 0.001))
    session.send(*market(time=at(5)))
    assert (session.node()["pv"], session.node()["status"]) == (approx(before), "ok")


def test_the_wall_clock_rolls_the_date_in_its_time_zone_ages_quotes_and_refuses_another_day():
    replay = Replay(settings('timezone = "America/New_York"' + CURVES + DV01_LIMIT), wall_clock=True)
    replay.engine.clock.read_wall(datetime(2025, 2, 11, 4, 50, tzinfo=UTC))
    for event in (*market(), swap("T", 1), day("2025-02-11")):
        replay.engine.apply(Entry(decode(line(event)), "test", 1))
    risk = as_json(replay.report())
    assert (risk["date"], risk["nodes"]["firm"]["status"]) == ("2025-02-10", "ok")
    assert 'configure clock = "events"' in risk["rejected"][0]["reason"]
    replay.engine.clock.read_wall(datetime(2025, 2, 11, 5, 6, tzinfo=UTC))
    replay.step()
    assert (as_json(replay.report())["date"], as_json(replay.report())["nodes"]["firm"]["status"]) == (
        "2025-02-11",
        "stale",
    )


def test_an_untimed_tick_takes_the_time_of_the_event_before_it():
    session = opened()
    session.send(swap("early", 1) | {"time": at(50)}, tick("UST.PAR.2Y", 0.042, at(1)), tick(TEN, 0.0401))
    session.send(tick(TEN, 0.044, at(2)))
    assert quoted(session) == 0.044


def test_a_date_that_goes_back_is_alerted():
    (alert,) = opened().send(day("2025-02-07"))
    assert alert["reasons"] == ["the valuation date went back from 2025-02-10 to 2025-02-07"]
