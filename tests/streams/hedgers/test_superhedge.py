"""The superhedge and `calibrate` on a simulated market and on a real one."""

import json
import re

import msgspec
import numpy as np
import pytest

from streams.config.hedges import SuperhedgeOptions
from streams.errors import InputError
from streams.files.ore import quote_name
from streams.hedgers.market_model import model_report
from tests.support.events import CURVES, Session, lines, market, swap, tick, trade
from tests.support.processes import ROOT

SIMULATED = {"SWAPTION.1Y.2Y": 100, "SWAPTION.2Y.2Y": 100, "SWAPTION.2Y.5Y": 96, "SWAPTION.5Y.2Y": 98}
SIMULATED |= {"SWAPTION.1Y.5Y": 97, "CAP.2Y.ATM": 101, "CAP.4Y.ATM": 101, "CAP.7Y.ATM": 100}
VOLS = {f"USD-SOFR.{name}": bp / 1e4 for name, bp in SIMULATED.items()}
VEGA_LIMIT = '[[limits]]\nid = "vega"\nnode = "firm/usd"\nmeasure = "vega"\nlimit = 10000\n'


def config(vols=VOLS, more=""):
    return f"{CURVES}{VEGA_LIMIT}[vols.USD-SOFR]\nquotes = {json.dumps(list(vols))}\n{more}\n"


def ticks(vols=VOLS):
    return [*market(), *(tick(*quote) for quote in vols.items())]


def swaption(name, expiry, tenor, millions=-100, side="pay", rate=0.04, **terms):
    dates = {"start": f"{2025 + expiry}-02-12", "end": f"{2025 + expiry + tenor}-02-12"}
    option = {
        "kind": "swaption",
        "position": "long" if millions > 0 else "short",
        "expiry": f"{2025 + expiry}-02-10",
    }
    underlying = swap(name, millions, side=side, rate=rate, **dates)["instrument"]
    return trade(name, option | {"swap": underlying} | terms, "firm/usd/options")


def holding(*trades, vols=VOLS, more=""):
    session = Session(config(vols, more))
    session.send(*ticks(vols), *trades)
    return session


def hedge(session, **keys):
    return session.hedge("firm/usd", "superhedge", **keys)


def report(session, bumps=(), **keys):
    market = session.replay.result.step.snapshot.market
    return model_report(session.replay.settings.spec, market, SuperhedgeOptions(**keys), bumps)


@pytest.mark.parametrize(("millions", "side", "bound"), [(-100, "pay", "upper"), (100, "receive", "lower")])
def test_the_hedge_costs_the_bound_and_once_booked_needs_no_more(millions, side, bound):
    session = holding(swaption("S", 3, 3, millions, side))
    proposal = hedge(session)
    (row,) = proposal.details["swaptions"]
    assert row["lower"] < row["model"] < row["upper"] and not proposal.details["conflicts"]
    assert proposal.details["pv"] == pytest.approx(session.node()["pv"])
    assert abs(proposal.cost) == pytest.approx(row[bound], rel=0.01)
    session.send(*msgspec.to_builtins(proposal.trades))
    assert session.node("firm/usd/hedges")["pv"] == pytest.approx(proposal.cost)
    assert session.limit("vega")["value"] == pytest.approx(proposal.after[0].value)
    assert proposal.within_limits and proposal.before[0].state == "breach"
    assert not hedge(session).trades


@pytest.mark.parametrize("lognormal", [False, True])
def test_a_quoted_swaption_is_bounded_by_its_bid_and_ask_and_hedged_by_itself(lognormal):
    vols, more = (
        ({"USD-SOFR.SWAPTION.2Y.5Y": 0.2}, 'model = "lognormal"\nshift = 0.01') if lognormal else (VOLS, "")
    )
    session = holding(swaption("S", 2, 5), vols=vols, more=more)
    price, vega, exact, banded = (
        -session.node()["pv"],
        -session.node()["vega"],
        hedge(session),
        hedge(session, band_bp=0.1),
    )
    (met,), (apart,) = exact.details["swaptions"], banded.details["swaptions"]
    assert (met["lower"], met["upper"]) == pytest.approx((price, price), rel=1e-5)
    assert (price - apart["lower"], apart["upper"] - price) == pytest.approx((vega / 10, vega / 10), rel=0.01)
    assert exact.details["notionals"] == {"USD-SOFR.SWAPTION.2Y.5Y": 1e8}
    assert banded.cost - exact.cost == pytest.approx(vega / 10, rel=0.01)


