import json
import pickle
from math import exp

import numpy as np
import pytest
from msgspec.json import encode

import streams.batch
from streams.errors import InputError
from streams.hedgers.control import policy_cache
from streams.hedgers.hedger import Hedger
from streams.hedgers.proposals import request_on
from tests.support import mixed
from tests.support.events import (
    CURVES,
    DV01_LIMIT,
    RATES,
    Session,
    fixing,
    lines,
    market,
    settings,
    swap,
    tick,
    trade,
)

RULE = """
[[hedges]]
node = "firm/usd"
book = "firm/usd/hedges"
instruments = ["USD-SOFR.OIS.10Y"]
"""
ALWAYS = RULE + 'method = "control"\n'
TWO = RULE.replace('["', '["USD-SOFR.OIS.2Y", "')
VOLS = '[vols.USD-SOFR]\nquotes = ["USD-SOFR.SWAPTION.1Y.10Y"]\n'
VOL = tick("USD-SOFR.SWAPTION.1Y.10Y", 0.012)


def desk(millions, config=DV01_LIMIT + RULE, *more):
    session = Session(CURVES + config)
    session.outputs = session.send(*market(time="2025-02-10T14:00:00Z"), *more, swap("S", millions))
    return session


def control(session, **keys):
    return session.hedge(method="control", **keys)


def width(proposal):
    return proposal.details["band"]["high"] - proposal.details["band"]["low"]


def proposals(outputs):
    return [output for output in outputs if output["type"] == "proposal"]


def book(session, proposal):
    return session.send(*(trade(t.id, json.loads(encode(t.instrument)), t.book) for t in proposal.trades))


def short_option(millions=400, expiry="2025-04-10"):
    underlying = swap("", millions, start="2025-04-14", end="2035-04-14")["instrument"]
    return trade("O", {"kind": "swaption", "position": "short", "expiry": expiry, "swap": underlying})


def shifted(basis_points, minute):
    time = f"2025-02-10T14:{minute:02}:00Z"
    return [tick(quote, rate + basis_points / 1e4, time) for quote, rate in RATES.items()]


@pytest.fixture
def asked(monkeypatch):
    """Each request that reaches the hedger."""
    requests, answer = [], Hedger.answer
    monkeypatch.setattr(Hedger, "answer", lambda *given: requests.append(given[1]) or answer(*given))
    return requests


def test_z_is_the_hull_white_volatility_of_the_books_value():
    flow = {"kind": "cash_flow", "curve": "USD-SOFR", "amount": 1e8, "date": "2035-02-14"}
    session = Session(CURVES + "[models.USD-SOFR]\nmean_reversion = 0.2\nvolatility = 0.015\n" + RULE)
    session.send(*market(), trade("Z", flow))
    details = control(session).details
    assert details["z"]["before"] == pytest.approx(
        session.node()["pv"] * 0.015 * (1 - exp(-2)) / 0.2, rel=2e-3
    )
    assert details["model"]["source"] == "models.USD-SOFR"


def test_without_a_model_the_volatility_is_the_quoted_one_or_the_default():
    models = [control(s).details["model"] for s in (desk(10, VOLS + RULE, VOL), desk(10, RULE))]
    assert [(m["source"], m["volatility"]) for m in models] == [("vols.USD-SOFR", 0.012), ("default", 0.01)]


@pytest.mark.parametrize("side", [1, -1])
def test_a_breach_is_traded_to_the_bands_edge_and_then_held(side):
    session = desk(200 * side)
    proposal = control(session)
    band, z, (lots,) = proposal.details["band"], proposal.details["z"], proposal.details["lots"].values()
    inside = band["high"] - z["after"] if side > 0 else z["after"] - band["low"]
    assert 0 <= inside < abs((z["after"] - z["before"]) / lots)
    assert proposal.within_limits and proposal.after[0].state == "ok"
    assert proposal.details["capital"] == 500 * 100_000
    book(session, proposal)
    again = control(session)
    assert session.limit()["value"] == pytest.approx(proposal.after[0].value)
    assert not again.trades and again.details["reused"]
    assert again.details["z"]["before"] == pytest.approx(z["after"], rel=1e-3)


def test_the_band_is_where_the_risk_saved_pays_the_cost_and_scales_with_risk_aversion():
    session = desk(0.001)
    for aversion in (1, 4):
        proposal = control(session, risk_aversion=aversion)
        z_per_dv01 = -proposal.details["z"]["before"] / session.node()["dv01"]
        edge = 0.25 / z_per_dv01 * 5e7 / aversion / (10 / 252)
        assert width(proposal) / 2 == pytest.approx(edge, rel=0.03)


