from datetime import date

import numpy as np
import pytest
from pytest import approx

from tests.support import linear
from tests.support.linear import E3, E6, ESTR, LinearBooks

TODAY = date(2025, 2, 10)
ER3 = f"{E3}.ER3.2025-12"
CONVEXITY = "".join(f"[futures.{name}]\nvolatility = 0.012\n" for name in ("ER3", "SR3", "SR1"))
FUTURES = [
    *(
        {"kind": "stir_future", "contract": contract, "month": month, "lots": 4, "price": 97.0}
        for contract, month in (
            ("ER3", "2026-06"),
            ("SR3", "2024-12"),
            ("SR1", "2025-09"),
            ("SO3", "2026-03"),
        )
    ),
    *(
        {"kind": "bond_future", "contract": contract, "month": "2025-09", "lots": 10, "price": 110.0}
        | {"deliverables": [{"coupon": 0.025, "end": "2034-02-15"}, {"coupon": 0.04, "end": "2034-08-15"}]}
        for contract in ("TN", "FGBL")
    ),
]
STEP = 0.1  # basis points


def column(nodes, measure, bucket=None):
    return np.array([node[measure] if bucket is None else node[measure].get(bucket, 0.0) for node in nodes])


@pytest.fixture(scope="module", params=[("rising", "log_linear"), ("negative", "log_cubic")], ids=str)
def monitor(request):
    shape, method = request.param
    quoted = linear.quotes(shape) | {ER3: 97.2 if shape == "rising" else 100.4}
    tables = CONVEXITY + '[bond_futures.TN]\nrepo_curve = "USD-SOFR"\n'
    book = linear.random_book(TODAY, 3) + FUTURES
    return LinearBooks(TODAY, quoted, book, linear.fixings(TODAY), method, tables=tables)


def bumped(monitor, names):
    return [
        monitor.at({name: monitor.quotes[name] + step * (-0.01 if name == ER3 else 1e-4) for name in names})
        for step in (STEP, -STEP)
    ]


def slope(moved, *figure):
    return (column(moved[0], *figure) - column(moved[1], *figure)) / (2 * STEP)


def test_each_delta_basis_delta_and_cross_gamma_matches_a_bump(monitor):
    monitor.at({})
    nodes = monitor.nodes(cross_gamma=True)
    for name in monitor.quotes.keys() - linear.FX.keys():
        moved, measure = bumped(monitor, [name]), "basis_delta" if ".BASIS." in name else "delta"
        assert column(nodes, measure, name) == approx(slope(moved, "pv"), rel=1e-7, abs=1e-5), name
        for other in nodes[0]["delta"] if measure == "delta" else ():
            ours = [node["cross_gamma"][name][other] for node in nodes]
            assert ours == approx(slope(moved, "delta", other), abs=1e-7), (name, other)


def test_dv01_and_gamma_match_a_parallel_bump_that_leaves_basis_spreads_alone(monitor):
    nodes = monitor.at({})
    moved = bumped(monitor, [name for name in monitor.quotes if ".BASIS." not in name and "FX." not in name])
    assert column(nodes, "dv01") == approx(slope(moved, "pv"), rel=1e-7, abs=1e-5)
    assert column(nodes, "gamma") == approx(slope(moved, "dv01"), abs=1e-7)


@pytest.mark.parametrize("currency", ["EUR", "GBP"])
def test_fx_delta_is_the_gain_when_the_currency_rises_one_percent(monitor, currency):
    nodes, name = monitor.at({}), f"FX.{currency}USD"
    gain = column(monitor.at({name: monitor.quotes[name] * 1.01}), "pv") - column(nodes, "pv")
    assert column(nodes, "fx_delta", currency) == approx(gain, abs=1e-6)


def test_a_parent_node_sums_its_books_in_the_reporting_currency(monitor):
    nodes, firm = monitor.at({}), monitor.session.node("firm")
    for measure in ("pv", "dv01", "gamma", "theta"):
        assert firm[measure] == approx(column(nodes, measure).sum(), abs=1e-6)


def test_reporting_in_euros_divides_every_figure_by_the_euros_price():
    book = [terms for terms in linear.random_book(TODAY, 2) if not terms["kind"].startswith("fx")]
    dollars, euros = (
        LinearBooks(
            TODAY, linear.quotes(), book, linear.fixings(TODAY), top=f'currency = "{currency}"'
        ).nodes()
        for currency in ("USD", "EUR")
    )
    for figure in (["pv"], ["dv01"], ["gamma"], ["theta"], ["delta", f"{ESTR}.OIS.5Y"], ["key_rate", "5Y"]):
        assert column(euros, *figure) == approx(column(dollars, *figure) / 1.0318, abs=1e-6)
    assert column(dollars, "basis_delta", f"{E6}.BASIS.7Y").any()


def test_the_spot_date_is_the_same_whichever_currency_reports():
    today = date(2025, 2, 14)  # Monday is closed in New York alone, which does not delay spot
    forward = {"kind": "fx_forward", "pair": "EURUSD", "side": "buy", "notional": 1e6, "rate": 1.0}
    book = [forward | {"date": "2026-02-18"}]
    dollars, euros = (
        LinearBooks(today, linear.quotes(), book, top=f'currency = "{currency}"').analytics()[0]["forward"]
        for currency in ("USD", "EUR")
    )
    assert euros == approx(dollars, abs=1e-13)


@pytest.mark.parametrize(
    ("pair", "curve", "today", "spot"),
    [
        ("USDCAD", "USD-SOFR", TODAY, date(2025, 2, 11)),
        ("USDCAD", "USD-SOFR", date(2025, 2, 14), date(2025, 2, 18)),  # Monday is closed in New York
        ("EURCAD", ESTR, TODAY, date(2025, 2, 12)),
    ],
)
def test_the_canadian_dollar_settles_next_day_against_the_us_dollar_alone(pair, curve, today, spot):
    tables = '[calendars.weekdays]\n[indices.CAD]\ncurrency = "CAD"\ncalendar = "weekdays"\n'
    quotes, end = {f"FX.{pair}": 1.4, f"{curve}.ZERO.2Y": 0.05, "CAD.ZERO.2Y": 0.02}, date(2026, 2, 18)
    book = [{"kind": "fx_forward", "pair": pair, "side": "buy", "notional": 1e6, "rate": 1.3, "date": end}]
    for currency in (pair[:3], pair[3:]):
        (figures,) = LinearBooks(
            today, quotes, book, top=f'currency = "{currency}"', tables=tables
        ).analytics()
        assert figures["forward"] == approx(1.4 * np.exp(-0.03 * (end - spot).days / 365), abs=1e-12)
