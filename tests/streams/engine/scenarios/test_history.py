"""The history of closes, and the scenarios and reasons that come of it."""

import pickle
from datetime import date

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

from streams.engine.scenarios.history import PastDay, QuoteHistory
from streams.engine.scenarios.scenario_set import scenario_set
from streams.errors import InputError
from tests.support.closes import FULL, LEVELS, TODAY, market_of, scenarios_of, walk, weekdays
from tests.support.events import CURVES, RATES, settings

VAR = "[var]\nwindow = 30\n"
EVERY_METHOD = '[var]\nwindow = 120\nalso = ["scaled", "covariance", "monte-carlo"]\npaths = 500\n'


def without(closes, prefix, days=None):
    return {
        day: {q: v for q, v in values.items() if not (q.startswith(prefix) and (days is None or day in days))}
        for day, values in closes.items()
    }


def test_scenarios_are_the_last_changes_before_today_in_risk_units():
    closes = walk(50, LEVELS)
    made = scenarios_of(FULL + VAR, closes | {TODAY: dict.fromkeys(LEVELS, 0.09)}, LEVELS)
    days = sorted(closes)[-31:]
    assert made.dates == tuple(days[1:]) and made.reasons == made.blind == made.caveats == {}
    for quote in ("UST.PAR.10Y", "USD-SOFR.SWAPTION.1Y.10Y", "FX.EURUSD"):
        values = np.array([closes[day][quote] for day in days])
        expected = 100 * np.diff(values) / values[:-1] if quote == "FX.EURUSD" else 1e4 * np.diff(values)
        assert made.moves.of([quote])[made.slices["historical"], 0] == approx(expected)


def test_too_short_a_history_gives_a_reason_for_every_method():
    made = scenarios_of(CURVES + EVERY_METHOD, walk(120))
    assert made.slices == {} and len(made.moves.changes) == 0
    assert list(made.reasons) == ["historical", "scaled", "covariance", "monte-carlo"]
    assert "119 of 120 daily changes" in made.why_not("covariance", ["UST"])
    assert scenarios_of(CURVES + EVERY_METHOD, walk(121)).reasons == {}
    assert "0 of 30" in scenarios_of(CURVES + VAR, {}).reasons["historical"]


def test_without_a_date_or_a_quote_there_is_a_reason():
    config = settings(CURVES + EVERY_METHOD + '[[stress]]\nid = "up"\nshift_bp = 1')
    made = scenario_set(config, QuoteHistory(config), market_of(config, RATES, None))
    assert "no valuation date" in made.why_not("stress:up", []) == made.why_not("historical", [])
    assert scenarios_of(CURVES + EVERY_METHOD, walk(130), {}).moves.changes.shape == (740, 0)


def test_the_covariance_is_there_without_var_once_there_are_twenty_changes():
    assert scenarios_of(CURVES, walk(20)).covariance is None
    made = scenarios_of(CURVES, walk(21))
    assert made.covariance.shape == (7, 7) and made.slices == made.reasons == {}


def test_a_gap_of_weeks_is_no_daily_change():
    closes = walk(60)
    days = sorted(closes)
    for day in days[40:52]:
        del closes[day]
    made = scenarios_of(CURVES + VAR, closes)
    assert made.dates == (*days[17:40], *days[53:])


def test_an_absent_zero_rate_is_log_linear_between_its_neighbours():
    spec = settings('[curves.UST]\nquotes = ["UST.ZERO.1Y", "UST.ZERO.2Y", "UST.ZERO.3Y"]').spec
    close = PastDay(spec, date(2021, 1, 4).toordinal(), {"UST.ZERO.1Y": 0.01, "UST.ZERO.3Y": 0.03}, {})
    assert close.value("UST.ZERO.2Y") == approx((0.01 + 3 * 0.03) / 2 / 2, abs=1e-12)


