"""When policies trade, what they may know by then, and what is said when something is missing."""

from datetime import date

import pytest

from streams.errors import InputError
from tests.support.backtests import business_days, closes, column, run, wander
from tests.support.events import CURVES, DV01_LIMIT, HEDGES, RATES, bond, day, fixing, swap, tick

DAYS = business_days("2025-02-10", "2025-02-21")
HISTORY = wander(DAYS, RATES)
FIXINGS = [fixing(each) for each in DAYS]
MODEL = "[models.USD-SOFR]\nmean_reversion = 0.05\nvolatility = 0.01\n"
CONFIG = CURVES + MODEL + DV01_LIMIT + HEDGES
FLOW = {"2025-02-10": [swap("A", 50)], "2025-02-12": [swap("B", 55)], "2025-02-14": [swap("C", 60)]}


def test_changing_later_data_changes_nothing_earlier():
    cut = 5
    later = wander(DAYS[cut:], HISTORY[DAYS[cut - 1]], seed=9, daily=0.002)
    holiday = {"time": "2025-02-17T15:00:00Z"}  # these come before the next day event
    flow = FLOW | {"2025-02-14": [swap("C", 60), swap("D", -400) | holiday, tick("USD-SOFR.OIS.10Y", 0.043)]}
    fixings = [fixing(each, 0.04 if each < DAYS[cut - 1] else 0.09) for each in DAYS]
    first = run(CONFIG, FIXINGS + closes(HISTORY, FLOW))
    second = run(CONFIG, fixings + closes(HISTORY | later, flow))
    assert first["policies"].keys() == second["policies"].keys() >= {"none", "key-rate"}
    for name, outcome in first["policies"].items():
        ours, theirs = outcome["days"], second["policies"][name]["days"]
        assert ours[:cut] == theirs[:cut], name
        assert ours[cut]["pnl"] != theirs[cut]["pnl"]
        assert name == "none" or any(each["tickets"] for each in ours[:cut]), name
    assert column(second, "none", "dv01")[cut] > 0  # the holiday's trade counts from the next close


def test_key_rate_waits_for_a_warning_and_breaches_count_before_and_after_the_hedge():
    found = run(CONFIG, FIXINGS + closes(HISTORY, FLOW), "none", "key-rate")
    assert column(found, "key-rate", "state_before")[:5] == ["ok", "ok", "warning", "ok", "breach"]
    assert [bool(each) for each in column(found, "key-rate", "tickets")[:5]] == [0, 0, 1, 0, 1]
    assert set(column(found, "key-rate", "state_after")) == {"ok"}
    counts = {name: (each["breach_before"], each["breach_after"]) for name, each in found["policies"].items()}
    assert counts == {"none": (5, 5), "key-rate": (1, 0)}


def test_a_hedge_earns_nothing_on_the_move_that_called_for_it():
    found = run(CONFIG, FIXINGS + closes(HISTORY, FLOW), "none", "key-rate")
    bare, hedged = (each["days"][2] for each in found["policies"].values())
    assert hedged["cost"] > 0 and hedged["pnl"] == pytest.approx(bare["pnl"] - hedged["cost"])


def test_a_daily_policy_flattens_the_book_without_waiting_for_a_warning():
    given = FIXINGS + closes({each: HISTORY[each] for each in DAYS[:2]}, FLOW)
    found = run(CONFIG, given, "key-rate", "key-rate-daily", "duration", "duration-daily")
    flat = {name: abs(each["days"][0]["dv01"]) < 820 for name, each in found["policies"].items()}  # a lot's
    assert flat == {"key-rate": False, "key-rate-daily": True, "duration": False, "duration-daily": True}


def test_a_policy_that_never_answers_is_left_out_and_does_not_pass_for_a_free_hedge():
    config = CONFIG + '[hedges.duration]\nobjective = "ctd"\n'
    given = [bond("B", 150), *closes({each: HISTORY[each] for each in DAYS[:2]})]
    found = run(config, given)
    assert list(found["policies"]) == ["none", "key-rate", "key-rate-daily", "control"]
    assert "needs a bond future" in found["left_out"]["duration"]
    with pytest.raises(InputError, match="the duration policy never found a hedge"):
        run(config, given, "duration")


def test_a_close_at_which_a_method_fails_is_noted():
    config = CONFIG + '[hedges.duration]\nuse = ["USD-SOFR.OIS.2Y"]\n'
    history = {DAYS[0]: RATES | {"USD-SOFR.OIS.2Y": None}, DAYS[1]: RATES}
    found = run(config, [bond("B", 150), *closes(history)], "duration")
    assert column(found, "duration", "tickets") == [0, 1] and not found["whole"]
    assert found["notes"][0].startswith("duration did not hedge, 2025-02-10: ")