def test_the_smile_is_added_to_the_bounds_of_a_swaption_away_from_the_money():
    vols = {"USD-SOFR.SWAPTION.2Y.5Y": 0.01, "USD-SOFR.SWAPTION.2Y.5Y.+100": 0.012}
    session = holding(swaption("S", 2, 5, rate=0.045), vols=vols)
    assert hedge(session).details["worst"] == pytest.approx(session.node()["pv"], rel=1e-5)


def test_the_vegas_by_quote_match_a_tick():
    vols, quote = {name: vol for name, vol in VOLS.items() if "SWAPTION" in name}, "USD-SOFR.SWAPTION.2Y.5Y"
    base, up, down = (
        hedge(holding(swaption("S", 3, 3), vols=vols | {quote: vols[quote] + step})).details["swaptions"][0]
        for step in (0, 1e-6, -1e-6)
    )
    for name in ("model", "lower", "upper"):
        assert base["vega"][name][quote] == pytest.approx((up[name] - down[name]) / 0.02, rel=0.02)


def test_a_swaption_that_no_quote_reaches_is_said_to_be_unbounded_and_gets_no_hedge():
    early = swaption("B", 2, 5, style="bermudan", exercise_dates=["2026-02-10"])
    trades = swaption("FAR", 5, 10), swaption("LONG", 10, 5, 100), early
    session = holding(*trades, more="[models.USD-SOFR]\nvolatility = 0.01\nsteps = 10")
    proposal = hedge(session, covariance="blocks")
    assert (proposal.trades, proposal.details["worst"]) == ((), None)
    assert re.search("no upper bound on FAR.*LONG no volatility.*leaves out B", proposal.details["why"])


def test_opposite_swaptions_on_one_underlying_are_netted_before_they_are_hedged():
    alone = hedge(holding(swaption("S", 3, 3, -40))).details["notionals"]
    netted = hedge(holding(swaption("S", 3, 3, -100), swaption("L", 3, 3, 60))).details["notionals"]
    assert {name: alone[name] for name in netted} == pytest.approx(netted, rel=2e-3) and netted


def test_a_quote_that_conflicts_is_named_first_and_the_rest_are_kept():
    proposal = hedge(holding(swaption("S", 3, 3), vols=VOLS | {"USD-SOFR.SWAPTION.2Y.2Y": 0.03}))
    first, *others = proposal.details["conflicts"]
    assert (first["quote"], first["weight"]) == ("USD-SOFR.SWAPTION.2Y.2Y", -1) and first["miss_bp"] < -100
    assert others and first["quote"] in proposal.details["why"]


def test_each_cap_is_taken_at_its_nearest_strike_unless_that_is_far_from_the_money():
    vols = {f"USD-SOFR.CAP.{name}": 0.01 for name in ("1Y.900", "5Y.300", "5Y.425", "5Y.900")}
    fitted = report(holding(vols=vols))["market_model"]["USD-SOFR"]["quotes"]
    assert [row["quote"] for row in fitted] == ["USD-SOFR.CAP.5Y.425"]


