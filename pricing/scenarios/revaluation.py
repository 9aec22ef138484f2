"""Full revaluation of trades and netted books under many scenarios at once, on today's date."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np

from pricing import formulas
from pricing.arrays import BP, Floats, Ints
from pricing.context import Context
from pricing.curves.curve import Curve
from pricing.curves.quotes import BondPriceQuote, QuotedBond, ZeroQuote
from pricing.errors import PricingError
from pricing.instruments.optionlet import DIGITAL, SIGN, STRIKE, WEIGHT
from pricing.instruments.resolved import ExerciseRight, Kernel, ResolvedTrade
from pricing.market.market import Market
from pricing.market.spec import FX
from pricing.models.calibration import CalibratedModel
from pricing.models.hull_white import ShortRate
from pricing.models.surfaces import CapletStripper, CapletSurface, Cube, VolQuery
from pricing.risk.book import NettedBook
from pricing.risk.columns import Columns
from pricing.risk.netting.ledger import Ledger
from pricing.risk.options.early_exercise import TreeRun, TreeValuer, revalue
from pricing.risk.options.kernels import KERNELS, LEAST_VOLATILITY, KernelArgs, in_hull_white, marked
from pricing.risk.options.pool import Pool
from pricing.risk.portfolio import Portfolio
from pricing.risk.position import Position, why_unpriced
from pricing.scenarios.moves import QuoteMoves, loadings, per_unit

_CELLS = 1 << 20  # in the arrays of one chunk of scenarios, which bounds the memory
_FLOOR_BP = 0.1  # no volatility is moved below this
_FAR_BP = 50.0  # from a move of this size, Greeks will not do for a right


class Scenarios:
    """One market rebuilt under many moves: `shifts` of each curve's unknowns, and `fx` rates, by scenario.

    `failed` says why a scenario has no market; it stands at today's, and its P&L is NaN. Caplets and models
    are built only when something is valued on them, so a model that cannot be fitted shows only after that.
    """

    def __init__(self, market: Market, moves: QuoteMoves, columns: Columns) -> None:
        if moves.changes.ndim != 2 or moves.changes.shape[1] != len(moves.quotes):
            raise PricingError(f"moves need a row for each scenario, of {len(moves.quotes)} changes each")
        self.market, self.columns, self.count = market, columns, len(moves.changes)
        self.failed: dict[int, str] = {}
        self.moves, self._moves = moves, self._usable(moves)
        self.shifts: dict[str, Floats] = {}
        for name, curve in market.curves.items():  # each follows those that it is built on
            self.shifts[name] = self._recalibrate(curve)
        self.fx = {currency: self._exchange(currency) for currency in market.fx}
        self._cubes: dict[Cube, Floats] = {}
        self._caplets: dict[CapletSurface, Floats] = {}
        self._rates: dict[str, dict[int, ShortRate]] = {}

    @cached_property
    def loadings(self) -> Floats:
        return loadings(self._moves, self.market, self.columns)

    def pnl(self, trades: Sequence[ResolvedTrade]) -> Floats:
        """Trades by scenarios, in the reporting currency. Raises if one lacks an input or its tree fails."""
        for trade in trades:
            if reason := why_unpriced(trade, self.market):
                raise PricingError(reason)
        pnl = _portfolio_pnl(Portfolio(self.columns, trades), len(trades), self)
        for row, trade in zip(pnl, trades, strict=True):
            if trade.right is not None:
                row += _right_pnl(trade.right, revalue(trade.right, self.market, self.columns), self)
        pnl[:, list(self.failed)] = np.nan
        return pnl

    def shifts_in(self, chosen: slice | Ints) -> dict[str, Floats]:
        return {name: shifts[chosen] for name, shifts in self.shifts.items()}

    def nodes(self, cube: Cube) -> Floats:
        """The cube's nodes by scenarios."""
        if cube not in self._cubes:
            self._cubes[cube] = cube.jacobian @ self._volatilities(cube.values, cube.names, slice(None)).T
        return self._cubes[cube]

    def caplets(self, today: CapletSurface) -> Floats:
        """Scenarios by strikes by caplets: the volatilities, stripped again."""
        if today not in self._caplets:
            layout, names = today.layout, [quote.name for quote in today.layout.quotes]
            terms = layout.pricer.on(self.market.curves)
            self._caplets[today] = np.vstack(
                [
                    CapletStripper(
                        layout,
                        self._volatilities(today.values, names, chunk),
                        terms.after(self.shifts_in(chunk)),
                    ).volatilities()
                    for chunk in _chunks(self.count, 8 * len(names) * layout.units.count)
                ]
            )
        return self._caplets[today]

    def rates(self, name: str, chosen: Sequence[int]) -> list[ShortRate]:
        """A model's parameters in each chosen scenario, refitted if it is calibrated."""
        model, known = self.market.models[name], self._rates.setdefault(name, {})
        due = np.array([n for n in chosen if n not in known], dtype=np.int64)
        if isinstance(model, CalibratedModel):
            for chunk in _chunks(len(due), 16 * len(model.targets.units.term)):
                known |= zip(due[chunk].tolist(), self._refit(name, model, due[chunk]), strict=True)
        else:
            least = min(_FLOOR_BP * model.per_bp - min(model.rate.volatility), 0.0)
            changes = np.maximum(self._moves.of(model.names)[due, 0] * model.per_bp, least)
            known |= {
                n: model.rate.moved(0.0, change) for n, change in zip(due.tolist(), changes, strict=True)
            }
        return [known[n] for n in chosen]

    def _usable(self, moves: QuoteMoves) -> QuoteMoves:
        """The moves of quotes that the market uses. One that is no number fails its scenario."""
        market = self.market
        used = {name for built in market.inputs.values() for name in built.quotes} - market.prices.keys()
        used.update(name for part in market.surfaces.values() for name in part.values)
        used.update(name for model in market.models.values() for name in model.names)
        names = tuple(name for name in moves.quotes if name in used)
        changes = moves.of(names)
        is_fx = np.array([name in market.values.get(FX, {}) for name in names], bool)
        for scenario, column in np.argwhere(~np.isfinite(changes) | (is_fx & (changes <= -100))).tolist():
            self.failed.setdefault(scenario, f"{names[column]} cannot move by {changes[scenario, column]:g}")
        changes[list(self.failed)] = 0.0
        return QuoteMoves(names, changes)

    def _recalibrate(self, curve: Curve) -> Floats:
        quote_set, name = curve.quote_set, curve.quote_set.spec.name
        changes = self._moves.of([quote.name for quote in quote_set.quotes])
        below = np.hstack([np.empty((self.count, 0)), *(self.shifts[parent] for parent in quote_set.parents)])
        known = below + np.concatenate([np.empty(0), *(parent.x for parent in curve.parents)])
        rates = curve.solution.rates + changes * BP
        g = _transformed(curve, rates)
        x = curve.solution.solve_nearby(g, known)
        x[~(changes.any(axis=1) | below.any(axis=1))] = curve.x
        for scenario in np.flatnonzero(np.isnan(x[:, 0])).tolist():
            system = quote_set.system(curve.grid, [parent.grid for parent in curve.parents])
            transforms = np.column_stack([rates[scenario], g[scenario], np.ones((g.shape[1], 2))])
            guesses = curve.x, quote_set.cold_start(transforms)
            found = next(
                filter(None, (system.solve(transforms, guess, known[scenario]) for guess in guesses)), None
            )
            x[scenario] = curve.x if found is None else found.x
            if found is None:
                self.failed.setdefault(scenario, f"no {name} curve reprices its quotes after this move")
        return x - curve.x

    def _exchange(self, currency: str) -> Floats:
        prices = np.full(self.count, self.market.fx[currency])
        for quote, power in self.columns.spec.fx_paths.get(currency, ()):
            prices *= (1 + self._moves.of([quote])[:, 0] / 100) ** power
        return prices

    def _volatilities(
        self, values: Mapping[str, float], names: Sequence[str], chosen: slice | Ints
    ) -> Floats:
        units = np.array([per_unit(self.columns.spec.quotes[name]) for name in names])
        today, changes = np.array([values[name] for name in names]), self._moves.of(names)[chosen]
        return np.asarray(np.maximum(today + changes * units, np.minimum(today, _FLOOR_BP * units)))

    def _refit(self, name: str, model: CalibratedModel, chosen: Ints) -> Iterator[ShortRate]:
        curves, quoted = self.market.curves, self._volatilities(model.values, model.names, chosen)
        terms = model.targets.pricer.on(curves).after(self.shifts_in(chosen))
        for n, (reversion, volatility) in enumerate(model.solve_nearby(quoted, terms).tolist()):
            rate = ShortRate(reversion, (volatility,))
            if np.isnan(volatility):
                values = dict(zip(model.names, quoted[n], strict=True))
                try:
                    rate = CalibratedModel(model.spec, model.targets, values, curves, terms[n], model).rate
                except PricingError as error:
                    rate = model.rate
                    self.failed.setdefault(int(chosen[n]), f"the {name}: {error}")
            yield rate