def test_the_band_widens_with_cost_and_closes_at_none():
    rule = RULE.replace('"USD-SOFR.OIS.10Y"', '{{ quote = "USD-SOFR.OIS.10Y", cost_bp = {} }}')
    free, cheap, dear = (control(desk(50, DV01_LIMIT + rule.format(cost))) for cost in (0, 0.05, 0.2))
    assert 0 == width(free) < width(cheap) < width(dear)
    assert free.details["lots"] == {"USD-SOFR.OIS.10Y": -50}


def test_a_price_of_risk_makes_it_hold_bonds():
    band = control(desk(1), market_price_of_risk=0.1, risk_aversion=4).details["band"]
    assert (band["low"] + band["high"]) / 2 == pytest.approx(0.1 * 5e7 / 4, rel=0.03)


def test_the_trades_keep_to_a_parents_bucket_limits():
    buckets = '[[limits]]\nid = "buckets"\nnode = "firm"\nmeasure = "delta"\nlimit = 80000\n'
    cheap = TWO.replace('"USD-SOFR.OIS.2Y"', '{ quote = "USD-SOFR.OIS.2Y", cost_bp = 0.23 }')
    free, bound = (control(desk(200, DV01_LIMIT + more + cheap)) for more in ("", buckets))
    assert list(free.details["lots"]) == ["USD-SOFR.OIS.2Y"] and "USD-SOFR.OIS.10Y" in bound.details["lots"]
    assert bound.within_limits and {row.state for row in bound.after} == {"ok"}
    assert bound.details["z"]["after"] <= bound.details["band"]["high"]


def test_the_band_counts_on_no_spread_to_get_round_a_dv01_limit():
    details = control(desk(0.001, DV01_LIMIT + TWO), risk_aversion=0.01).details
    z_per_dv01 = 0.01 * (1 - exp(-0.06)) / 0.06 * 1e4  # about, of the two-year swap
    assert details["band"]["high"] == pytest.approx(97_500 * z_per_dv01, rel=0.03)


def test_it_stops_short_where_only_a_dear_instrument_is_left():
    rule = RULE.replace(
        '"USD-SOFR.OIS.10Y"',
        '{ quote = "USD-SOFR.OIS.5Y", min_lots = -20 }, { quote = "USD-SOFR.OIS.10Y", cost_bp = 5 }',
    )
    proposal = control(desk(80, DV01_LIMIT + rule))
    assert proposal.details["lots"].keys() == {"USD-SOFR.OIS.5Y"}
    assert proposal.details["z"]["after"] > proposal.details["band"]["high"]


def test_without_limits_a_hedge_does_not_call_for_another():
    session = desk(200, RULE)
    first = control(session)
    book(session, first)
    assert first.trades and not control(session, horizon="2W").trades


def test_a_var_limit_is_met_by_whole_lots():
    z = control(desk(30), max_var=200_000).details["z"]["after"]
    assert 190_000 < z * 2.326348 / 252**0.5 <= 200_000


def test_a_schedule_binds_on_its_dates_and_is_traded_for_early():
    session = desk(30)
    assert not control(session).trades
    today, soon, far = (
        control(session, schedule=[{"start": date, "scale": 0.1}])
        for date in ("2025-02-10", "2025-02-14", "2025-06-30")
    )
    assert abs(today.after[0].value) <= 7500 and soon.trades and not far.trades
    highs = soon.details["band_by_day"]["high"]
    assert max(highs[4:]) < 1e6 < far.details["band_by_day"]["high"][4]


def test_a_schedule_may_depend_on_the_rate_and_on_losses():
    session = desk(30)
    by_rate = control(session, schedule=[{"rate_above": 0.0425, "scale": 0.1}]).details["band_by_rate"]
    assert [high < 1e6 for high in by_rate["high"]] == [rate > 0.0425 for rate in by_rate["rate"]]
    stop = control(session, schedule=[{"loss_above": 1e5, "scale": 0.1}])
    assert width(stop) < 0.9 * width(control(session))


def test_nodes_where_gamma_cannot_be_held_are_reported_and_an_option_fills_them():
    gamma = '[[limits]]\nid = "gamma"\nnode = "firm/usd"\nmeasure = "gamma"\nlimit = 2000\n'
    rule = RULE.replace(
        '"USD-SOFR.OIS.10Y"', '{ quote = "USD-SOFR.OIS.10Y", min_lots = -400, max_lots = 400 }'
    )
    sold = short_option(350)
    sold["instrument"]["swap"]["rate"] = 0.033
    bare, helped = (
        control(desk(1, VOLS + DV01_LIMIT + gamma + text, VOL, sold))
        for text in (rule, rule.replace("[{", '["USD-SOFR.SWAPTION.1Y.10Y", {'))
    )
    assert bare.within_limits and bare.details["empty_count"] > 0 and "tree's nodes" in bare.details["why"]
    assert all(node["rate"] < 0.039 and node["limits"] == ["gamma"] for node in bare.details["empty"])
    assert helped.details["empty_count"] == 0


