"""Random trades on a million of notional, against QuantLib's value and its bump-and-rebuild."""

import random
from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from pricing import StirFuture
from pricing.risk.columns import DV01, GAMMA, PV, THETA
from tests.support import markets, quantlib
from tests.support.valuing import OneCurveValuer

# An ordinary day, one whose spot date ends its month, and the day before Good Friday.
MARKETS = [("rising", date(2025, 2, 10)), ("inverted", date(2024, 8, 28)), ("negative", date(2026, 4, 2))]


def check_values_and_deltas(valuer, reference, price):
    rows = valuer.rows()
    np.testing.assert_allclose(rows[:, PV], price(), rtol=0, atol=0.01)
    for name, column in valuer.columns.delta.items():
        reference.bump({name: 0.1})
        up = price()
        reference.bump({name: -0.1})
        np.testing.assert_allclose(rows[:, column], (up - price()) / 0.2, rtol=0, atol=1e-4, err_msg=name)
    moved = []
    for size in (1, 0, -1):
        reference.bump(dict.fromkeys(valuer.quotes, size))
        moved.append(price())
    np.testing.assert_allclose(rows[:, GAMMA], moved[0] - 2 * moved[1] + moved[2], rtol=1e-4, atol=1e-5)
    reference.bump({})


def swap_market(shape, today):
    quotes = markets.quotes("USD-SOFR.OIS", markets.OIS_TENORS, shape)
    return quotes, markets.fixings(today, markets.SHAPES[shape][0])


@pytest.mark.parametrize(("shape", "today"), [*MARKETS, ("rising", date(2024, 8, 31))])  # and a Saturday
def test_random_swaps_match_in_value_and_every_delta(shape, today):
    rng = random.Random(shape)
    swaps = [markets.random_swap(rng, today) for _ in range(100)]
    quotes, fixings = swap_market(shape, today)
    reference = quantlib.Reference(today, quotes, fixings)
    built = [reference.swap(swap) for swap in swaps]
    valuer = OneCurveValuer(today, quotes, swaps, fixings)
    check_values_and_deltas(valuer, reference, lambda: np.array([swap.NPV() for swap in built]))


@pytest.mark.parametrize("kind", ["PAR", "ZERO"])
@pytest.mark.parametrize(("shape", "today"), MARKETS)
def test_random_bonds_match_in_value_and_every_delta(shape, today, kind):
    rng = random.Random(shape + kind)
    bonds = [markets.random_bond(rng, today) for _ in range(60)]
    quotes = markets.quotes(f"UST.{kind}", markets.PAR_TENORS, shape)
    reference = quantlib.Reference(today, quotes)
    legs = [(bond.face / 100, quantlib.bond(bond).cashflows()) for bond in bonds]
    valuer = OneCurveValuer(today, quotes, bonds)
    check_values_and_deltas(
        valuer, reference, lambda: np.array([size * reference.legs_pv([leg]) for size, leg in legs])
    )


def test_a_curve_of_futures_and_swaps_matches_and_so_do_futures_on_it():
    today = date(2025, 2, 10)
    quotes = {
        "USD-SOFR.SR3.2024-12": 95.66,
        "USD-SOFR.SR1.2025-04": 95.71,
        "USD-SOFR.SR3.2025-03": 95.74,
        "USD-SOFR.SR3.2025-06": 95.875,
        "USD-SOFR.SR3.2025-09": 95.96,
        "USD-SOFR.OIS.2Y": 0.0409,
        "USD-SOFR.OIS.10Y": 0.0407,
    }
    fixings = markets.fixings(today, 0.043)
    reference = quantlib.Reference(today, quotes, fixings)
    futures = [StirFuture("SR3", month, 4, 96.0) for month in ("2024-12", "2025-05", "2026-09", "2028-03")]
    futures += [StirFuture("SR1", month, -2, 95.5) for month in ("2025-02", "2025-05", "2025-06", "2025-11")]
    built = []
    for future in futures:
        year, month = map(int, future.month.split("-"))
        start = ql.Date(1, month, year)
        if future.contract == "SR1":
            period, style, point = (start, start + ql.Period("1M")), ql.RateAveraging.Simple, 4167
        else:
            ends = (start, start + ql.Period("3M"))
            period = [ql.Date.nthWeekday(3, ql.Wednesday, day.month(), day.year()) for day in ends]
            style, point = ql.RateAveraging.Compound, 2500
        contract = ql.OvernightIndexFuture(reference.index, *period, ql.QuoteHandle(), style)
        built.append((future.lots * point, future.price, contract))
    check_values_and_deltas(
        OneCurveValuer(today, quotes, futures, fixings),
        reference,
        lambda: np.array([size * (contract.NPV() - price) for size, price, contract in built]),
    )