def test_an_absent_par_yield_is_quantlibs_on_that_days_curve():
    spec = settings('[curves.UST]\nquotes = ["UST.ZERO.2Y", "UST.PAR.5Y", "UST.ZERO.10Y"]').spec
    close = PastDay(spec, date(2021, 1, 4).toordinal(), {"UST.ZERO.2Y": 0.01, "UST.ZERO.10Y": 0.03}, {})
    dates = [ql.Date(4, 1, year) for year in (2021, 2023, 2031)]
    factors = [
        np.exp(-rate * (day - dates[0]) / 365) for rate, day in zip((0, 0.01, 0.03), dates, strict=True)
    ]
    curve = ql.DiscountCurve(dates, factors, ql.Actual365Fixed())
    paid = [curve.discount(dates[0] + ql.Period(6 * n, ql.Months)) for n in range(1, 11)]
    assert close.value("UST.PAR.5Y") == approx(2 * (1 - paid[-1]) / sum(paid), abs=1e-12)


@pytest.mark.parametrize(
    "quote", ["USD-SOFR.OIS.3Y", "USD-SOFR.SR3.2025-09", "USD-SOFR.DEPO.3M", "UST.BOND.4.2031-06-30"]
)
def test_an_implied_quote_leaves_the_curve_as_it_was(quote):
    curve = quote.split(".")[0]
    config = settings(CURVES.replace(f'["{curve}.', f'["{quote}", "{curve}.'))
    values = RATES | {"USD-SOFR.OIS.5Y": 0.047}
    implied = PastDay(config.spec, TODAY, values, {}).value(quote)
    before, after = (market_of(config, v).curves[curve] for v in (values, values | {quote: implied}))
    assert quote in after.used
    assert [after.discount(TODAY + n) for n in range(0, 4000, 97)] == approx(
        [before.discount(TODAY + n) for n in range(0, 4000, 97)], abs=1e-11
    )


def test_an_absent_volatility_is_read_from_that_days_surface():
    names = [f"USD-SOFR.SWAPTION.1Y.{term}" for term in ("2Y", "10Y", "10Y.+100", "4Y", "10Y.+50")]
    names += [f"USD-SOFR.CAP.{term}" for term in ("2Y.400", "5Y.400", "3Y.400")]
    config = settings(f"{CURVES}[vols.USD-SOFR]\nquotes = {names}")
    values = RATES | dict(zip(names[:3] + names[5:7], (0.008, 0.012, 0.013, 0.008, 0.011), strict=True))
    close = PastDay(config.spec, TODAY, values, {})
    assert [close.value(name) for name in names[3:5]] == approx([0.009, 0.0125])
    stripped = market_of(config, values | {names[7]: close.value(names[7])}).surfaces[
        "USD-SOFR cap volatilities"
    ]
    assert stripped.nodes[1] == approx(stripped.nodes[2])  # the third year's caplets are as the later ones
    assert 0.008 < close.value(names[7]) < 0.011


@pytest.mark.parametrize(
    ("prefix", "inputs"),
    [
        ("UST", {"UST", "UST model"}),
        ("FX", {"EUR exchange rate"}),
        ("USD-SOFR.SWAPTION", {"USD-SOFR swaption volatilities", "USD-SOFR cap volatilities"}),
    ],
)
def test_an_input_without_history_blinds_only_what_needs_it(prefix, inputs):
    closes = walk(50, LEVELS)
    made = scenarios_of(FULL + VAR, without(closes, prefix, sorted(closes)[:-11]), LEVELS)
    assert set(made.blind) == inputs
    assert "only 10 of the last 30" in made.why_not("historical", ["USD-SOFR", min(inputs)])
    assert made.why_not("historical", ["USD-SOFR"]) is None and np.isfinite(made.covariance).all()


def test_a_curve_that_is_missing_for_a_day_moves_on_the_next():
    closes = walk(40)
    before, hole, after = sorted(closes)[-4:-1]
    made = scenarios_of(CURVES + VAR, without(closes, "UST", [hole]))
    whole = 1e4 * (closes[after]["UST.PAR.2Y"] - closes[before]["UST.PAR.2Y"])
    assert made.blind == {} and made.moves.of(["UST.PAR.2Y"])[-3:-1, 0] == approx([0, whole])


