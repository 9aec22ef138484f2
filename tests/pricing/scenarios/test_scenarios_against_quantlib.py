import random
from datetime import timedelta

import numpy as np
import pytest
import QuantLib as ql

from pricing import Swap, Swaption
from pricing.scenarios.moves import QuoteMoves
from pricing.statistics.tails import var_es
from tests.support import markets, quantlib
from tests.support.scenario_books import TODAY, BookFactory, config_of, position

SOFR = markets.quotes("USD-SOFR.OIS", markets.OIS_TENORS)
PAR = markets.quotes("UST.PAR", markets.PAR_TENORS)
EXPIRIES, TENORS = ["1Y", "5Y"], ["2Y", "10Y"]
VOLS = {
    f"USD-SOFR.SWAPTION.{e}.{t}": 0.011 - 0.0001 * int(e[:-1]) * int(t[:-1]) ** 0.5
    for e in EXPIRIES
    for t in TENORS
}
DAYS = 110  # so that the 95% tail holds five and a half


def assert_as_in_quantlib(factory, instruments, reprice):
    """Simulated days, then three stresses: up, down and a twist."""
    names = tuple(factory.quotes)
    stresses = [np.full(len(names), 300.0), np.full(len(names), -75.0), np.linspace(-60, 90, len(names))]
    moves = QuoteMoves(names, np.vstack([factory.random_moves(DAYS).changes, stresses]))
    today = reprice(dict.fromkeys(names, 0.0))
    expected = np.array([reprice(dict(zip(names, row, strict=True))) - today for row in moves.changes])
    (pnl,) = factory.run({str(n): position(held) for n, held in enumerate(instruments)}, moves).pnl
    np.testing.assert_allclose(pnl, expected, rtol=1e-8, atol=1e-3)
    losses = sorted(-expected[:DAYS], reverse=True)
    assert losses[5] > 1000
    assert var_es(pnl[:DAYS], 0.95) == pytest.approx(
        (losses[5], (sum(losses[:5]) + losses[5] / 2) / 5.5), rel=1e-8
    )


def test_swaps():
    rng, fixings = random.Random(1), markets.fixings(TODAY)
    swaps, reference = (
        [markets.random_swap(rng, TODAY, 12) for _ in range(8)],
        quantlib.Reference(TODAY, SOFR, fixings),
    )
    built = [reference.swap(swap) for swap in swaps]

    def reprice(basis_points):
        reference.bump(basis_points)
        return sum(swap.NPV() for swap in built)

    assert_as_in_quantlib(BookFactory(config_of(SOFR), SOFR, {"USD-SOFR": fixings}), swaps, reprice)


def test_bonds():
    rng = random.Random(2)
    bonds, reference = [markets.random_bond(rng, TODAY) for _ in range(15)], quantlib.Reference(TODAY, PAR)
    built = [(bond.face / 100, quantlib.bond(bond).cashflows()) for bond in bonds]

    def reprice(basis_points):
        reference.bump(basis_points)
        return sum(size * reference.legs_pv([flows]) for size, flows in built)

    assert_as_in_quantlib(BookFactory(config_of(PAR), PAR), bonds, reprice)


def test_swaptions():
    rng, reference = random.Random(3), quantlib.Reference(TODAY, SOFR)
    vols = {name: ql.SimpleQuote(value) for name, value in VOLS.items()}
    handles = [ql.QuoteHandle(quote) for quote in vols.values()]
    axes = ([ql.Period(tenor) for tenor in axis] for axis in (EXPIRIES, TENORS))
    matrix = ql.SwaptionVolatilityMatrix(
        quantlib.SOFR,
        ql.ModifiedFollowing,
        *axes,
        [handles[:2], handles[2:]],
        quantlib.ACT365,
        True,
        ql.Normal,
    )
    matrix.enableExtrapolation()
    engine = ql.BachelierSwaptionEngine(reference.handle, ql.SwaptionVolatilityStructureHandle(matrix))
    options, built = [], []
    for _ in range(10):
        expiry = quantlib.SOFR.adjust(quantlib.to_ql(TODAY + timedelta(rng.randint(40, 2200))))
        start = quantlib.SOFR.advance(expiry, 2, ql.Days)
        dates = map(quantlib.from_ql, (start, start + ql.Period(rng.randint(1, 12), ql.Years)))
        swap = Swap("USD-SOFR", rng.choice(["pay", "receive"]), 1e7, *dates, rng.uniform(0.03, 0.05))
        options.append(Swaption(rng.choice(["long", "short"]), quantlib.from_ql(expiry), swap))
        built.append(ql.Swaption(reference.swap(swap, telescopic=True), ql.EuropeanExercise(expiry)))
        built[-1].setPricingEngine(engine)

    def reprice(basis_points):
        reference.bump(basis_points)
        for name, quote in vols.items():
            quote.setValue(VOLS[name] + basis_points[name] * 1e-4)
        signs = (1 if option.position == "long" else -1 for option in options)
        return sum(sign * option.NPV() for sign, option in zip(signs, built, strict=True))

    assert_as_in_quantlib(BookFactory(config_of(SOFR | VOLS), SOFR | VOLS), options, reprice)