@pytest.mark.parametrize(("shape", "today"), MARKETS)
def test_theta_is_tomorrows_value_plus_cash_less_todays(shape, today):
    rng = random.Random(7)
    swaps = [markets.random_swap(rng, today, longest=6) for _ in range(150)]
    quotes, fixings = swap_market(shape, today)
    reference = quantlib.Reference(today, quotes, fixings)
    now = np.array([reference.swap(swap).NPV() for swap in swaps])
    tomorrow = quantlib.SOFR.advance(reference.today, 1, ql.Days)
    fixed_tonight = {today: reference.index.fixing(reference.today)}

    later = quantlib.Reference(quantlib.from_ql(tomorrow), quotes, fixings | fixed_tonight)
    built = [later.swap(swap) for swap in swaps]
    cash = [
        sum(
            (-1 if swap.payer(leg) else 1) * flow.amount()
            for leg in (0, 1)
            for flow in swap.leg(leg)
            if flow.date() == tomorrow
        )
        for swap in built
    ]
    expected = np.array([swap.NPV() for swap in built]) + cash - now
    np.testing.assert_allclose(
        OneCurveValuer(today, quotes, swaps, fixings).rows()[:, THETA], expected, atol=0.01, rtol=0
    )


def test_key_rates_match_triangular_spreads_on_the_zero_curve():
    today, keys = date(2025, 2, 10), ["2Y", "5Y", "10Y", "30Y"]
    rng = random.Random(11)
    swaps = [markets.random_swap(rng, today) for _ in range(30)]
    quotes, fixings = swap_market("rising", today)
    reference = quantlib.Reference(today, quotes, fixings)
    built = [reference.swap(swap) for swap in swaps]
    spreads = [ql.SimpleQuote(0.0) for _ in keys]
    spreaded = ql.PiecewiseZeroSpreadedTermStructure(
        ql.YieldTermStructureHandle(reference.curve),
        [ql.QuoteHandle(spread) for spread in spreads],
        [reference.today + ql.Period(key) for key in keys],
    )
    spreaded.enableExtrapolation()
    reference.handle.linkTo(spreaded)
    valuer = OneCurveValuer(today, quotes, swaps, fixings, key_rates=keys)
    rows = valuer.rows()
    for key, spread in zip(keys, spreads, strict=True):
        moved = []
        for size in (1e-5, -1e-5, 0.0):
            spread.setValue(size)
            moved.append(np.array([swap.NPV() for swap in built]))
        np.testing.assert_allclose(
            rows[:, valuer.columns.key_rate[key]], (moved[0] - moved[1]) / 0.2, atol=1e-4
        )


def test_the_cross_gamma_matrix_is_the_bump_of_the_deltas():
    today = date(2025, 2, 10)
    rng = random.Random(3)
    quotes = {"USD-SOFR.SR3.2024-12": 95.7, "USD-SOFR.SR1.2025-05": 95.8, "USD-SOFR.ZERO.4Y": 0.037}
    quotes |= markets.quotes("USD-SOFR.OIS", ["1Y", "2Y", "5Y", "10Y", "30Y"])
    swaps = [markets.random_swap(rng, today) for _ in range(25)]
    valuer = OneCurveValuer(
        today, quotes, [*swaps, StirFuture("SR3", "2026-03", 5, 96.0)], markets.fixings(today)
    )
    columns = valuer.columns.with_every_pair()
    rows = valuer.rows(columns=columns)
    total = 0
    for (a, b), column in columns.cross_gamma.items():
        bumped = (valuer.rows({b: 0.05}) - valuer.rows({b: -0.05}))[:, columns.delta[a]] / 0.1
        np.testing.assert_allclose(rows[:, column], bumped, rtol=1e-6, atol=1e-7, err_msg=f"{a} {b}")
        total += rows[:, column] * (1 if a == b else 2)
    np.testing.assert_allclose(total, rows[:, GAMMA], atol=1e-9)
    np.testing.assert_allclose(rows[:, list(columns.delta.values())].sum(axis=1), rows[:, DV01], atol=1e-9)
