"""The methods that need the trades themselves, on one live monitor."""

import pytest

from tests.streams.hedgers.test_superhedge import config, swaption, ticks
from tests.support.events import Session, bond, limit, swap
from tests.support.processes import eventually

RULES = """
[models.UST]
volatility = 0.01
[[hedges]]
node = "firm/bonds"
book = "firm/bonds/hedges"
method = "put"
put = { budget = 900000 }
[[hedges]]
node = "firm/usd"
book = "firm/usd/hedges"
method = "superhedge"
superhedge = { objective = "stable" }
[[hedges]]
node = "firm/swaps"
book = "firm/swaps/hedges"
method = "control"
instruments = ["USD-SOFR.OIS.10Y"]
"""
LIMITS = limit("bonds", "dv01", 35_000, "firm/bonds") + limit("swaps", "dv01", 100_000, "firm/swaps")


def test_a_live_monitor_proposes_by_each_method_and_withdraws_what_is_booked(start):
    events = [*ticks(), bond("B", 50, "firm/bonds"), swaption("O", 3, 3), swap("S", 70, "firm/swaps")]
    live, offline = start(text := config(more=RULES + LIMITS)), Session(text)
    live.send(*events)
    offline.send(*events)
    found = eventually(lambda: len(made := live.risk()["proposals"]) == 3 and made, 90, "three proposals")
    by_method = {each["method"]: each for each in found}
    assert by_method.keys() == {"put", "superhedge", "control"}
    assert all(each["within_limits"] and "fallback" not in each["details"] for each in found)
    assert by_method["control"]["details"]["lots"] == offline.hedge("firm/swaps").details["lots"]

    live.send(*(event for each in found for event in each["trades"]))
    risk = live.risk()
    for each in (by_method["put"], by_method["superhedge"]):
        assert risk["nodes"][f"{each['node']}/hedges"]["pv"] == pytest.approx(each["cost"], rel=1e-6)
    assert {row["state"] for row in risk["limits"]} == {"ok"}
    eventually(lambda: not live.risk()["proposals"], what="their withdrawal")
