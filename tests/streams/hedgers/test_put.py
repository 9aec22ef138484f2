"""The put method on a book: its trades are booked, and must be worth what it said."""

import json

import msgspec
import pytest

from streams.errors import InputError
from tests.support import mixed
from tests.support.events import CURVES, DV01_LIMIT, Session, bond, day, lines, market, swap, tick, trade

CONFIG = CURVES + DV01_LIMIT + "[models.UST]\nmean_reversion = 0.05\nvolatility = 0.01\n"


def holding(*trades, config=CONFIG):
    session = Session(config)
    session.send(*market(), *trades)
    return session


def booked(session, proposal):
    assert not [
        out for out in session.send(*msgspec.to_builtins(proposal.trades)) if out["type"] == "rejected"
    ]
    return session.node(proposal.trades[0].book)["pv"]


def test_the_command_gives_the_papers_strike_without_a_hedges_entry(tmp_path, in_process):
    config = '[curves.UST]\nquotes = ["UST.ZERO.10Y"]\n[models.UST]\n'
    (tmp_path / "c.toml").write_text(config + "mean_reversion = 0.31621\nvolatility = 0.011631")
    # The paper's flows, to within two days.
    held = bond("B", 1, coupon=0.0575, start="2024-02-06", end="2030-02-06", frequency="1Y")
    (tmp_path / "e.jsonl").write_bytes(lines([day("2025-02-10"), tick("UST.ZERO.10Y", 0.027631), held]))
    command = ["hedge", tmp_path / "e.jsonl", "-c", tmp_path / "c.toml", "--method", "put", "--trade", "B"]
    flags = ["--horizon", "1Y", "--measure", "tvar", "--alpha", "0.01", "--budget", "50"]
    proposal = json.loads(in_process(*command, *flags, "--json").stdout)
    assert (proposal["details"]["level"], proposal["details"]["strike"]) == pytest.approx(
        (1.04847, 1.05606), abs=2e-4
    )
    assert (proposal["cost"], proposal["details"]["received"]) == pytest.approx((50, 57_500))
    text = in_process(*command, *flags, "--plot", tmp_path / "line.svg").stdout
    assert "long put at 105.5" in text and "clean strike" in text
    assert "least risk for the money" in (tmp_path / "line.svg").read_text()


@pytest.mark.parametrize("keys", [{}, {"budget": 2e4}, {"budget": 2e6}, {"horizon": "7M", "measure": "tvar"}])
@pytest.mark.parametrize(
    "bonds",
    [
        [bond("B", 50)],
        [bond("Z", 50, coupon=0.0)],
        [bond("A", 50, frequency="1Y", outstanding=[1, 0.9, 0.9, 0.9, 0.5, 0.5, 0.5, 0.5, 0.2, 0.2])],
        [
            bond("B", 60),
            bond("C", -10),
            bond("S", 20, end="2025-08-15"),
            bond("L", 9, end="2054-08-15", spread=0.02),
        ],
    ],
    ids=["coupon", "zero", "amortising", "book"],
)
def test_once_booked_the_puts_are_worth_their_cost_and_the_limits_are_as_promised(bonds, keys):
    session = holding(*bonds)
    proposal = session.hedge("firm/usd", "put", **keys)
    assert proposal.details["price"] == pytest.approx(session.node()["pv"])
    assert booked(session, proposal) == pytest.approx(proposal.cost, rel=1e-6)
    assert proposal.cost == pytest.approx(keys.get("budget", proposal.details["whole_put"]))
    assert session.limit()["value"] == pytest.approx(proposal.after[0].value)
    assert not session.hedge("firm/usd", "put", **keys).trades


def test_a_put_that_is_held_is_no_cover_if_it_is_struck_below_the_tail():
    held = bond("B", 50)
    bare = holding(held).hedge("firm/usd", "put")
    terms = {"kind": "bond_option", "position": "long", "type": "put", "expiry": "2026-02-10"}
    accrued = 2 * 179 / 184
    tail = 100 * bare.details["level"] - accrued
    below, above = (
        holding(held, trade("P", terms | {"strike": strike, "bond": held["instrument"]}, "firm/usd/hedges"))
        for strike in (tail - 0.01, tail + 0.01)
    )
    assert below.hedge("firm/usd", "put").cost == pytest.approx(bare.cost)
    covered = above.hedge("firm/usd", "put")
    assert not covered.trades and "taken to be at this strike and expiry" in covered.details["why"]


