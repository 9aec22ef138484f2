import itertools
import random

import msgspec
import pytest
from pytest import approx

from tests.support import events
from tests.support.events import (
    CURVES,
    DV01_LIMIT,
    HEDGES,
    Session,
    assert_same,
    bond,
    cancel,
    market,
    swap,
    tick,
)


def proposals(outputs):
    return [output for output in outputs if output["type"] == "proposal"]


def limit(name, node, measure, size):
    return events.limit(name, measure, size, node)


def test_a_breach_gets_a_proposal_that_clears_it_when_booked():
    session = Session(CURVES + DV01_LIMIT + HEDGES)
    alert, proposal = session.send(*market(), swap("T", 150))
    assert (alert["state"], proposal["within_limits"]) == ("breach", True)
    assert all(trade["instrument"]["notional"] % 1e6 == 0 for trade in proposal["trades"])
    assert session.risk()["proposals"] == [proposal]
    assert session.states(*proposal["trades"]) == ["ok"]
    assert session.node("firm/usd/hedges")["pv"] == approx(-proposal["cost"])
    assert session.risk()["proposals"] == []


def test_no_other_whole_lots_are_over_a_hundredth_cheaper():
    session = Session(CURVES + DV01_LIMIT + HEDGES)
    (proposal,) = proposals(session.send(*market(), swap("T", 130)))
    probe = Session()
    probe.send(*market(), swap("2", -1, end="2027-02-12"), swap("10", -1))
    two, ten = (probe.risk(by_trade=True)["trades"][name]["dv01"] for name in ("2", "10"))
    needed = -session.node()["dv01"] - 75000
    sizes = (a * two + b * ten for a, b in itertools.product(range(200), range(50)))
    assert proposal["cost"] == approx(0.25 * min(size for size in sizes if size >= needed), rel=0.01)


@pytest.mark.parametrize("seed", range(25))
def test_after_is_what_booking_the_trades_gives(seed):
    rng = random.Random(seed)
    config = CURVES.replace(
        '["USD-SOFR.OIS.1Y"', '["USD-SOFR.SR3.2025-06", "USD-SOFR.ZERO.20Y", "USD-SOFR.OIS.1Y"'
    )
    config += DV01_LIMIT + limit("kr", "firm/usd", "key_rate", 60000) + limit("top", "firm", "delta", 90000)
    config += limit("gamma", "firm", "gamma", 400) + limit("theta", "firm/usd", "theta", 30000)
    offered = [
        "USD-SOFR.SR3.2025-06",
        "USD-SOFR.ZERO.20Y",
        "USD-SOFR.OIS.5Y",
        "USD-SOFR.OIS.30Y",
        "UST.PAR.10Y",
    ]
    session = Session(config + HEDGES.replace('"USD-SOFR.OIS.2Y"', repr(rng.sample(offered, 3))[1:-1]))
    book = [swap(f"S{n}", rng.randint(-90, 150) or 1, end=f"20{rng.randint(26, 54)}-02-12") for n in range(4)]
    extra = tick("USD-SOFR.SR3.2025-06", 96.0), tick("USD-SOFR.ZERO.20Y", 0.04)
    session.send(*market(), *extra, *book, bond("B", rng.randint(-80, 80), "firm/bonds"))
    proposal = session.hedge("firm/usd")
    session.send(*(msgspec.json.encode(trade) for trade in proposal.trades))
    risk = session.risk()
    assert_same(msgspec.json.decode(msgspec.json.encode(proposal.after)), risk["limits"])
    assert proposal.within_limits == all(row["utilisation"] <= 1 for row in risk["limits"])
    assert risk["rejected"] == []


def test_a_hedge_does_not_push_the_parent_into_breach():
    session = Session(CURVES + DV01_LIMIT + limit("top", "firm", "dv01", 50000) + HEDGES)
    (proposal,) = proposals(session.send(*market(), swap("T", 200), swap("other", -200, "firm/other")))
    desk, top = proposal["after"]
    assert top["utilisation"] <= 1 < desk["utilisation"] < proposal["before"][0]["utilisation"]
    assert (proposal["within_limits"], proposal["details"]["unmet"]) == (False, ["usd-dv01"])


def test_a_parents_breach_is_answered_by_the_desk_below_it():
    session = Session(CURVES + limit("top", "firm", "dv01", 50000) + HEDGES)
    (proposal,) = proposals(session.send(*market(), swap("T", 100, "firm/other")))
    assert (proposal["node"], proposal["after"][0]["state"]) == ("firm/usd", "ok")


def test_lot_sizes_costs_and_bounds_are_respected():
    table = '{quote="USD-SOFR.OIS.10Y", lot=5e6, cost_bp=0.1, min_lots=-3}'
    session = Session(CURVES + DV01_LIMIT + HEDGES.replace('"USD-SOFR.OIS.10Y"', table))
    (proposal,) = proposals(session.send(*market(), swap("T", 150)))
    ten_year = proposal["trades"][1]["instrument"]
    assert (ten_year["notional"], ten_year["side"], ten_year["rate"]) == (15e6, "pay", 0.04001)


