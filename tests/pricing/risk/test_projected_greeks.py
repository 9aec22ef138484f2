"""Greeks at the tree's nodes, against markets that are built there and valued in full."""

import numpy as np
import pytest

from hedging.control import RateTree
from pricing.market.builder import MarketBuilder
from pricing.models.hull_white import ShortRate
from pricing.risk.columns import PV
from pricing.risk.portfolio import value_each
from pricing.risk.projected_greeks import FIGURES, RateFactor, projected_greeks
from tests.support import mixed
from tests.support.events import Session, day, tick, trade

YEARS = (0.25, 0.5, 1, 2, 3, 4, 5, 6, 7, 10, 15)
ZEROS = {f"USD-SOFR.ZERO.{round(12 * years)}M": years for years in YEARS}
VOLS = {"USD-SOFR.SWAPTION.1Y.5Y": 0.01}
CONFIG = f"""
[curves.USD-SOFR]
quotes = {list(ZEROS)}
[vols.USD-SOFR]
quotes = {list(VOLS)}
[models.USD-SOFR]
mean_reversion = 0.1
volatility = 0.01
steps = 60
"""
MODEL = ShortRate(0.1, (0.01,))
NEAR = mixed.INSTRUMENTS["swaption"] | {"expiry": "2025-04-10"}
KINDS = {"swap": mixed.SWAP, "near swaption": NEAR} | {
    name: mixed.INSTRUMENTS[name] for name in ("swaption", "cap", "bermudan")
}


class Held:
    def __init__(self, instrument):
        session = Session(CONFIG)
        ticks = [tick(*quote) for quote in (dict.fromkeys(ZEROS, 0.04) | VOLS).items()]
        session.send(day("2025-02-10"), *ticks, trade("T", instrument))
        self.settings, self.market = session.replay.settings, session.replay.result.step.snapshot.market
        self.position, self.columns = (
            session.replay.engine.trades.positions()["T"],
            self.settings.columns,
        )

    def row(self, state, days=0):
        """On Hull-White's curve in that state."""
        rates = {
            name: 0.04 + state * -np.expm1(-0.1 * years) / (0.1 * years) for name, years in ZEROS.items()
        }
        values = self.market.values | {"USD-SOFR": rates}
        market = MarketBuilder(self.settings.spec).build(self.market.today + days, values, {})
        return value_each([self.position.resolve(market.context)], market, self.columns)[0]

    def truth(self, state, days=0):
        z = -0.01 * (self.row(state + 1e-4, days)[PV] - self.row(state - 1e-4, days)[PV]) / 2e-4
        return np.array([z, *self.row(state, days)[list(FIGURES)]])

    def ahead(self, states, days):
        factor = RateFactor(MODEL, self.market.curves["USD-SOFR"], self.columns.parallel)
        trades = [(self.position.resolve(self.market.context), np.ones(1))]
        nodes = [(0.0, np.zeros(1)), (days / 365, np.array(states))]
        return projected_greeks(self.market, self.columns, factor, nodes, self.row(0.0)[None], trades)


@pytest.mark.parametrize("kind", KINDS)
def test_the_figures_move_as_a_full_revaluation_does(kind):
    held = Held(KINDS[kind])
    (today, later), start = held.ahead([-0.005, 0.005], 14), held.truth(0.0)
    assert today[:, 0, 0] == pytest.approx(start, rel=2e-3)
    truth = np.array([held.truth(state, 14) for state in (-0.005, 0.005)]).T
    # The errors that the docs state: of each figure's size, and of its change across the states.
    errors = np.abs(later[:, :, 0] - truth).max(axis=1) / np.abs(truth).max(axis=1)
    assert (errors < [0.02, 0.02, 0.02, 0.1]).all()
    assert np.diff(later[:3, :, 0]) == pytest.approx(np.diff(truth[:3]), rel=0.1)


@pytest.mark.parametrize("beta", [0.0, 0.5, 1.0])
def test_a_zero_bond_has_the_volatility_that_the_whole_tree_gives_it(beta):
    held, model = Held(mixed.SWAP), ShortRate(0.1, (0.01 / 0.04**beta,), beta=beta)
    factor, times = (
        RateFactor(model, held.market.curves["USD-SOFR"], held.columns.parallel),
        np.arange(251) / 50,
    )
    tree = RateTree(model, times, factor.discounts(times))
    price = np.ones(len(tree.reach[-1]))
    for step in range(249, 2, -1):
        price = tree.roll_back(step, price)
    moves = factor.response(times[2], tree.states[2], np.array([factor.today + 5 * 365.0]))
    z = factor.volatility(0.0) * moves.by_state * np.exp(-0.2 - moves.fall) * moves.growth
    assert z[:, 0] == pytest.approx(tree.price_volatility(2, price), rel=0.03 if beta else 0.01)
