"""The P&L of ledgers, pools and rights in every scenario."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array

from pricing import formulas
from pricing.arrays import Floats
from pricing.errors import PricingError
from pricing.instruments.optionlet import CLOSES, DIGITAL, OPENS, SIGN, STRIKE, TENOR, WEIGHT
from pricing.instruments.resolved import ExerciseRight, Kernel
from pricing.models.caplets import Caplets
from pricing.models.cube import Cube
from pricing.models.surface import Wanted
from pricing.risk.netting.ledger import Ledger
from pricing.risk.options.kernels import KERNELS, LEAST_VOLATILITY, Scene, in_hull_white, marked
from pricing.risk.options.pool import Pool
from pricing.risk.options.tree_run import TreeRun, TreeValuer
from pricing.risk.portfolio import Portfolio
from pricing.scenarios.markets import Markets, blocks

_FAR_BP = 50.0  # from a move of this size, Greeks will not do for a right

# Takes the terms' values in some scenarios, or for None today's, to units by scenarios. Only changes count.
_Payoff = Callable[[Scene, Floats, Markets, slice | None], Floats]


def portfolio_pnl(portfolio: Portfolio, holders: int, markets: Markets) -> Floats:
    """Holders by scenarios, in the reporting currency."""
    pnl = np.zeros((holders, markets.count))
    for part in portfolio.parts:
        valued = (
            _ledger(part, holders, markets) if isinstance(part, Ledger) else _pool(part, holders, markets)
        )
        pnl += _converted(*valued, part.block.currency, markets)
    return pnl


def right_pnl(right: ExerciseRight, run: TreeRun, markets: Markets) -> Floats:
    """By its delta, gamma and vega, but on the tree itself where a rate moves far."""
    columns, model = markets.columns, markets.market.models[run.model]
    moves = markets.loadings[columns.quotes]
    first = run.ladder[len(columns.key_rate) :] @ moves
    second = run.gamma * (run.level_weights(columns) @ moves) ** 2 / 2
    # Far out of the money a parabola turns back, which an option's value does not.
    turned = (first * second < 0) & (np.abs(first) < 2 * np.abs(second))
    change = np.where(turned, -(first**2) / (4 * np.where(turned, second, 1.0)), first + second)
    change += run.by_model @ model.jacobian @ markets.loadings[[columns.vega[name] for name in model.names]]
    change = np.where((run.pv + change) * right.size < 0, -run.pv, change)
    if far := np.flatnonzero((np.abs(moves[run.used]) >= _FAR_BP).any(axis=0)).tolist():
        valuer = TreeValuer(right, markets.market, columns)
        for n, rate in zip(far, markets.rates(run.model, far), strict=True):
            with suppress(PricingError):  # rates below the model's floor leave only the Greeks
                change[n] = valuer.after(rate, markets.shifts_in(slice(n, n + 1)))[0] - run.pv
    return np.asarray(_converted(np.array([run.pv]), change[None], run.currency, markets)[0])


def _converted(values: Floats, changes: Floats, currency: str, markets: Markets) -> Floats:
    prices = markets.fx[currency]
    return changes * prices + np.outer(values, prices - markets.market.fx[currency])


def _ledger(ledger: Ledger, holders: int, markets: Markets) -> tuple[Floats, Floats]:
    """Today's values and their changes, in its own currency."""
    terms, changes = ledger.exposure.on(markets.market.curves), np.empty((holders, markets.count))
    for block in blocks(markets.count, len(terms.values) + len(ledger.exposure.table.strip_days)):
        moved = terms.after(markets.shifts_in(block))
        moved -= terms.values
        changes[:, block] = ledger.net(moved, holders).T
    return ledger.net(terms.values[None], holders)[0], changes


def _pool(pool: Pool, holders: int, markets: Markets) -> tuple[Floats, Floats]:
    changes = np.zeros((holders, markets.count))
    if (held := pool.held(markets.market)) is None:
        return np.zeros(holders), changes
    scene, terms, size, holder = held
    owners = csr_array((size, (holder, np.arange(len(size)))), shape=(holders, len(size)))
    payoff, priced = _PAYOFFS[pool.kernel], KERNELS[pool.kernel](scene)
    assert priced is not None
    today = payoff(scene, terms.values[None], markets, None)
    cells = len(terms.values) + len(scene.units.table.strip_days) + 8 * len(size)  # a formula's arrays
    for block in blocks(markets.count, cells):
        moved = payoff(scene, terms.after(markets.shifts_in(block)), markets, block)
        changes[:, block] = np.asarray(owners @ (moved - today))
    return np.asarray(owners @ priced.value), changes


def _optionlet(scene: Scene, values: Floats, markets: Markets, block: slice | None) -> Floats:
    numbers = scene.units.numbers
    floating, annuity = np.split(scene.units.legs @ values.T, 2)
    wanted = Wanted(numbers[OPENS], numbers[CLOSES], numbers[TENOR], numbers[STRIKE], floating / annuity)
    surface = None if scene.source is None else scene.market.surfaces[scene.source]
    volatility = np.zeros_like(annuity)
    if isinstance(surface, Cube):
        nodes = surface.nodes[:, None] if block is None else markets.nodes(surface)[:, block]
        volatility = np.maximum(surface.layout.across(wanted, nodes), LEAST_VOLATILITY)
    elif isinstance(surface, Caplets):
        table = surface.volatilities() if block is None else markets.caplets(surface)[block]
        columns, caplet, shares = surface.layout.places(wanted)
        volatility = np.maximum((table[:, columns, caplet] * shares).sum(axis=1).T, LEAST_VOLATILITY)
    root = np.sqrt(formulas.option_years(numbers[OPENS], numbers[CLOSES], scene.day))
    strike, sign, digital, weight = numbers[[STRIKE, SIGN, DIGITAL, WEIGHT], :, None]
    shift = None if surface is None else surface.shift
    value = formulas.price(wanted.forward, strike, sign, volatility * root[:, None], shift, digital).value
    return np.asarray(annuity * weight * value)


def _gaussian(scene: Scene, values: Floats, markets: Markets, block: slice | None) -> Floats:
    model = str(scene.source)
    rates = (
        [scene.market.models[model].rate]
        if block is None
        else markets.rates(model, range(markets.count)[block])
    )
    return np.array(
        [in_hull_white(scene._replace(values=row), rate)[0] for row, rate in zip(values, rates, strict=True)]
    ).T


def _cheapest(scene: Scene, values: Floats, markets: Markets, block: slice | None) -> Floats:
    """The cheapest bond may change. A marked future keeps its distance from the price that this implies."""
    gains = scene.units.by_terms(scene.units.amount) @ values.T
    least = np.zeros_like(gains)
    least[scene.claim_starts] = np.minimum.reduceat(gains, scene.claim_starts)
    return np.asarray(least)


def _marked(scene: Scene, values: Floats, markets: Markets, block: slice | None) -> Floats:
    """At the spread over the curve that today's price gives it."""
    return scene.units.dot(marked(scene).weights, values).T


_PAYOFFS: dict[Kernel, _Payoff] = {
    "optionlet": _optionlet,
    "gaussian": _gaussian,
    "cheapest": _cheapest,
    "marked": _marked,
}
