"""Every kind of trade and quote, through the monitor."""

import json

import pytest

from streams.errors import InputError
from tests.support import mixed
from tests.support.events import (
    CURVES,
    Session,
    assert_same,
    cancel,
    day,
    market,
    settings,
    tick,
    trade,
    without_pnl,
)
from tests.support.mixed import CONFIG, INSTRUMENTS, QUOTES, held, limit

OPTIONS = ["swaption", "bermudan", "cap", "floor", "digital", "collar", "bond option", "future option"]


def started(config, *trades):
    session = Session(CONFIG + config)
    session.send(*mixed.market(), *trades)
    return session


@pytest.fixture(scope="module")
def whole():
    return started("", *mixed.everything()).risk(by_trade=True)


def test_every_kind_is_priced_and_the_node_is_their_sum(whole):
    firm, trades = whole["nodes"]["firm"], whole["trades"].values()
    assert (firm["status"], firm["trades"], whole["rejected"]) == ("ok", len(INSTRUMENTS), [])
    for measure in ("pv", "dv01", "gamma", "vega", "theta"):
        assert firm[measure] == pytest.approx(sum(each[measure] for each in trades), abs=1e-5)
    assert {name for name, each in whole["trades"].items() if each["vega"]} == {*OPTIONS, "callable bond"}


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_every_kind_breaches_a_limit_and_can_hedge_it(name, whole):
    size = abs(whole["trades"][name]["dv01"])
    table = toml(INSTRUMENTS[name])
    hedge = (
        f'[[hedges]]\nnode = "firm"\nbook = "firm/h"\ninstruments = [{{name = "it", instrument = {table}}}]'
    )
    session = started(limit("dv01", size) + hedge)
    outputs = session.send(*(trade(f"T{n}", INSTRUMENTS[name], "firm/a") for n in range(3)))
    assert session.limit("dv01")["state"] == "breach"
    proposal = [output for output in outputs if output["type"] == "proposal"][-1]
    session.send(*proposal["trades"])
    assert session.limit("dv01")["utilisation"] == pytest.approx(0, abs=1e-6)


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
    return "[" + ", ".join(map(toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


def test_quoted_options_and_fx_cure_vega_and_fx_limits_as_promised():
    names = ["USD-SOFR.SWAPTION.1Y.5Y", "USD-SOFR.CAP.5Y.ATM", "FX.EURUSD", "USD-SOFR.OIS.5Y"]
    config = limit("vega", 5000) + limit("fx_delta", 50000) + limit("dv01", 9000)
    session = started(
        config + f'[[hedges]]\nnode = "firm"\nbook = "firm/h"\ninstruments = {json.dumps(names)}'
    )
    outputs = session.send(held("swaption"), held("cap"), held("fx forward"))
    proposal = [output for output in outputs if output["type"] == "proposal"][-1]
    session.send(*proposal["trades"])
    assert {row["state"] for row in session.risk()["limits"]} == {"ok"}
    for promised in proposal["after"]:
        now = session.limit(promised["id"], promised["bucket"])
        assert now["utilisation"] == pytest.approx(promised["utilisation"], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "quote", "measure", "bucket", "step"),
    [
        ("euribor swap", "EUR-ESTR.OIS.5Y", "delta", None, 1e-4),
        ("euribor swap", "EUR-EURIBOR3M.IRS.5Y", "delta", None, 1e-4),
        ("euribor swap", "EUR-EURIBOR6M.BASIS.5Y", "basis_delta", None, 1e-4),
        ("fx forward", "FX.EURUSD", "fx_delta", "EUR", 0.0103),
        ("sonia swap", "FX.GBPUSD", "fx_delta", "GBP", 0.0124),
        ("swaption", "USD-SOFR.SWAPTION.1Y.5Y", "vega_by_quote", None, 1e-4),
        ("floor", "EUR-EURIBOR6M.CAP.5Y.200", "vega_by_quote", None, 1e-4),
        ("bond option", "USD-SOFR.SWAPTION.5Y.5Y", "vega_by_quote", None, 1e-4),
    ],
)
def test_a_tick_moves_the_value_by_the_reported_sensitivity(name, quote, measure, bucket, step):
    session = started("", held(name))
    reported, values = session.node("firm")[measure][bucket or quote], []
    for sign in (1, -1):
        session.send(tick(quote, QUOTES[quote] + sign * step / 10))
        values.append(session.node("firm")["pv"])
    assert abs(reported) > 1
    assert (values[0] - values[1]) * 5 == pytest.approx(reported, rel=1e-5)


def test_a_volatility_tick_opens_a_breach_on_that_tick():
    gamma = started("", held("swaption")).node("firm")["gamma"]
    session = started(limit("gamma", gamma * 1.3), held("swaption"))
    assert session.states(tick("USD-SOFR.SWAPTION.1Y.5Y", 0.007)) == ["breach"]


@pytest.mark.parametrize(
    ("name", "withdrawn"),
    [
        ("sonia swap", "FX.GBPUSD"),
        ("euribor swap", "EUR-ESTR"),
        ("swaption", "USD-SOFR.SWAPTION"),
        ("bermudan", "USD-SOFR.SWAPTION"),
        ("cap", "USD-SOFR.CAP"),
        ("marked bond", "T-2034"),
    ],
)
def test_a_missing_input_is_not_headroom_and_its_return_restores_the_figures(name, withdrawn):
    session = started(limit("dv01", 1e9), held(name), held("repo", "firm/b"))
    before, quotes = session.node("firm"), [quote for quote in QUOTES if quote.startswith(withdrawn)]
    assert session.states(*(tick(quote, None) for quote in quotes)) == ["unknown"]
    assert (session.node("firm/a")["status"], session.node("firm/b")["status"]) == ("incomplete", "ok")
    assert session.states(*(tick(quote, QUOTES[quote]) for quote in quotes))[-1] == "ok"
    assert_same(session.node("firm"), before, tolerance=1e-3)


def test_any_history_ends_where_a_fresh_start_does(whole):
    session = Session(CONFIG)
    session.send(*(held(name, "firm/c") for name in INSTRUMENTS), *mixed.market("2025-02-07", 0.002))
    session.send(*(cancel(name) for name in list(INSTRUMENTS)[::2]), *mixed.market())
    session.send(*(event | {"version": 3} for event in mixed.everything()))
    assert_same(without_pnl(session.risk()["nodes"]), without_pnl(whole["nodes"]), tolerance=1e-3)


@pytest.mark.parametrize(("rate", "status"), [(103.0, "stale"), (1.2, "ok")])
def test_an_exchange_rate_in_the_wrong_unit_is_held_even_as_the_days_first_tick(rate, status):
    session = Session(CONFIG)
    session.send(*mixed.market("2025-02-07"), *mixed.market()[:1], tick("FX.EURUSD", rate))
    (found,) = [each for each in session.risk()["inputs"].values() if "FX.EURUSD" in each["quotes"]]
    assert (found["status"], found["quotes"]["FX.EURUSD"]["value"] == rate) == (status, status == "ok")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (', "FX.GBPUSD"', "", r'add \[fx\] quotes = \["FX.GBPUSD"\]'),
        ('"FX.GBPUSD"', '"FX.GBPUSD", "FX.EURGBP"', "follows from the other exchange rates"),
        ("[curves.EUR-ESTR]\nquotes", "#", r"is built on EUR-ESTR; add \[curves.EUR-ESTR\]"),
        ("[models.UST]", "[models.USTT]", "names no curve.*UST"),
        ("[models.UST]", "[models.UST]\nbeta = 0.5", "only Hull-White is calibrated"),
        ("[vols.USD-SOFR]", "[vols.USD-SOFR]\nshift = 0.01", "a shift is for lognormal"),
        ("[curves.UST]", '[curves.UST]\nmethod = "b_spline"', "list only prices"),
    ],
)
def test_a_market_that_cannot_be_built_is_refused_with_the_remedy(old, new, message):
    with pytest.raises(InputError, match=message):
        settings(CONFIG.replace(old, new))


