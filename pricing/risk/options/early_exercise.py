"""Early exercise: a right's full revaluation on the tree, and its extrapolation until the next run."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from math import inf
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from pricing.arrays import Floats
from pricing.curves.term_pricer import TermPricer, TermTable
from pricing.dates.days import Day
from pricing.errors import PricingError
from pricing.instruments.resolved import ExerciseRight, model_input
from pricing.market.market import Market
from pricing.models.hull_white import ShortRate
from pricing.models.tree import BackwardInduction
from pricing.risk.columns import DV01, GAMMA, PV, THETA, VEGA, Columns, Pair
from pricing.risk.greeks import in_reporting_currency, pair_batches, pairs_in_play
from pricing.risk.position import Position

_DELTA_BP = 0.5


class TreeRun(NamedTuple):
    """A right's value and Greeks, in its own currency. `slopes` are `ladder`'s changes for a parallel bp."""

    today: Day
    time: datetime | None
    model: str
    currency: str
    fingerprint: int
    levels: Floats
    used: NDArray[np.bool_]  # the quotes that it depends on, even where it now has no delta
    rate: ShortRate
    pv: float
    gamma: float
    theta: float
    ladder: Floats  # key rates, then deltas
    slopes: Floats
    by_model: Floats  # by mean reversion and volatility
    cross_gamma: dict[Pair, float]

    def moves(self, market: Market, columns: Columns) -> tuple[Floats, float]:
        """The moves since the run, in basis points: of the quotes, and of the level that its gamma sees."""
        moves = np.nan_to_num(market.levels - self.levels)
        return moves, float(moves @ self.level_weights(columns))

    def level_weights(self, columns: Columns) -> Floats:
        weights = np.abs(self.slopes[len(columns.key_rate) :]) * columns.parallel[:, 0]
        return np.asarray(weights / weights.sum() if weights.any() else weights)

    def has_quotes_of(self, market: Market) -> bool:
        """Whether it was run on that date, with the same quotes live."""
        return market.today == self.today and np.array_equal(np.isnan(market.levels), np.isnan(self.levels))

    def is_current(self, market: Market, columns: Columns) -> bool:
        same_model = np.allclose(self._model_move(market), 0, atol=1e-10)
        same_curves = np.array_equal(market.levels[self.used], self.levels[self.used])
        has_pairs = columns.cross_gamma.keys() <= self.cross_gamma.keys()
        return self.has_quotes_of(market) and same_model and same_curves and has_pairs

    def row(self, market: Market, columns: Columns) -> Floats:
        """Its row of risk, moved by its Greeks to this market, in the reporting currency."""
        model, keys = market.models[self.model], len(columns.key_rate)
        moves, level = self.moves(market, columns)
        row = np.zeros(columns.width)
        row[PV] = (
            self.pv
            + self.ladder[keys:] @ moves
            + self.gamma * level**2 / 2
            + self.by_model @ self._model_move(market)
        )
        row[PV] += np.nan_to_num(self.theta) * (market.today != self.today)
        row[columns.key_rates.start : columns.quotes.stop] = self.ladder + self.slopes * level
        row[DV01] = row[columns.quotes] @ columns.parallel[:, 0]
        row[GAMMA], row[THETA] = self.gamma, self.theta
        row[[columns.vega[name] for name in model.names]] = vega = self.by_model @ model.jacobian
        row[VEGA] = vega.sum()
        row[list(columns.cross_gamma.values())] = [
            self.cross_gamma.get(pair, np.nan) for pair in columns.cross_gamma
        ]
        return in_reporting_currency(row[None], self.currency, market, columns)[0]  # type: ignore[no-any-return]

    def _model_move(self, market: Market) -> Floats:
        now = market.models[self.model].rate
        return np.array(
            [now.mean_reversion - self.rate.mean_reversion, now.volatility[0] - self.rate.volatility[0]]
        )


def fingerprint_of(right: ExerciseRight) -> int:
    """A hash, the same in every process, that changes with any past fixing folded into the right."""
    return hash(tuple(right.flows.amounts))


def revalue(right: ExerciseRight, market: Market, columns: Columns) -> TreeRun:
    """Run the tree. Greeks are central differences, all the moved curves going through one tree together."""
    valuer = TreeValuer(right, market, columns)
    try:
        return _run(valuer, valuer.half_spacing_bp())
    except PricingError:  # so wide a move can take a forward rate below the model's floor
        return _run(valuer, _DELTA_BP)


def _run(valuer: "TreeValuer", wide_bp: float) -> TreeRun:
    block, market = valuer.right.flows.block, valuer.market
    pv, gamma, ladder, slopes = valuer.curve_risk(wide_bp)
    return TreeRun(
        today=valuer.context.today,
        time=market.time,
        model=model_input(block.discount),
        currency=block.currency,
        fingerprint=fingerprint_of(valuer.right),
        levels=market.levels,
        used=valuer.live[len(valuer.columns.key_rate) :],
        rate=valuer.model.rate,
        pv=pv,
        gamma=gamma,
        theta=valuer.tomorrow() - pv,
        ladder=ladder,
        slopes=slopes,
        by_model=valuer.by_model(),
        cross_gamma=valuer.cross_gamma(wide_bp / 2),
    )


class TreeValuer:
    """Values a right on one market. A move is a column of basis points: of key rates, then of quotes."""

    def __init__(self, right: ExerciseRight, market: Market, columns: Columns) -> None:
        assert market.context is not None
        self.right, self.market, self.columns, self.context = right, market, columns, market.context
        block, table = right.flows.block, TermTable()
        self.model, self._curve = market.models[model_input(block.discount)], market.curves[block.discount]
        self._numbers = table.numbers(right.flows.terms)
        self._pricer = TermPricer(table, block, columns.keys)
        self._terms = terms = self._pricer.on(market.curves)
        self._induction = BackwardInduction(right, self.model.steps, self.context.today, self.context.today)
        self._at_terms = terms.gradient[:, self._numbers]
        # The log DFs at the tree's times, by the terms' unknowns, of which the discount curve's come first.
        days, grid = self._induction.days, self._curve.grid
        others = np.zeros((terms.unknowns - grid.size, len(days)))
        self._at_times = np.vstack([grid.discounting(days), others, columns.keys.shifts(grid.today, days)])
        self._worth = np.array(right.flows.amounts) * terms.values[self._numbers]
        self._discounts = np.exp(self._curve.x @ self._at_times[: grid.size])
        reach = np.abs(np.hstack([self._at_terms, self._at_times])).sum(axis=1)
        by_unknown, by_key = np.split(reach, [terms.unknowns])
        self.live = np.concatenate([by_key, np.abs(terms.jacobian).T @ by_unknown]) > 1e-13

    def value(self) -> float:
        return float(self._shifted(self.model.rate, np.zeros((1, 0)))[0])

    def after(self, rate: ShortRate, shifts: Mapping[str, Floats]) -> Floats:
        """Its value in another model, given by curve some rows of changes of the unknowns."""
        names = dict.fromkeys(self.right.flows.block[:2])
        return self._shifted(rate, np.hstack([shifts[name] for name in names]))

    def gamma_along(self, move: Floats) -> float:
        """The second derivative along a move of the curve quotes, over as wide a step as `gamma` takes."""
        move = np.append(np.zeros(len(self.columns.key_rate)), move) * self.live
        if not move.any():
            return 0.0
        scale = self.half_spacing_bp() / np.abs(move).max()
        return float(self._values(np.outer(move, [scale, 0, -scale])) @ [1, -2, 1] / scale**2)

    def half_spacing_bp(self) -> float:
        """Half the nodes' spacing. Over any less, gamma would show where the nearest one happens to lie."""
        spacing = np.sqrt(3 * self.model.rate.variance(0.0, np.diff(self._induction.days[:2]) / 365))[0]
        return float(np.clip(spacing / self.model.per_bp / 2, 1.0, 25.0))

    def curve_risk(self, wide_bp: float) -> tuple[float, float, Floats, Floats]:
        """The value, gamma, the ladder and its slopes."""
        one = np.eye(len(self.live))[:, self.live] * _DELTA_BP
        wide = np.vstack([np.zeros((len(self.columns.key_rate), 1)), self.columns.parallel]) * wide_bp
        moved = self._values(np.hstack([0 * wide, wide, -wide, one, -one, one + wide, one - wide]))
        (pv, up, down), (plus, minus, up_plus, down_plus) = moved[:3].tolist(), moved[3:].reshape(4, -1)
        ladder, slopes = np.zeros((2, len(self.live)))
        ladder[self.live] = (plus - minus) / (2 * _DELTA_BP)
        slopes[self.live] = ((up_plus - up) - (down_plus - down)) / (2 * wide_bp * _DELTA_BP)
        return pv, (up - 2 * pv + down) / wide_bp**2, ladder, slopes

    def cross_gamma(self, move_bp: float) -> dict[Pair, float]:
        columns, keys = self.columns, len(self.columns.key_rate)
        named = {column: pair for pair, column in columns.cross_gamma.items()}
        gammas = dict.fromkeys(columns.cross_gamma, 0.0)
        pairs = [
            (keys + i, keys + j, column)
            for i, j, column in pairs_in_play(self._terms.jacobian, columns)
            if self.live[keys + i] and self.live[keys + j]
        ]
        for u, v, into in pair_batches(pairs, len(self.live)):
            corners = self._values(np.hstack([u + v, -u - v, u - v, v - u]) * move_bp).reshape(4, -1)
            second = np.array([1, 1, -1, -1]) @ corners / (2 * move_bp) ** 2
            gammas |= zip((named[column] for column in into), second.tolist(), strict=True)
        return gammas

    def by_model(self) -> Floats:
        """Its derivatives by mean reversion and by volatility, where a quote moves them."""
        rate, slopes = self.model.rate, np.zeros(2)
        for n, step in enumerate(np.diag([0.002, 0.02 * min(rate.volatility)])):
            if self.model.jacobian[n].any():
                up, down = (
                    self._induction.value(rate.moved(*move), self._worth[None], self._discounts[None])[0]
                    for move in (step, -step)
                )
                slopes[n] = (up - down) / (2 * step[n])
        return slopes

    def tomorrow(self) -> float:
        """Tomorrow's value, with the cash paid by then. NaN if that market cannot be built."""
        right, model, terms = self.right, self.model, self._pricer.tomorrow(self.market.curves)
        if terms is None or self._curve.tomorrow is None or model.tomorrow is None:
            return np.nan
        view, x = self._curve.tomorrow
        induction = BackwardInduction(right, model.steps, self.context.today, self.context.next_day)
        worth = right.flows.amounts * terms[self._numbers]
        discounts = np.exp(x @ view.discounting(induction.days))
        return float(
            induction.value(model.tomorrow, worth[None], discounts[None])[0] * right.overnight_growth
        )

    def _values(self, moves: Floats) -> Floats:
        terms, (keys, quotes) = self._terms, np.split(moves, [len(self.columns.key_rate)])
        shifts = np.vstack([terms.jacobian @ quotes + terms.second_derivative(quotes, quotes) / 2, keys]).T
        return self._shifted(self.model.rate, shifts)

    def _shifted(self, rate: ShortRate, shifts: Floats) -> Floats:
        unknowns = shifts.shape[1]
        return self._induction.value(
            rate,
            self._worth * np.exp(shifts @ self._at_terms[:unknowns]),
            self._discounts * np.exp(shifts @ self._at_times[:unknowns]),
        )


