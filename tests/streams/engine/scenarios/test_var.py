"""Each method's figures on books of known risk, and their contributions against bumps."""

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from pricing.risk.columns import THETA
from streams.engine.scenarios.var import contributions, unit_loadings, var_and_es
from tests.support.closes import FULL, LEVELS, market_of, scenarios_of, walk
from tests.support.events import settings

METHODS = ["historical", "scaled", "covariance", "monte-carlo"]
CONFIG = f'{FULL}[var]\nwindow = 250\nestimator = "rolling"\nrolling_days = 250\nalso = {METHODS}\n'
RISK = [  # by book: P&L for a basis point, or for a percent of the euro
    {"UST.PAR.10Y": -900.0, "USD-SOFR.OIS.2Y": 300.0},
    {"USD-SOFR.OIS.10Y": 500.0},
    {"USD-SOFR.SWAPTION.1Y.10Y": 700.0, "FX.EURUSD": -2500.0},
]


class Books:
    def __init__(self, closes=251):
        config, self.closes = settings(CONFIG), walk(closes, LEVELS)
        self.scenarios, columns = scenarios_of(CONFIG, self.closes, LEVELS), config.columns
        self.unit = unit_loadings(self.scenarios, market_of(config, LEVELS), columns)
        places = columns.delta | columns.vega | {"FX.EURUSD": columns.fx_delta["EUR"]}
        self.rows = np.zeros((len(RISK), columns.width))
        self.rows[:, THETA] = np.nan
        for row, risk in zip(self.rows, RISK, strict=True):
            row[[places[quote] for quote in risk]] = list(risk.values())
        self.pnl = np.array([self.scenarios.moves.of(list(risk)) @ list(risk.values()) for risk in RISK])

    def figures(self, method, sizes=(1, 1, 1)):
        held = np.array([sizes], dtype=float)
        return np.ravel(
            var_and_es(method, self.scenarios, 0.99, held @ self.pnl, held @ self.rows, self.unit)
        )

    def parts(self, method):
        return contributions(method, self.scenarios, 0.99, self.pnl, self.rows, self.unit)


@pytest.fixture(scope="module")
def books():
    return Books()


def past_pnl(books):
    pnl = 0.0
    for quote, size in (item for risk in RISK for item in risk.items()):
        values = np.array([close[quote] for close in books.closes.values()])
        pnl += size * np.diff(values) * (100 / values[:-1] if quote.startswith("FX") else 1e4)
    return pnl


def test_historical_is_the_third_worst_of_250_days(books):
    losses = np.sort(-past_pnl(books))[::-1]
    assert books.figures("historical") == approx([losses[2], (losses[0] + losses[1] + losses[2] / 2) / 2.5])


def test_covariance_is_the_normal_quantile_of_the_books_own_past_pnl(books):
    multiples = np.array([norm.ppf(0.99), norm.pdf(norm.ppf(0.99)) / 0.01])
    assert books.figures("covariance") == approx(past_pnl(books).std(ddof=1) * multiples)


def test_monte_carlo_of_a_linear_book_is_the_covariance_figure_within_sampling_error(books):
    assert books.figures("monte-carlo") == approx(
        books.figures("covariance"), rel=0.036
    )  # one standard error


def test_scaling_by_an_unchanged_volatility_changes_nothing(books):
    assert books.figures("scaled") == approx(books.figures("historical"))


@pytest.mark.parametrize("method", METHODS)
def test_a_books_contribution_is_the_derivative_by_its_size(books, method):
    parts = books.parts(method)
    bumped = [
        (books.figures(method, 1 + bump) - books.figures(method, 1 - bump)) / 2e-6
        for bump in 1e-6 * np.eye(3)
    ]
    assert parts.books == approx(np.array(bumped), rel=1e-6)
    assert parts.total == approx(books.figures(method)) and parts.books.sum(axis=0) == approx(parts.total)
    by_quote = dict(zip(books.scenarios.moves.quotes, parts.buckets, strict=True))
    assert np.array([sum(by_quote[quote] for quote in risk) for risk in RISK]) == approx(parts.books)
    assert parts.non_linear == approx([0, 0], abs=1e-8)


def test_what_the_greeks_miss_is_named_non_linear():
    books = Books()
    books.pnl[2] -= 77.0
    parts = books.parts("historical")
    assert parts.non_linear == approx([77, 77])
    assert parts.buckets.sum(axis=0) + parts.non_linear == approx(books.figures("historical"))


@pytest.mark.parametrize("method", METHODS)
def test_a_short_history_gives_no_figure_and_an_empty_book_zero(books, method):
    short = Books(closes=100)
    assert np.isnan([*short.figures(method), *short.parts(method).total]).all()
    empty = contributions(method, books.scenarios, 0.99, 0 * books.pnl, 0 * books.rows, books.unit)
    assert [*books.figures(method, (0, 0, 0)), *empty.total] == [0, 0, 0, 0]
