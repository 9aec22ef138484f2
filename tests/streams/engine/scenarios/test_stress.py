"""What each kind of stress does to today's quotes."""

from datetime import date
from math import exp

import pytest
from pytest import approx

from pricing.scenarios.moves import moved
from streams.errors import InputError
from tests.support.closes import FULL, LEVELS, TODAY, market_of, scenarios_of, walk
from tests.support.events import CURVES, RATES, settings

STRESS = '[[stress]]\nid = "s"\n'
SOFR = [quote for quote in RATES if quote.startswith("USD")]
VOLS = ["USD-SOFR.SWAPTION.1Y.10Y", "USD-SOFR.SWAPTION.5Y.10Y"]


def changes(keys, config=FULL, values=LEVELS, closes=None, name="s"):
    """Those that are not zero, by quote."""
    made = scenarios_of(config + STRESS + keys, closes or {}, values)
    row = made.moves.changes[made.stress[name]]
    return {quote: change for quote, change in zip(made.moves.quotes, row, strict=True) if abs(change) > 1e-9}


def test_a_number_shifts_every_curve_quote_and_nothing_else():
    assert changes("shift_bp = 100") == dict.fromkeys([*RATES, "EUR-ESTR.OIS.2Y", "EUR-ESTR.OIS.10Y"], 100)


def test_a_twist_runs_straight_between_its_tenors_and_flat_beyond():
    found = changes("shift_bp = { 10Y = 40, 2Y = -40 }")
    assert [found[quote] for quote in SOFR] == approx([-40, -40, -10, 40, 40])


def test_a_quote_overrides_its_curve_which_overrides_the_tenors():
    keys = 'shift_bp = { 1Y = 5, 2Y = 5, UST = { 2Y = 1, 10Y = 2 }, USD-SOFR = 0, "USD-SOFR.OIS.5Y" = 7 }'
    assert changes(keys) == {"UST.PAR.2Y": 1, "UST.PAR.10Y": 2, "USD-SOFR.OIS.5Y": 7} | {
        "EUR-ESTR.OIS.2Y": 5,
        "EUR-ESTR.OIS.10Y": 5,
    }


def test_volatilities_move_by_basis_points_by_expiry_and_in_proportion():
    assert changes("shift_bp = { volatility = 20 }") == dict.fromkeys([*VOLS, "UST.MODEL"], 20)
    assert changes("shift_bp = { volatility = { 1Y = 30, 9Y = 10 } }")[VOLS[1]] == approx(20)
    assert changes("volatility_percent = 50") == approx({VOLS[0]: 50, VOLS[1]: 45, "UST.MODEL": 50})


def test_a_basis_spread_takes_the_difference_of_its_curves_shifts():
    values = {"EUR-ESTR.OIS.5Y": 0.02, "EUR-EURIBOR3M.IRS.5Y": 0.022, "EUR-EURIBOR6M.BASIS.5Y": 0.001}
    config = 'currency = "EUR"\n' + "".join(f'[curves.{q.split(".")[0]}]\nquotes = ["{q}"]\n' for q in values)
    assert "EUR-EURIBOR6M.BASIS.5Y" not in changes("shift_bp = 50", config, values)
    assert changes("shift_bp = { EUR-EURIBOR3M = 10, EUR-EURIBOR6M = 25 }", config, values) == {
        "EUR-EURIBOR3M.IRS.5Y": 10,
        "EUR-EURIBOR6M.BASIS.5Y": 15,
    }


def stressed_market(keys, text, values, **options):
    config, found = settings(text), changes(keys, text, values, **options)
    before = market_of(config, values)
    after = {
        q: moved(config.quotes[q], value, found.get(q, 0.0), before.context) for q, value in values.items()
    }
    return before, market_of(config, after)


def test_each_currency_moves_against_the_reporting_one_however_it_is_quoted():
    text = CURVES + '[fx]\nquotes = ["FX.EURUSD", "FX.USDJPY", "FX.EURGBP"]\n'
    values = RATES | {"FX.EURUSD": 1.05, "FX.USDJPY": 150.0, "FX.EURGBP": 0.84}
    before, after = stressed_market("fx_percent = { EUR = -10, JPY = 20 }", text, values)
    assert [after.fx[name] / before.fx[name] for name in ("EUR", "JPY", "GBP")] == approx([0.9, 1.2, 1.0])


@pytest.mark.parametrize(
    ("shock", "weights"),
    [
        ("parallel-up", (200, 0, 0)),
        ("parallel-down", (-200, 0, 0)),
        ("steepener", (0, -195, 202.5)),
        ("flattener", (0, 240, -135)),
        ("short-up", (0, 300, 0)),
        ("short-down", (0, -300, 0)),
    ],
)
def test_a_basel_shock_moves_zero_rates_by_the_standards_formula(shock, weights):
    values = {f"USD-SOFR.OIS.{years}Y": 0.03 + years / 1000 for years in range(1, 11)}
    text = f"[curves.USD-SOFR]\nquotes = {list(values)}\n"
    text += "[indices.USD-SOFR]\nspot_lag = 0\npayment_lag = 0\n"  # so that every date is a node
    markets = stressed_market('basel = "all"', text, values, name=f"s-{shock}")
    before, after = (market.curves["USD-SOFR"] for market in markets)
    for node in before.grid.nodes.tolist():
        near = exp(-(node - TODAY) / 365 / 4)
        expected = weights[0] + weights[1] * near + weights[2] * (1 - near)
        assert 1e4 * (after.zero_rate(node) - before.zero_rate(node)) == approx(expected, abs=1e-7)