def test_an_empty_set_today_is_no_band_but_the_least_bad_hedge():
    rule = RULE.replace('"USD-SOFR.OIS.10Y"', '{ quote = "USD-SOFR.OIS.10Y", min_lots = -20 }')
    proposal = control(desk(200, DV01_LIMIT + rule))
    assert proposal.details["band"] is None and not proposal.within_limits
    assert proposal.details["lots"] == {"USD-SOFR.OIS.10Y": -20}
    assert proposal.details["why"].startswith("No positions meet usd-dv01")


@pytest.mark.parametrize("utility", ["power", "loss-averse"])
def test_each_named_utility_cures_a_breach_and_narrows_with_risk_aversion(utility):
    session = desk(200)
    mild, strong = (control(session, utility=utility, risk_aversion=g, horizon=5) for g in (2, 8))
    assert mild.within_limits and strong.within_limits and width(strong) < width(mild)


def test_prospect_utility_hedges_all_unless_losses_weigh_less_than_gains():
    session = desk(30)
    shy, bold = (control(session, utility="prospect", risk_aversion=g, horizon=3) for g in (1, 0.1))
    assert shy.after[0].utilisation < 0.02 and 0.7 < bold.after[0].utilisation <= 0.75


@pytest.mark.parametrize("model", ["", "volatility = 0.25\nbeta = 1\n"], ids=["hull-white", "lognormal"])
def test_a_book_of_every_kind_is_hedged(model):
    config = mixed.CONFIG.replace("[models.USD-SOFR]\n", "[models.USD-SOFR]\n" + model)
    rule = RULE.replace("firm/usd", "firm") + "[hedges.control]\nrisk_aversion = 20\nhorizon = 5\n"
    limits = mixed.limit("dv01", 50_000) + mixed.limit("gamma", 5000) + mixed.limit("theta", 1e5)
    session = Session(config + limits + rule)
    session.send(*mixed.market(), *mixed.everything())
    proposal = control(session, node="firm")
    book(session, proposal)
    assert proposal.trades and proposal.within_limits and not proposal.details["empty_count"]
    assert [row["value"] for row in session.risk()["limits"]] == pytest.approx(
        [r.value for r in proposal.after]
    )


def test_the_policy_is_kept_until_the_market_or_the_book_has_moved_enough(monkeypatch):
    solves, solve = [], policy_cache.solve
    monkeypatch.setattr(policy_cache, "solve", lambda problem: solves.append(1) or solve(problem))
    session, counts = desk(60, VOLS + DV01_LIMIT + RULE, VOL), []
    for events in (
        [],
        market("2025-02-11", 0.0005),
        [swap("T", 5, start="2025-02-13")],
        market("2025-02-12", 0.0035),
        [short_option()],
        [tick(VOL["quote"], 0.014)],
    ):
        session.send(*events, fixing("2025-02-10"), fixing("2025-02-11"))
        control(session)
        counts.append(len(solves))
    assert counts == [1, 1, 1, 2, 3, 4]


def test_a_kept_policy_does_not_buy_back_to_where_a_lot_bound_once_was():
    rule = RULE.replace('"USD-SOFR.OIS.10Y"', '{ quote = "USD-SOFR.OIS.10Y", min_lots = 0 }')
    session = desk(20, DV01_LIMIT + rule)
    assert not control(session).trades
    session.send(swap("T", -3))
    assert not control(session).trades


def test_a_standing_proposal_is_not_asked_for_again_on_each_tick(asked):
    session = desk(70, DV01_LIMIT + ALWAYS)
    (proposal,) = proposals(session.outputs)
    assert proposal["before"][0]["state"] == "ok" and proposal["trades"]
    asked.clear()
    outputs = [output for n in range(20) for output in session.send(*shifted(3 * np.sin(n), n))]
    assert not asked and not outputs
    assert not proposals(session.send(*proposal["trades"])) and not session.risk()["proposals"]


def test_ticks_alone_bring_a_proposal_when_z_leaves_the_band_and_withdraw_it_when_z_returns(asked):
    session = desk(105, VOLS + DV01_LIMIT + ALWAYS, VOL, short_option(150))
    assert not proposals(session.outputs)
    asked.clear()
    for minute in range(1, 4):
        assert not session.send(*shifted(minute / 2, minute))
    assert not asked
    (proposal,) = proposals(session.send(*shifted(24, 10)))
    assert proposal["before"][0]["state"] == "ok"
    assert proposal["details"]["z"]["before"] > proposal["details"]["band"]["high"]
    session.send(*shifted(5, 11))
    assert not session.risk()["proposals"]