def _chunks(count: int, cells_each: int) -> Iterator[slice]:
    size = max(_CELLS // max(cells_each, 1), 1)
    return (slice(first, first + size) for first in range(0, count, size))


def _transformed(curve: Curve, rates: Floats) -> Floats:
    """Scenarios by quotes: the function of its rate that each quote's equation takes."""
    g, quote_set = rates.copy(), curve.quote_set
    with np.errstate(all="ignore"):
        for n, quote in enumerate(quote_set.quotes):
            if isinstance(quote, ZeroQuote):
                g[:, n] = np.exp(-rates[:, n] * (quote_set.equations[n].node - quote_set.today) / 365)
            elif isinstance(quote, BondPriceQuote):
                bond = QuotedBond(quote, quote_set.context)
                g[:, n] = (bond.price(cast(float, rates[:, n])) + bond.accrued) / 100  # works on arrays too
    return g


class BookPnl(NamedTuple):
    """Each book's `rows` of risk, its `pnl` by scenarios, and how many of its trades need a tree.

    Those are approximated by their Greeks, except where a rate moves by 50 bp or more.
    """

    books: tuple[str, ...]
    rows: Floats
    pnl: Floats
    by_greeks: tuple[int, ...]


class ScenarioBook:
    """The trades of many books, netted for scenario P&L. One that is unpriced adds nothing."""

    def __init__(self, columns: Columns) -> None:
        self._columns, self._book = columns, NettedBook(columns)
        self._positions: dict[str, Position] = {}
        self._scenarios: Scenarios | None = None  # those of the last run, for which the rest is cached
        self._pnl: dict[str, Floats] = {}  # by book, without early exercise
        self._tree_pnl: dict[str, tuple[TreeRun, Floats]] = {}
        self._were: dict[str, Position | None] = {}  # each trade that has changed since, as it then was

    def update(self, context: Context | None, changes: Mapping[str, Position | None]) -> None:
        """Move to `context`, and book, amend or (for None) cancel each trade in `changes`."""
        self._book.update(context, changes)
        for trade_id, position in changes.items():
            self._were.setdefault(trade_id, self._positions.pop(trade_id, None))
            if position is not None:
                self._positions[trade_id] = position

    def run(self, scenarios: Scenarios) -> BookPnl:
        """Each book's P&L. Given the same `Scenarios` as last time, it revalues only changed trades."""
        book, market, columns = self._book, scenarios.market, self._columns
        book.update(market.context, {})
        book.early_exercise.run_due(market, columns)
        if scenarios is not self._scenarios:
            self._tree_pnl = {}
        if scenarios is not self._scenarios or 2 * len(self._were) > len(self._positions):
            pnl = book.gather(market, scenarios.count, partial(_portfolio_pnl, scenarios=scenarios))
        else:
            pnl = self._adjusted(scenarios)
        self._scenarios, self._were, self._pnl = scenarios, {}, dict(zip(book.books, pnl.copy(), strict=True))

        self._tree_pnl = dict(self._revalue_on_trees(scenarios))
        counts = Counter[str]()
        for trade_id, (_, own) in self._tree_pnl.items():
            pnl[book.places[name := self._positions[trade_id].book]] += own
            counts[name] += 1
        pnl[:, list(scenarios.failed)] = np.nan
        rows = book.value(market, columns, theta=True)
        return BookPnl(book.books, rows, pnl, tuple(counts[name] for name in book.books))

    def _adjusted(self, scenarios: Scenarios) -> Floats:
        now = (self._positions.get(trade_id) for trade_id in self._were)
        pnl = self._netted(now, scenarios) - self._netted(self._were.values(), scenarios)
        live = {holding.book for holding in self._book.holdings if holding.live > holding.unpriced}
        for row, name in zip(pnl, self._book.books, strict=True):
            row[:] = row + self._pnl.get(name, 0.0) if name in live else 0.0  # not a rounding residue
        return pnl

    def _netted(self, positions: Iterable[Position | None], scenarios: Scenarios) -> Floats:
        """These trades' P&L by today's books, without early exercise."""
        places, portfolio = self._book.places, Portfolio(self._columns)
        for number, position in enumerate(positions):
            if position and position.book in places and (trade := _priced(position, scenarios.market)):
                portfolio.post(str(number), places[position.book], trade, 1)
        return _portfolio_pnl(portfolio, len(places), scenarios)

    def _revalue_on_trees(self, scenarios: Scenarios) -> Iterable[tuple[str, tuple[TreeRun, Floats]]]:
        for trade_id, (position, _) in self._book.early_exercise.held.items():
            run, cached = self._book.early_exercise.outcome(trade_id), self._tree_pnl.get(trade_id)
            if cached is not None and cached[0] is run:
                yield trade_id, cached
            elif isinstance(run, TreeRun) and (trade := _priced(position, scenarios.market)) and trade.right:
                yield trade_id, (run, _right_pnl(trade.right, run, scenarios))


def _priced(position: Position, market: Market) -> ResolvedTrade | None:
    trade = None if market.context is None else position.resolve(market.context)
    return trade if isinstance(trade, ResolvedTrade) and not why_unpriced(trade, market) else None


def _portfolio_pnl(portfolio: Portfolio, holders: int, scenarios: Scenarios) -> Floats:
    """Holders by scenarios, in the reporting currency."""
    pnl = np.zeros((holders, scenarios.count))
    for part in portfolio.components:
        valued = (
            _ledger(part, holders, scenarios) if isinstance(part, Ledger) else _pool(part, holders, scenarios)
        )
        pnl += _converted(*valued, part.block.currency, scenarios)
    return pnl


def _right_pnl(right: ExerciseRight, run: TreeRun, scenarios: Scenarios) -> Floats:
    """A right's P&L by its delta, gamma and vega, but on the tree itself where a rate moves far."""
    columns, model = scenarios.columns, scenarios.market.models[run.model]
    moves = scenarios.loadings[columns.quotes]
    first = run.ladder[len(columns.key_rate) :] @ moves
    second = run.gamma * (run.level_weights(columns) @ moves) ** 2 / 2
    # Far out of the money a parabola turns back, which an option's value does not.
    turned = (first * second < 0) & (np.abs(first) < 2 * np.abs(second))
    change = np.where(turned, -(first**2) / (4 * np.where(turned, second, 1.0)), first + second)
    change += run.by_model @ model.jacobian @ scenarios.loadings[[columns.vega[name] for name in model.names]]
    change = np.where((run.pv + change) * right.size < 0, -run.pv, change)
    if far := np.flatnonzero((np.abs(moves[run.used]) >= _FAR_BP).any(axis=0)).tolist():
        valuer = TreeValuer(right, scenarios.market, columns)
        for n, rate in zip(far, scenarios.rates(run.model, far), strict=True):
            with suppress(PricingError):  # rates below the model's floor leave only the Greeks
                change[n] = valuer.after(rate, scenarios.shifts_in(slice(n, n + 1)))[0] - run.pv
    return np.asarray(_converted(np.array([run.pv]), change[None], run.currency, scenarios)[0])


def _converted(values: Floats, changes: Floats, currency: str, scenarios: Scenarios) -> Floats:
    prices = scenarios.fx[currency]
    return changes * prices + np.outer(values, prices - scenarios.market.fx[currency])


def _ledger(ledger: Ledger, holders: int, scenarios: Scenarios) -> tuple[Floats, Floats]:
    """Today's values and their changes, in its own currency."""
    terms, changes = ledger.pricer.on(scenarios.market.curves), np.empty((holders, scenarios.count))
    for chunk in _chunks(scenarios.count, len(terms.values) + len(ledger.pricer.table.strip_days)):
        moved = terms.after(scenarios.shifts_in(chunk))
        moved -= terms.values
        changes[:, chunk] = ledger.net(moved, holders).T
    return ledger.net(terms.values[None], holders)[0], changes


def _pool(pool: Pool, holders: int, scenarios: Scenarios) -> tuple[Floats, Floats]:
    changes = np.zeros((holders, scenarios.count))
    if (held := pool.snapshot(scenarios.market)) is None:
        return np.zeros(holders), changes
    args, terms, owners = held.args, held.terms, held.owners(holders)
    kernel, priced = _SCENARIO_KERNELS[pool.kernel], KERNELS[pool.kernel](args)
    assert priced is not None
    today = kernel(args, terms.values[None], scenarios, None)
    cells = len(terms.values) + len(args.units.table.strip_days) + 8 * args.units.count  # a formula's arrays
    for chunk in _chunks(scenarios.count, cells):
        moved = kernel(args, terms.after(scenarios.shifts_in(chunk)), scenarios, chunk)
        changes[:, chunk] = np.asarray(owners @ (moved - today))
    return np.asarray(owners @ priced.value), changes


def _optionlet(args: KernelArgs, values: Floats, scenarios: Scenarios, chunk: slice | None) -> Floats:
    floating, annuity = np.split(args.units.legs @ values.T, 2)
    query = VolQuery.of(args.units, floating / annuity)
    surface = None if args.source is None else args.market.surfaces[args.source]
    volatility = np.zeros_like(annuity)
    if isinstance(surface, Cube):
        nodes = surface.nodes[:, None] if chunk is None else scenarios.nodes(surface)[:, chunk]
        volatility = np.maximum(surface.layout.across(query, nodes), LEAST_VOLATILITY)
    elif isinstance(surface, CapletSurface):
        table = surface.volatilities() if chunk is None else scenarios.caplets(surface)[chunk]
        columns, caplet, shares = surface.layout.places(query)
        volatility = np.maximum((table[:, columns, caplet] * shares).sum(axis=1).T, LEAST_VOLATILITY)
    root = np.sqrt(args.units.years(args.day))
    strike, sign, digital, weight = args.units.numbers[[STRIKE, SIGN, DIGITAL, WEIGHT], :, None]
    shift = None if surface is None else surface.shift
    value = formulas.price(query.forward, strike, sign, volatility * root[:, None], shift, digital).value
    return np.asarray(annuity * weight * value)


def _gaussian(args: KernelArgs, values: Floats, scenarios: Scenarios, chunk: slice | None) -> Floats:
    model = str(args.source)
    rates = (
        [args.market.models[model].rate]
        if chunk is None
        else scenarios.rates(model, range(scenarios.count)[chunk])
    )
    return np.array(
        [in_hull_white(args._replace(values=row), rate)[0] for row, rate in zip(values, rates, strict=True)]
    ).T


def _cheapest(args: KernelArgs, values: Floats, scenarios: Scenarios, chunk: slice | None) -> Floats:
    """The cheapest bond may change. A marked future keeps its distance from the price that this implies."""
    gains = args.units.by_terms(args.units.amount) @ values.T
    least = np.zeros_like(gains)
    least[args.payoff_starts] = np.minimum.reduceat(gains, args.payoff_starts)
    return np.asarray(least)


def _marked(args: KernelArgs, values: Floats, scenarios: Scenarios, chunk: slice | None) -> Floats:
    """A marked bond, at the spread over the curve that today's price gives it."""
    return args.units.dot(marked(args).weights, values).T


# Takes the terms' values in some scenarios, or for None today's, to units by scenarios. Only changes count.
_ScenarioKernel = Callable[[KernelArgs, Floats, Scenarios, slice | None], Floats]
_SCENARIO_KERNELS: dict[Kernel, _ScenarioKernel] = {
    "optionlet": _optionlet,
    "gaussian": _gaussian,
    "cheapest": _cheapest,
    "marked": _marked,
}