def test_a_currency_is_added_by_configuration_alone():
    config = CONFIG.replace('"FX.GBPUSD"', '"FX.GBPUSD", "FX.USDCHF"')
    config += '[calendars.Zurich]\nholidays = "CH/ZH"\n[indices.CHF-SARON]\ncurrency = "CHF"\n'
    config += 'calendar = "Zurich"\n[curves.CHF-SARON]\nquotes = ["CHF-SARON.ZERO.5Y"]'
    session, flow = Session(config), {"kind": "cash_flow", "curve": "CHF-SARON", "date": "2026-02-10"}
    session.send(*mixed.market(), tick("CHF-SARON.ZERO.5Y", -0.002), tick("FX.USDCHF", 0.9))
    session.send(trade("C", flow | {"amount": 9e6}, "firm"))
    assert session.node("firm")["pv"] == pytest.approx(1e7 * 1.002002001334)


def test_swaptions_that_end_together_fit_the_volatility_and_leave_mean_reversion_alone():
    vols = {
        "USD-SOFR.SWAPTION.1Y.5Y": 0.01,
        "USD-SOFR.SWAPTION.3Y.3Y": 0.0106,
        "USD-SOFR.SWAPTION.5Y.1Y": 0.01,
    }
    session = Session(CURVES + f"[vols.USD-SOFR]\nquotes = {json.dumps(list(vols))}\n[models.USD-SOFR]")
    session.send(*market(), *(tick(*quote) for quote in vols.items()))
    model = session.risk()["inputs"]["USD-SOFR model"]
    assert (model["status"], model["mean_reversion"]) == ("ok", 0.03)
    assert max(map(abs, model["price_errors"].values())) < 0.06


def test_a_curves_name_is_no_price_to_mark_to():
    session = started(limit("dv01", 1e9), held("marked bond", price_quote="UST"))
    assert session.limit("dv01")["state"] == "unknown"


@pytest.mark.parametrize("method", ["b_spline", "nelson_siegel_svensson"])
def test_a_fit_that_misses_a_price_by_far_is_stale_and_keeps_the_last_good_curve(method):
    prices = {f"UST.BOND.4.{2026 + 2 * n}-08-15": 99.8 - 0.4 * n for n in range(9)}
    session = Session(f'[curves.UST]\nmethod = "{method}"\nquotes = {json.dumps(list(prices))}')
    session.send(
        day("2025-02-10"), *(tick(*price) for price in prices.items()), trade("B", mixed.BOND, "firm")
    )
    good = session.node("firm")
    session.send(day("2025-02-11"), tick("UST.BOND.4.2034-08-15", 9.82))
    assert (good["status"], session.node("firm")["status"]) == ("ok", "stale")
    assert session.node("firm")["dv01"] == pytest.approx(good["dv01"], rel=0.01)


def test_a_hedge_that_would_make_its_node_stale_is_not_offered():
    names = ["EUR-EURIBOR6M.CAP.5Y.200", "USD-SOFR.SWAPTION.1Y.5Y"]
    hedge = f'[[hedges]]\nnode = "firm"\nbook = "firm/h"\ninstruments = {json.dumps(names)}'
    session = started(limit("vega", 3000) + hedge)
    session.send(*(event for event in mixed.market("2025-03-03") if event.get("quote") != names[0]))
    proposal = session.send(held("swaption"))[-1]
    assert proposal["details"]["unavailable"] == names[:1]
    assert session.states(*proposal["trades"]) == ["ok"]