def test_an_amortising_bond_keeps_its_long_first_coupon():
    dates = {"start": "2025-01-10", "first_coupon": "2026-02-15", "end": "2027-02-15"}
    session = holding(bond("A", 50, outstanding=[1, 0.5, 0.2], **dates))
    price = session.hedge("firm/usd", "put", horizon="3M").details["price"]
    assert price == pytest.approx(session.node()["pv"])


def test_a_marked_bond_in_a_calibrated_model_is_protected_from_its_own_price():
    session = Session(mixed.CONFIG)
    session.send(*mixed.market(), trade("M", mixed.BOND | {"price_quote": "T-2034"}, "firm/bonds"))
    proposal = session.hedge("firm", "put", budget=1e4)
    assert proposal.details["price"] == pytest.approx(session.node("firm")["pv"])
    assert booked(session, proposal) == pytest.approx(1e4, rel=1e-6)


def test_a_foreign_bonds_money_is_in_the_reporting_currency():
    config = '[curves.DBR]\nquotes = ["DBR.ZERO.10Y"]\n[fx]\nquotes = ["FX.EURUSD"]\n'
    config += "[models.DBR]\nvolatility = 0.01"
    events = tick("DBR.ZERO.10Y", -0.005), tick("FX.EURUSD", 1.25), bond("B", 10, curve="DBR")
    session = holding(*events, config=CURVES + config)
    proposal = session.hedge("firm", "put", budget=1e4)
    assert proposal.details["face"] == 12.5e6
    assert booked(session, proposal) == pytest.approx(1e4, rel=1e-6)


def test_risk_falls_in_a_line_to_the_whole_put_and_a_target_gets_its_least_budget():
    session = holding(bond("B", 50))
    small, large, beyond = (session.hedge("firm", "put", budget=budget).details for budget in (1e4, 3e4, 1e6))
    assert small["strike"] == pytest.approx(large["strike"]) and beyond["strike"] > small["strike"]
    assert large["risk_before"] - large["risk_after"] == pytest.approx(
        3 * (small["risk_before"] - small["risk_after"])
    )
    assert beyond["fraction"] == 1 and beyond["shortfall_after"] == 0
    for details in (small, beyond):
        assert [details["premium"], details["risk_after"]] in details["line"]
        assert session.hedge("firm", "put", target=details["risk_after"]).cost == pytest.approx(
            details["premium"]
        )
    assert not session.hedge("firm", "put", target=1e9).trades
    assert "no put reaches the target" in session.hedge("firm", "put", target=-1e9).details["why"]
    assert "would buy no more" in session.hedge("firm", "put", budget=1e9).details["why"]


def test_a_ladder_is_in_clean_prices_and_its_bargain_is_bought_at_the_dealers_price():
    session = holding(bond("B", 50))
    best = session.hedge("firm", "put").details
    fair, strike = best["whole_put"] / 50e4, best["clean_strike"]
    same = session.hedge("firm", "put", ladder=[[strike - 2, fair], [strike, fair], [strike + 2, 9 * fair]])
    assert same.details["risk_after"] == pytest.approx(best["risk_after"])
    cheap = session.hedge("firm", "put", ladder=[[strike, fair], [95, fair]], budget=1e4)
    assert (cheap.trades[0].instrument.strike, cheap.cost) == pytest.approx((95, 1e4))
    assert cheap.trades[0].instrument.bond.face == pytest.approx(1e4 / fair * 100)
    useless = session.hedge("firm", "put", ladder=[[50, 1]])
    assert (useless.trades, useless.details["strike"]) == ((), None)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"trade": "S"}, "not a bond"),
        ({"trade": "b"}, "did you mean 'B'"),
        ({"trade": "SHORT"}, "protects only a holder"),
        ({}, "trade SHORT leaves firm short"),
        ({"trade": "B", "horizon": "10Y"}, "choose a horizon before"),
        ({"trade": "B", "horizon": "soon"}, "not a tenor"),
        ({"trade": "B", "alpha": 0.95}, "write the tail"),
        ({"trade": "B", "budget": 1.0, "target": 1.0}, "either budget or target"),
        ({"trade": "B", "ladder": [[0.95, 0.01]]}, "per 100 of face"),
        ({"trade": "SOFR"}, r"add \[models.USD-SOFR\]"),
    ],
)
def test_what_cannot_be_protected_is_refused_with_the_remedy(keys, said):
    bonds = bond("B", 50), bond("SHORT", -5, coupon=0.01), bond("SOFR", 5, curve="USD-SOFR")
    with pytest.raises(InputError, match=said):
        holding(*bonds, swap("S", 10)).hedge("firm", "put", **keys)