def test_a_proposal_stands_through_small_ticks_and_is_replaced_when_the_book_changes():
    session = Session(CURVES + DV01_LIMIT + HEDGES)
    session.send(*market(), swap("T", 150))
    assert session.send(tick("USD-SOFR.OIS.10Y", 0.0401)) == []
    assert len(proposals(session.send(swap("U", 15)))) == 1


def test_a_small_trade_leaves_the_proposal_as_it_is():
    session = Session(CURVES + DV01_LIMIT + HEDGES)
    (first,) = proposals(session.send(*market(), swap("T", 250)))
    assert session.send(swap("U", 1)) == []
    assert session.risk()["proposals"] == [first]
    assert session.states(*first["trades"]) == ["ok"]


def test_a_proposal_names_its_snapshot_and_is_worked_out_again_when_it_expires():
    session = Session(CURVES + DV01_LIMIT + HEDGES + "expires_after_seconds = 60\n")
    (first,) = proposals(session.send(*market(time="2025-02-10T14:00:00Z"), swap("T", 150)))
    assert (first["snapshot"], first["expires"]) == (session.risk()["snapshot"], "2025-02-10T14:01:00Z")
    assert session.send(tick("USD-SOFR.OIS.10Y", 0.0401, "2025-02-10T14:00:59Z")) == []
    (second,) = proposals(session.send(tick("USD-SOFR.OIS.10Y", 0.0402, "2025-02-10T14:01:00Z")))
    assert second["snapshot"] == session.risk()["snapshot"] != first["snapshot"]
    (third,) = proposals(session.send(events.day("2025-02-11")))
    assert third["trades"][0]["instrument"]["start"] == "2025-02-13"


@pytest.mark.parametrize("firms_limit", [60_000, 150_000, 400_000])
def test_desks_and_their_parent_do_not_hedge_the_same_risk_twice(firms_limit):
    config = CURVES + limit("top", "firm", "dv01", firms_limit) + HEDGES.replace("firm/usd", "firm")
    for desk in ("firm/a", "firm/b"):
        config += limit(desk, desk, "dv01", 100_000) + HEDGES.replace("firm/usd", desk)
    session = Session(config)
    made = proposals(session.send(*market(), swap("A", 250, "firm/a/x"), swap("B", 280, "firm/b/x")))
    assert [proposal["node"] for proposal in made] == ["firm/a", "firm/b", "firm"][
        : 2 + (firms_limit < 200_000)
    ]
    session.send(*(trade for proposal in made for trade in proposal["trades"]))
    # Each desk comes to 75% of its limit, and the firm goes on from there only as far as it must.
    assert session.node("firm")["dv01"] == approx(-min(0.75 * firms_limit, 150_000), rel=0.02)
    if len(made) == 3:
        assert made[2]["details"]["assumes"] == [made[0]["id"], made[1]["id"]]
        assert_same(made[2]["after"], [session.limit("top")])
        assert "left to the proposal for firm" in made[0]["details"]["why"]


def test_least_cost_stands_in_for_a_method_that_cannot_work():
    session = Session(CURVES + DV01_LIMIT + HEDGES + 'method = "downside"\n')
    (proposal,) = proposals(session.send(*market(), swap("T", 150)))
    assert (proposal["method"], proposal["within_limits"]) == ("key-rate", True)
    assert "[var]" in proposal["details"]["fallback"]


def test_a_second_proposal_never_reuses_the_ids_of_a_cancelled_first():
    session = Session(CURVES + DV01_LIMIT + HEDGES)
    (first,) = proposals(session.send(*market(), swap("T", 150)))
    session.send(*first["trades"])
    (second,) = proposals(session.send(*(cancel(trade["id"]) for trade in first["trades"])))
    assert session.states(*second["trades"]) == ["ok"]


def test_a_partial_sum_is_not_hedged():
    session = Session(CURVES + DV01_LIMIT + HEDGES)
    assert proposals(session.send(*market(), swap("T", 150), swap("bad", -150, rate=4))) == []
    asked = session.hedge("firm/usd")
    assert (asked.trades, asked.within_limits) == ((), False)
    assert "incomplete" in asked.details["why"]
    assert len(proposals(session.send(cancel("bad")))) == 1


def test_a_proposal_is_worked_out_again_when_a_limit_that_it_could_not_check_becomes_known():
    session = Session(CURVES + DV01_LIMIT + HEDGES + events.limit("u", "delta", 1e6, bucket="UST.PAR.2Y"))
    (blind,) = proposals(session.send(*market(), tick("UST.PAR.2Y", None), swap("T", 150)))
    (whole,) = proposals(session.send(tick("UST.PAR.2Y", 0.042)))
    assert (blind["within_limits"], whole["within_limits"]) == (False, True)


def test_a_hedge_that_could_not_be_booked_is_not_proposed():
    lot = '{ kind = "cash_flow", curve = "USD-SOFR", date = 2025-03-10, amount = 1e12 }'
    rule = '[[hedges]]\nnode = "firm/usd"\nbook = "firm/usd/hedges"\n'
    rule += f'instruments = [{{ name = "cash", instrument = {lot} }}]\n'
    proposal = Session(CURVES + DV01_LIMIT.replace("100000", "1e7") + rule).send(
        *market(), swap("T", 200_000)
    )[-1]
    assert (proposal["trades"], proposal["within_limits"]) == ([], False)
    assert proposal["details"]["why"].startswith("The hedge is too large to book")