def test_basel_sizes_go_by_currency_year_and_choice():
    values = {"UST.ZERO.5Y": 0.04, "EUR-ESTR.ZERO.5Y": 0.02, "FX.EURUSD": 1.05}
    text = '[curves.UST]\nquotes = ["UST.ZERO.5Y"]\n[curves.EUR-ESTR]\nquotes = ["EUR-ESTR.ZERO.5Y"]\n'
    text += '[fx]\nquotes = ["FX.EURUSD"]\n'
    for keys, sizes in [
        ("", [200, 225]),
        ("basel_year = 2016", [200, 200]),
        ("basel_bp.USD = [5, 0, 0]", [5, 225]),
    ]:
        assert list(changes(f'basel = "parallel-up"\n{keys}', text, values).values()) == approx(sizes)


def test_a_range_of_history_is_the_change_between_its_closes_and_parts_add():
    closes = walk(60, LEVELS)
    before, after = (closes[date(*day).toordinal()] for day in ((2024, 12, 6), (2025, 1, 15)))
    found = changes("from = 2024-12-08\nto = 2025-01-15\nshift_bp = { UST = 10 }", closes=closes)  # a Sunday
    assert found["UST.PAR.2Y"] == approx(1e4 * (after["UST.PAR.2Y"] - before["UST.PAR.2Y"]) + 10)
    assert found[VOLS[0]] == approx(1e4 * (after[VOLS[0]] - before[VOLS[0]]))
    assert found["FX.EURUSD"] == approx(100 * (after["FX.EURUSD"] / before["FX.EURUSD"] - 1))


def test_a_future_that_was_not_quoted_takes_the_move_of_rates_as_near():
    zeros = ["USD-SOFR.ZERO.1Y", "USD-SOFR.ZERO.10Y"]
    text = f"[curves.USD-SOFR]\nquotes = {['USD-SOFR.SR3.2025-06', *zeros]}\n"
    closes = {date(2020, 3, 2).toordinal(): dict.fromkeys(zeros, 0.015)}
    closes[date(2020, 3, 16).toordinal()] = {zeros[0]: 0.005, zeros[1]: 0.015}
    values = dict.fromkeys(zeros, 0.04) | {"USD-SOFR.SR3.2025-06": 96.0}
    found = changes("from = 2020-03-02\nto = 2020-03-16", text, values, closes)
    growth = 1 + 0.04 * 91 / 360
    assert found["USD-SOFR.SR3.2025-06"] == approx(1e4 * growth * (exp(-0.01 * 91 / 365) - 1) * 360 / 91)


@pytest.mark.parametrize(
    ("span", "said"),
    [
        ("from = 2008-09-12\nto = 2025-01-15", "no close on 2008-09-12"),
        ("from = 2025-01-15\nto = 2025-02-10", "has not closed yet"),
        ("from = 2025-01-10\nto = 2025-01-12", "no close after 2025-01-10"),
    ],
)
def test_a_range_without_closes_gives_a_reason(span, said):
    made = scenarios_of(CURVES + STRESS + span, walk(60))
    assert made.stress == {} and said in made.why_not("stress:s", ["UST"])


def test_a_range_blinds_the_inputs_that_it_has_no_history_of():
    closes = {day: values | {"UST.PAR.2Y": 0.04, "UST.PAR.10Y": 0.04} for day, values in walk(60).items()}
    made = scenarios_of(FULL + STRESS + "from = 2025-01-06\nto = 2025-01-15", closes, LEVELS)
    assert made.why_not("stress:s", ["USD-SOFR"]) is None
    assert "FX.EURUSD has no history from 2025-01-06" in made.why_not("stress:s", ["EUR exchange rate"])
    assert "UST did not move" in made.why_not("stress:s", ["UST model"])


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("", "moves nothing"),
        ("shift_bp = {}", "moves nothing"),
        ("shift_bp = nan", "shift_bp"),
        ("shift_bp = { USD-SOFT = 1 }", "did you mean 'USD-SOFR'"),
        ("shift_bp = { 10Y = 50 }", "at least two"),
        ("shift_bp = { UST = { 2Y = 1, 24M = 2 } }", "appears 2 times"),
        ("shift_bp = { UST = { short = 1, 2Y = 2 } }", "not a tenor"),
        ("shift_bp = { 2Y = { UST = 1 } }", "takes a number"),
        ("shift_bp = { volatility = 5 }", "no volatility is configured"),
        ("volatility_percent = 5", "no volatility is configured"),
        ("fx_percent = 5", "no exchange rate"),
        ('basel = "steepner"', "did you mean 'steepener'"),
        ("shift_bp = 1\nbasel_year = 2016", "add one"),
        ('basel = "all"\nbasel_bp.EUR = [1, 2, 3]', "'EUR' is not configured"),
        ('basel = "all"\n[[stress]]\nid = "s-flattener"\nshift_bp = 1', "appears 2 times"),
        ("from = 2020-03-02", "both from and to"),
        ("from = 2020-03-02\nto = 2020-03-02", "not before"),
    ],
)
def test_a_bad_stress_is_refused(keys, said):
    with pytest.raises(InputError, match=said):
        settings(CURVES + STRESS + keys)


def test_a_currency_outside_the_standard_needs_its_own_sizes():
    text = 'currency = "NOK"\n[curves.NGB]\ncurrency = "NOK"\nquotes = ["NGB.ZERO.5Y"]\n'
    with pytest.raises(InputError, match="no sizes for NOK"):
        settings(text + STRESS + 'basel = "all"')