def test_stable_stays_at_the_last_covariance():
    session = holding(swaption("S", 3, 3))
    first, low, stable = (hedge(session, objective=name).details for name in ("stable", "low-rank", "stable"))
    assert [each["models"]["USD-SOFR"]["objective"] for each in (first, stable)] == ["smooth", "stable"]
    assert low["models"]["USD-SOFR"]["rank"] <= 3 and low["models"]["USD-SOFR"]["worst_miss_bp"] < 0.1
    smooth, low, stable = (each["swaptions"][0]["model"] for each in (first, low, stable))
    assert abs(stable - low) < abs(smooth - low) / 10


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"trade": "T"}, "T is not a European swaption"),
        ({"trade": "s"}, "did you mean 'S'"),
        ({"objective": "rough"}, "objective"),
        ({"band_bp": {"USD-SOFR.SWAPTION.9Y.9Y": 1}}, "is not configured"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused_with_the_remedy(keys, said):
    with pytest.raises(InputError, match=said):
        hedge(holding(swaption("S", 3, 3), swap("T", 1)), **keys)


def test_the_covariances_change_matches_a_tick_and_a_withdrawn_market_is_reported():
    quote = "USD-SOFR.SWAPTION.2Y.5Y"
    base, up, down = (
        report(holding(vols=VOLS | {quote: VOLS[quote] + step}), [quote])["market_model"]["USD-SOFR"]
        for step in (0, 1e-5, -1e-5)
    )
    change = np.subtract(up["blocks"][0]["matrix"], down["blocks"][0]["matrix"]) / 0.2
    assert np.linalg.norm(base["blocks"][0]["change"][quote] - change) < 0.03 * np.linalg.norm(change)
    assert base["worst_miss_bp"] < 0.03
    withdrawn = holding(*(tick(name, None) for name in VOLS))
    assert "send their ticks" in report(withdrawn, [quote])["failed"]["USD-SOFR market model"]


def test_the_commands_print_the_fit_and_draw_the_bounds(tmp_path, in_process):
    (tmp_path / "c.toml").write_text(config(more="[models.UST]\nvolatility = 0.01"))
    (tmp_path / "e.jsonl").write_bytes(lines([*ticks(), swaption("S", 3, 3), swaption("FAR", 5, 10)]))
    files = tmp_path / "e.jsonl", "-c", tmp_path / "c.toml"
    shown = in_process("calibrate", *files, "--bump", "USD-SOFR.CAP.4Y.ATM")
    assert (shown.returncode, shown.stderr) == (0, "")
    assert re.search(r"SWAPTION.2Y.5Y +0.9600% +0.9600% +0.00", shown.stdout)
    assert "UST Hull-White, as configured" in shown.stdout and "price error" in shown.stdout
    hedged = in_process(
        "hedge", *files, "--node", "firm", "--method", "superhedge", "--plot", tmp_path / "b.svg"
    )
    assert "Swaptions" in hedged.stdout and "no upper bound" in (tmp_path / "b.svg").read_text()


def test_the_whole_real_cube_is_fitted_within_its_bands(public_data, tmp_path, in_process):
    (ore,) = (public_data / "ore").glob("market*")
    names = {
        quote_name(key) for key in re.findall(r"SWAPTION/RATE_NVOL/USD/SOFR/\w+/\w+/ATM", ore.read_text())
    }
    curves = (ROOT / "config/mixed.toml").read_text().partition("[curves.EUR")[0]
    (tmp_path / "c.toml").write_text(f"{curves}[vols.USD-SOFR]\nquotes = {json.dumps(sorted(names))}")
    done = in_process("calibrate", ore, "-c", tmp_path / "c.toml", "--set", "band_bp=8", "--json")
    model, (hull_white,) = (
        json.loads(done.stdout)["market_model"]["USD-SOFR"],
        json.loads(done.stdout)["hull_white"],
    )
    assert len(model["quotes"]) == len(hull_white["quotes"]) == 266
    assert model["conflicts"] == [] and model["worst_miss_bp"] < 8.01


def test_a_worthless_swaption_needs_no_ticket():
    assert hedge(holding(swaption("S", 2, 5, rate=0.3))).trades == ()


@pytest.mark.parametrize("covariance", ["stationary", "blocks"])
def test_the_sentence_owns_up_to_stationarity(covariance):
    why = hedge(holding(swaption("S", 2, 5)), covariance=covariance).details["why"]
    assert ("any stationary covariance" in why) == (covariance == "stationary")