def test_a_tick_that_brings_a_scheduled_limit_into_force_brings_a_proposal():
    session = desk(30, DV01_LIMIT + ALWAYS + "control.schedule = [{ rate_above = 0.041, scale = 0.1 }]\n")
    assert not proposals(session.outputs + session.send(*shifted(5, 1)))
    (proposal,) = proposals(session.send(*shifted(15, 2)))
    assert abs(proposal["after"][0]["value"]) <= 7500


@pytest.mark.parametrize("seed", range(6))
def test_a_random_proposal_once_booked_leaves_the_limits_as_it_said(seed):
    random = np.random.default_rng(seed)
    limits = mixed.limit("dv01", random.uniform(2e4, 1e5)) + mixed.limit("delta", random.uniform(3e4, 1e5))
    session = Session(CURVES + limits + TWO.replace('["', '["USD-SOFR.OIS.5Y", "'))
    ends = random.integers(2027, 2036, 4)
    session.send(
        *market(), *(swap(f"S{n}", random.normal(150, 200), end=f"{end}-02-12") for n, end in enumerate(ends))
    )
    proposal = control(session, horizon=3, risk_aversion=float(10 ** random.uniform(0, 2)))
    book(session, proposal)
    rows = session.risk()["limits"]
    assert [row["value"] for row in rows] == pytest.approx([row.value for row in proposal.after], abs=1e-3)
    assert proposal.trades and proposal.within_limits and max(row["utilisation"] for row in rows) < 0.8


def test_the_watch_sees_z_alone_and_crosses_processes():
    session = desk(20, DV01_LIMIT + ALWAYS)
    replay, result = session.replay, session.replay.result
    now, request = result.step.snapshot.market, request_on(replay.settings.config.hedges[0], result)
    watch = pickle.loads(pickle.dumps(Hedger(replay.settings, dict).propose(request, now).watch))
    row = result.rows[result.hierarchy.row_of["firm/usd"]]
    assert [watch(row * times, now) for times in (1, 2, -2, 3, -3)] == [True, True, True, False, False]


def test_it_waits_for_its_instruments_quote():
    session = Session(CURVES + DV01_LIMIT + ALWAYS)
    early = [event for event in market() if event.get("quote") != "USD-SOFR.OIS.10Y"]
    assert not proposals(session.send(*early, swap("S", 70)))
    assert proposals(session.send(tick("USD-SOFR.OIS.10Y", 0.04)))


def test_a_function_is_a_utility_on_the_users_own_book(tmp_path):
    (config := tmp_path / "c.toml").write_text(CURVES + DV01_LIMIT + RULE)
    (events := tmp_path / "e.jsonl").write_bytes(lines([*market(), swap("S", 200)]))

    def hedge(**keys):
        return streams.batch.hedge([events], config=config, node="firm/usd", method="control", **keys)

    ours, named = hedge(utility=lambda wealth: -exp(-wealth / 2.5e7)), hedge(risk_aversion=2)
    assert ours["details"]["band"] == pytest.approx(named["details"]["band"], rel=5e-3)
    bold = hedge(utility=lambda wealth: wealth**9)
    assert bold["within_limits"] and 0.7 < bold["after"][0]["utilisation"] <= 0.75
    with pytest.raises(InputError, match="flat around the capital"):
        hedge(utility=lambda wealth: -np.exp(-wealth))


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ('utility = "exponental"', "did you mean 'exponential'"),
        ("risk_aversion = 0", "risk_aversion"),
        ('horizon = "2Y"', "1 to 252 business days"),
        ('horizon = "soon"', "not a tenor"),
        ('schedule = [{ scale = 0.5, limit = "usd-dv10" }]', "did you mean 'usd-dv01'"),
        ("schedule = [{ scale = 0.5, start = 2025-03-02, end = 2025-03-01 }]", "swap them"),
        ("schedule = [{ scale = 0.5, rate_above = 0.05, rate_below = 0.03 }]", "two entries"),
    ],
)
def test_a_bad_key_is_named(keys, said):
    with pytest.raises(InputError, match=said):
        settings(CURVES + DV01_LIMIT + RULE + "[hedges.control]\n" + keys)


def test_the_command_takes_keys_and_draws_the_band(tmp_path, in_process):
    (config := tmp_path / "c.toml").write_text(CURVES + DV01_LIMIT + RULE)
    (events := tmp_path / "e.jsonl").write_bytes(lines([*market(), swap("S", 200)]))
    flags = "--method", "control", "--horizon", "1W", "--set", "risk_aversion=3", "--json"
    done = in_process(
        "hedge", events, "-c", config, "--node", "firm/usd", *flags, "--plot", tmp_path / "b.svg"
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["details"]["band_by_day"]["day"] == [0, 1, 2, 3, 4]
    assert "No-trade band" in (tmp_path / "b.svg").read_text()