def test_quotes_that_were_only_carried_over_are_no_calm_market():
    closes = walk(50, LEVELS)
    for day in sorted(closes)[-22:]:
        closes[day] |= {quote: LEVELS[quote] for quote in ("UST.PAR.2Y", "UST.PAR.10Y", "FX.EURUSD")}
    made = scenarios_of(FULL + VAR, closes, LEVELS)
    assert "UST did not move from 2025-01-10 to 2025-02-07" in made.blind["UST"]
    assert list(made.caveats) == ["EUR exchange rate"] and "USD-SOFR" not in made.blind
    assert set(scenarios_of(CURVES + VAR, dict.fromkeys(weekdays(40), RATES)).blind) == {"UST", "USD-SOFR"}


def test_a_quote_that_never_moved_is_a_doubt():
    closes = {day: values | {"UST.PAR.2Y": 0.04} for day, values in walk(40).items()}
    made = scenarios_of(CURVES + VAR, closes)
    assert made.blind == {} and "UST.PAR.2Y did not move" in made.caveats["UST"]


def test_an_old_history_is_said_to_be_old():
    made = scenarios_of(CURVES + VAR, walk(40), today=TODAY + 30)
    assert "ends on 2025-02-07" in made.caveats["UST"] and "historical" in made.slices


@pytest.mark.parametrize("estimator", ["rolling", "ewma", "garch", "pca-garch"])
def test_the_result_does_not_depend_on_the_path(estimator):
    text = CURVES + EVERY_METHOD + f'estimator = "{estimator}"'
    config, closes = settings(text), walk(300)
    days = sorted(closes)
    closes = without(closes, "USD-SOFR.OIS.5Y", days[-20::3])
    history, wrong = QuoteHistory(config), {days[-9]: RATES, days[-30]: {}, days[-5] + 1: RATES}
    for count in (297, 298, 299):
        history.update({day: (closes | wrong)[day] for day in days[:count]}, {})
        scenario_set(config, history, market_of(config, RATES, days[count]))
    history.update({day: closes[day] for day in days[-config.config.var.closes_kept :]}, {})
    ours = pickle.loads(pickle.dumps(scenario_set(config, history, market_of(config, RATES))))
    fresh = scenarios_of(text, closes)
    assert np.array_equal(ours.moves.changes, fresh.moves.changes)
    assert np.array_equal(ours.covariance, fresh.covariance) and ours.slices == fresh.slices


def test_a_new_close_builds_one_curve_and_fits_no_garch(monkeypatch):
    config, closes = settings(CURVES + EVERY_METHOD + 'estimator = "garch"'), without(walk(160), "UST.PAR.2Y")
    history, last = QuoteHistory(config), max(closes)
    history.update({day: values for day, values in closes.items() if day < last}, {})
    scenario_set(config, history, market_of(config, RATES, last))
    built, build = [], PastDay.curves
    monkeypatch.setattr(PastDay, "curves", lambda close: built.append(close.day) or build(close))
    monkeypatch.setattr("arch.univariate.ZeroMean", None)
    history.update(closes, {})
    assert scenario_set(config, history, market_of(config, RATES)).dates[-1] == last
    assert built == [last]


def test_a_late_fixing_lets_a_running_future_be_implied():
    future = "USD-SOFR.SR1.2025-02"
    config = settings(CURVES.replace('["USD-SOFR.', f'["{future}", "USD-SOFR.'))
    history, closes = QuoteHistory(config), walk(3)
    history.update(closes, {})
    assert np.isnan(history.changes([max(closes)], (future,))).all()
    history.update(closes, {"USD-SOFR": dict.fromkeys(weekdays(12), 0.04)})
    assert np.abs(history.changes([max(closes)], (future,))) < 30


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ('method = "scaled"\nwindow = 10', "use 20 or more"),
        ('also = ["covariance"]\nestimator = "garch"\nwindow = 99', "use 100 or more"),
        ('method = "monte-carlo"\npaths = 400', "fewer than 5"),
        ('method = "montecarlo"', "did you mean 'monte-carlo'"),
        ("confidence = 99", "var.confidence"),
    ],
)
def test_a_bad_var_table_is_refused(keys, said):
    with pytest.raises(InputError, match=said):
        settings(f"{CURVES}[var]\n{keys}")
