"""A book's early-exercise rights: the last run of each, and which are due for another."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta

import msgspec
import numpy as np

from pricing.arrays import Floats
from pricing.errors import PricingError
from pricing.instruments.resolved import ExerciseRight
from pricing.market.market import Market
from pricing.risk.columns import Columns
from pricing.risk.options.tree_run import TreeRun, amounts_of, revalue
from pricing.risk.position import Position

TreeOutcome = tuple[
    Position, TreeRun | str
]  # the position as it was run, and the result or why there is none

DRIFT_BP = 5.0  # in a replay, a move of this much calls for a new run
_STALE_BP, _STALE_AFTER = 25.0, timedelta(minutes=5)


class TreeRunStatus(msgspec.Struct, frozen=True):
    """Of one book. `as_of` is the time of its oldest run that the market has since left."""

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
        parts = position.resolve(market.context)
        try:
            if not isinstance(parts, str) and parts.right is not None:
                outcomes[trade_id] = position, revalue(parts.right, market, columns)
        except (PricingError, ArithmeticError, LookupError, ValueError) as error:
            outcomes[trade_id] = position, str(error)
    return outcomes


class EarlyExerciseBook:
    def __init__(self) -> None:
        self.held: dict[str, tuple[Position, tuple[str, ...]]] = {}  # with its inputs
        self._amounts: dict[str, int] = {}
        self._outcomes: dict[str, TreeOutcome] = {}
        self.runs_apart = False  # runs come from elsewhere, so an old one may mean that they have stopped

    def hold(self, trade_id: str, position: Position, inputs: tuple[str, ...], right: ExerciseRight) -> None:
        self.held[trade_id], self._amounts[trade_id] = (position, inputs), amounts_of(right)

    def release(self, trade_id: str) -> None:
        if self.held.pop(trade_id, None) is not None:
            del self._amounts[trade_id]

    def accept(self, outcomes: Mapping[str, TreeOutcome]) -> None:
        """But not a run whose trade was amended or cancelled while it was on its way."""
        for trade_id, outcome in outcomes.items():
            if self._is_held(trade_id, outcome[0]):
                self._outcomes.pop(trade_id, None)  # so that the oldest come first
                self._outcomes[trade_id] = outcome

    def prune(self) -> None:
        """A run outlives a date roll, but not its trade's terms."""
        for trade_id, (position, _) in list(self._outcomes.items()):
            if not self._is_held(trade_id, position):
                del self._outcomes[trade_id]

    def new(self, market: Market) -> dict[str, Position]:
        return {
            trade_id: position
            for trade_id, position in self._valued(market)
            if trade_id not in self._outcomes
        }

    def due(self, market: Market, columns: Columns, drift_bp: float = 0.0) -> dict[str, Position]:
        """The new first, then from the oldest those that the market has left by more than `drift_bp`."""
        valued, due = dict(self._valued(market)), self.new(market)
        for trade_id, (_, run) in self._outcomes.items():
            if trade_id in valued and (
                isinstance(run, str)
                or run.amounts != self._amounts[trade_id]
                or _has_drifted(run, market, columns, drift_bp)
            ):
                due[trade_id] = valued[trade_id]
        return due

    def outcome(self, trade_id: str) -> TreeRun | str | None:
        return self._outcomes[trade_id][1] if trade_id in self._outcomes else None

    def rows(self, market: Market, columns: Columns) -> Iterator[tuple[str, Floats]]:
        for trade_id, position in self._valued(market):
            if isinstance(run := self.outcome(trade_id), TreeRun):
                yield position.book, run.row(market, columns)

    def states(self, market: Market, columns: Columns) -> tuple[TreeRunStatus, ...]:
        by_book: defaultdict[str, dict[str, TreeRun | str | None]] = defaultdict(dict)
        for trade_id, position in self._valued(market):
            by_book[position.book][trade_id] = self.outcome(trade_id)
        states = []
        for book, outcomes in sorted(by_book.items()):
            left = [
                run
                for run in outcomes.values()
                if isinstance(run, TreeRun) and not run.is_current(market, columns)
            ]
            as_of = min((run.time for run in left if run.time is not None), default=None)
            is_old = as_of is not None and market.time is not None and market.time - as_of > _STALE_AFTER
            stale = (is_old and self.runs_apart) or any(
                _has_drifted(run, market, columns, _STALE_BP) for run in left
            )
            stale |= any(
                isinstance(run, TreeRun) and run.amounts != self._amounts[key]
                for key, run in outcomes.items()
            )
            failed = sorted((trade_id, run) for trade_id, run in outcomes.items() if isinstance(run, str))
            waiting = sum(run is None for run in outcomes.values())
            states.append(TreeRunStatus(book, len(outcomes), as_of, stale, waiting, tuple(failed[:3])))
        return tuple(states)

    def _is_held(self, trade_id: str, position: Position) -> bool:
        return trade_id in self.held and self.held[trade_id][0].instrument == position.instrument

    def _valued(self, market: Market) -> Iterator[tuple[str, Position]]:
        return (
            (key, position)
            for key, (position, inputs) in self.held.items()
            if all(name in market.inputs for name in inputs)
        )


def _has_drifted(run: TreeRun, market: Market, columns: Columns, basis_points: float) -> bool:
    if run.is_current(market, columns):
        return False
    model = market.models[run.model]
    moves = run.moves(market, columns)[0][run.used]
    volatility = abs(model.rate.volatility[0] - run.rate.volatility[0]) / model.per_bp
    same_quotes = np.array_equal(np.isnan(market.levels), np.isnan(run.levels))
    furthest = max(float(np.abs(moves).max(initial=0.0)), 2 * volatility)
    return not basis_points or market.today != run.today or not same_quotes or furthest > basis_points