def test_a_missing_fixing_makes_pnl_unknown_and_stops_the_hedging():
    given = [each for each in FIXINGS if each["date"] != "2025-02-18"]
    found = run(CONFIG, given + closes(HISTORY, FLOW | {"2025-02-20": [bond("D", 10)]}), "none", "key-rate")
    hedged = found["policies"]["key-rate"]
    assert not found["whole"] and (hedged["pnl"], hedged["unknown"]) == (None, 2)
    assert [each is None for each in column(found, "key-rate", "pnl")] == [False] * 7 + [True] * 2
    assert column(found, "key-rate", "state_after")[7:] == ["unknown"] * 2
    assert (
        column(found, "key-rate", "pv")[7:]
        == column(found, "key-rate", "utilisation_after")[7:]
        == [None] * 2
    )
    assert column(found, "key-rate", "tickets")[7:] == [0, 0]
    notes = "\n".join(found["notes"])
    assert "2 closes from 2025-02-20 to 2025-02-21: P&L is unknown" in notes
    assert "the USD-SOFR fixing for 2025-02-18 is missing" in notes
    assert "2025-02-19: firm/usd is stale" in notes


def test_pnl_is_known_again_a_close_after_a_rejected_trade_is_put_right():
    flow = {"2025-02-11": [bond("B", 10, coupon=4)], "2025-02-13": [bond("B", 10)]}
    found = run(CONFIG, [bond("A", 10), *closes(HISTORY, flow)], "none")
    assert [n for n, each in enumerate(column(found, "none", "pnl")) if each is None] == [1, 2, 3]
    assert not found["whole"] and "was rejected" in found["notes"][0]


def test_a_limit_above_that_cannot_be_checked_is_not_read_as_headroom():
    config = CURVES + DV01_LIMIT.replace("firm/usd", "firm") + HEDGES
    found = run(config, [bond("A", 10), bond("B", 10, "firm/other", coupon=4), *closes(HISTORY)], "none")
    assert found["policies"]["none"]["unknown"] == len(DAYS) and found["policies"]["none"]["pnl"]
    assert not found["whole"] and "the limits of firm are unknown: trade 'B'" in found["notes"][0]


def test_a_coupon_paid_on_a_fixing_that_never_came_is_not_read_as_zero():
    note = {
        "kind": "floating_note",
        "index": "USD-SOFR",
        "face": 1e7,
        "start": "2025-02-10",
        "end": "2025-02-14",
    }
    history = {DAYS[1]: RATES, DAYS[6]: RATES}
    found = run(CONFIG, [FIXINGS[0], swap("N", 1) | {"instrument": note}, *closes(history)], "none")
    assert column(found, "none", "pnl") == [0, None] and not found["whole"]
    assert (
        "what trade 'N' paid is unknown: the USD-SOFR fixing for 2025-02-11 is missing" in found["notes"][0]
    )


def test_events_after_the_last_close_are_counted():
    late = bond("B", 10) | {"time": "2026-01-05T15:00:00Z"}
    found = run(CONFIG, [bond("A", 10), *closes(HISTORY), late], "none")
    assert found["notes"] == ["events stamped after the last close, 2025-02-21, play no part: 1"]


BOOKED = [bond("A", 10), *closes({each: HISTORY[each] for each in DAYS[:2]})]


@pytest.mark.parametrize(
    ("config", "given", "asked", "said"),
    [
        (CONFIG, BOOKED, {"policies": ["keyrate"]}, "policy 'keyrate' is unknown.*key-rate"),
        (CONFIG, BOOKED, {"node": "firm/usb"}, "no trade in these files is under firm/usb"),
        (CONFIG, BOOKED, {"trade": "Z"}, "no trade has the id 'Z'"),
        (CONFIG, BOOKED, {"policies": ["delta"]}, "needs an option"),
        (CONFIG, BOOKED, {"keys": {"key-rate": {"nonsense": 1}}}, "nonsense"),
        (CONFIG, BOOKED, {"policies": ["none"], "keys": {"control": {"a": 1}}}, "not among the policies"),
        (CONFIG, BOOKED, {"first": date(2025, 2, 11)}, "at least two closes"),
        (CONFIG, BOOKED, {"first": date(2025, 3, 1), "last": date(2025, 2, 1)}, "swap them"),
        (CONFIG, [*BOOKED, day("2025-02-03")], {"policies": ["none"]}, "line 18: the date goes back"),
        (CONFIG, BOOKED[1:], {}, "give a file of trades too"),
        (CURVES, BOOKED, {}, "give --node"),
        (CURVES, BOOKED, {"node": "firm", "policies": ["key-rate"]}, "no hedge is configured"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(config, given, asked, said):
    asked = dict(asked)
    with pytest.raises(InputError, match=said):
        run(config, given, *asked.pop("policies", ()), **asked)