TreeOutcome = tuple[Position, TreeRun | str]  # the position as it was run, and the result or why it failed


class TreeRunStatus(msgspec.Struct, frozen=True):
    """How fresh a book's runs are. `as_of` is the time of the oldest that the market has since left."""

    book: str
    trades: int
    as_of: datetime | None
    stale: bool
    waiting: int
    failed: tuple[tuple[str, str], ...]  # a few of them: id and reason


def run_all(positions: Mapping[str, Position], market: Market, columns: Columns) -> dict[str, TreeOutcome]:
    outcomes: dict[str, TreeOutcome] = {}
    for trade_id, position in positions.items():
        assert market.context is not None
        trade = position.resolve(market.context)
        try:
            if not isinstance(trade, str) and trade.right is not None:
                outcomes[trade_id] = position, revalue(trade.right, market, columns)
        except (PricingError, ArithmeticError, LookupError, ValueError) as error:
            outcomes[trade_id] = position, str(error)
    return outcomes


class EarlyExerciseBook:
    """The trades that need a tree, with the last run of each."""

    def __init__(self) -> None:
        self.held: dict[str, tuple[Position, tuple[str, ...]]] = {}  # with its inputs
        self._fingerprints: dict[str, int] = {}
        self._outcomes: dict[str, TreeOutcome] = {}

    def hold(self, trade_id: str, position: Position, inputs: tuple[str, ...], right: ExerciseRight) -> None:
        self.held[trade_id], self._fingerprints[trade_id] = (position, inputs), fingerprint_of(right)

    def release(self, trade_id: str) -> None:
        if self.held.pop(trade_id, None) is not None:
            del self._fingerprints[trade_id]

    def accept(self, outcomes: Mapping[str, TreeOutcome]) -> None:
        """Store runs, except of a trade that was amended or cancelled meanwhile."""
        for trade_id, outcome in outcomes.items():
            if self._is_held(trade_id, outcome[0]):
                self._outcomes.pop(trade_id, None)  # so that the oldest come first
                self._outcomes[trade_id] = outcome

    def run_due(self, market: Market, columns: Columns, drift_bp: float = 0.0) -> None:
        self.accept(run_all(self.due(market, columns, drift_bp), market, columns))

    def prune(self) -> None:
        """Drop the runs of amended and cancelled trades. A run outlives a date roll."""
        for trade_id, (position, _) in list(self._outcomes.items()):
            if not self._is_held(trade_id, position):
                del self._outcomes[trade_id]

    def new(self, market: Market) -> dict[str, Position]:
        return {
            trade_id: position
            for trade_id, position in self._priceable(market)
            if trade_id not in self._outcomes
        }

    def due(self, market: Market, columns: Columns, drift_bp: float = 0.0) -> dict[str, Position]:
        """The trades to run: the new, then from the oldest those that have drifted over `drift_bp`."""
        priceable, due = dict(self._priceable(market)), self.new(market)
        for trade_id, (_, run) in self._outcomes.items():
            if trade_id in priceable and (
                isinstance(run, str)
                or run.fingerprint != self._fingerprints[trade_id]
                or _has_drifted(run, market, columns, drift_bp)
            ):
                due[trade_id] = priceable[trade_id]
        return due

    def outcome(self, trade_id: str) -> TreeRun | str | None:
        return self._outcomes[trade_id][1] if trade_id in self._outcomes else None

    def rows(self, market: Market, columns: Columns) -> Iterator[tuple[str, Floats]]:
        for trade_id, position in self._priceable(market):
            if isinstance(run := self.outcome(trade_id), TreeRun):
                yield position.book, run.row(market, columns)

    def states(
        self, market: Market, columns: Columns, drift_bp: float = inf, age: timedelta | None = None
    ) -> tuple[TreeRunStatus, ...]:
        """By book. A run is stale once the market is `drift_bp` from it, or has left it for `age`."""
        by_book: defaultdict[str, dict[str, TreeRun | str | None]] = defaultdict(dict)
        for trade_id, position in self._priceable(market):
            by_book[position.book][trade_id] = self.outcome(trade_id)
        states = []
        for book, outcomes in sorted(by_book.items()):
            left = [
                run
                for run in outcomes.values()
                if isinstance(run, TreeRun) and not run.is_current(market, columns)
            ]
            as_of = min((run.time for run in left if run.time is not None), default=None)
            is_old = bool(age and as_of and market.time and market.time - as_of > age)
            stale = is_old or any(_has_drifted(run, market, columns, drift_bp) for run in left)
            stale |= any(
                isinstance(run, TreeRun) and run.fingerprint != self._fingerprints[key]
                for key, run in outcomes.items()
            )
            failed = sorted((trade_id, run) for trade_id, run in outcomes.items() if isinstance(run, str))
            waiting = sum(run is None for run in outcomes.values())
            states.append(TreeRunStatus(book, len(outcomes), as_of, stale, waiting, tuple(failed[:3])))
        return tuple(states)

    def _is_held(self, trade_id: str, position: Position) -> bool:
        return trade_id in self.held and self.held[trade_id][0].instrument == position.instrument

    def _priceable(self, market: Market) -> Iterator[tuple[str, Position]]:
        return ((key, position) for key, (position, inputs) in self.held.items() if market.has(inputs))


def _has_drifted(run: TreeRun, market: Market, columns: Columns, basis_points: float) -> bool:
    if run.is_current(market, columns):
        return False
    model = market.models[run.model]
    moves = run.moves(market, columns)[0][run.used]
    volatility = abs(model.rate.volatility[0] - run.rate.volatility[0]) / model.per_bp
    furthest = max(float(np.abs(moves).max(initial=0.0)), 2 * volatility)
    return not basis_points or not run.has_quotes_of(market) or furthest > basis_points
