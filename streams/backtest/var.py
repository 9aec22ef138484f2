"""The backtest of VaR: each close's figure against the next day's hypothetical P&L."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import NamedTuple

import numpy as np

from pricing.dates.days import Day
from pricing.errors import suggest
from pricing.market.market import Market
from pricing.risk.position import Position
from pricing.scenarios.moves import QuoteMoves
from pricing.scenarios.revaluation import ScenarioBook, Scenarios
from streams.backtest.closes import by_close, update_history
from streams.backtest.notes import Notes, rejected
from streams.backtest.var_results import VarBacktest, VarDay, coverage_tests
from streams.config.freshness import FRESHNESS
from streams.config.scenarios import VarConfig
from streams.config.settings import Settings
from streams.engine.hierarchy import Rollup
from streams.engine.risk_engine import RiskEngine, Step
from streams.engine.scenarios.history import QuoteHistory, by_input
from streams.engine.scenarios.scenario_set import ScenarioSet, scenario_set
from streams.engine.scenarios.var import unit_loadings, var_and_es
from streams.engine.shard import Shard
from streams.engine.state import State
from streams.errors import InputError
from streams.events.books import is_under, nodes_of
from streams.events.inputs import Entry


class _PendingClose(NamedTuple):
    """A close whose VaR waits for the next one."""

    day: date
    market: Market
    scenarios: ScenarioSet
    inputs: list[str]


def backtest_var(
    settings: Settings, entries: Iterable[Entry], node: str | None, first: date | None, last: date | None
) -> VarBacktest:
    """Backtest the methods in `[var]`, for one node or else all books together."""
    engine, history = RiskEngine(settings, State()), QuoteHistory(settings)
    test, late = _VarTester(settings, node), list[str]()
    step = pending = None
    for day, of_day in by_close(entries, settings.timezone, last, late.append):
        for entry in of_day:
            engine.apply(entry)
        step = engine.open_step()
        test.track(step.changes)
        if (first is None or day >= first) and update_history(history, settings, step):
            if pending is not None:
                test.compare(pending, day, history)
            pending = test.prepare(day, step, history)
    if step is None or not test.days:
        raise InputError(f"no day could be tested: {test.why_none()}")
    rejections, var = rejected(step), test.var
    return VarBacktest(
        node=node,
        currency=settings.config.currency,
        confidence=var.confidence,
        window=var.window,
        estimator=var.estimator,
        first=test.days[0].date,
        last=test.days[-1].date,
        whole=not (rejections or test.gaps.lines()),
        notes=[*test.gaps.lines(), *rejections, *test.caveats.lines(), *late],
        methods={method: coverage_tests(test.days, method, var.confidence) for method in var.methods},
        days=test.days,
    )


class _VarTester:
    """Collects the tested days. `gaps` are those missed, other than before there is history enough."""

    def __init__(self, settings: Settings, node: str | None) -> None:
        self._settings, self._node, self.var = settings, node, settings.config.var or VarConfig()
        self._shard, self._rollup = Shard(settings), Rollup(settings)
        self._book = ScenarioBook(settings.columns)
        self._changes: dict[str, Position | None] = {}
        self._books: set[str] = set()
        self._reason_if_none = "it takes two closes; add a history of quotes, or widen --from and --to"
        self.days: list[VarDay] = []
        self.gaps, self.caveats = Notes(), Notes()

    def track(self, changes: Mapping[str, Position | None]) -> None:
        self._books.update(position.book for position in changes.values() if position)
        self._changes |= {
            key: held if held and self._includes(held.book) else None for key, held in changes.items()
        }

    def prepare(self, day: date, step: Step, history: QuoteHistory) -> _PendingClose | None:
        """The book and scenarios of this close, or None if it cannot be tested."""
        market = step.snapshot.market
        scenarios = scenario_set(self._settings, history, market)
        if shortage := scenarios.reasons.get(self.var.method):
            self._reason_if_none = shortage
            if self.days:
                self.gaps.add(day, "not tested, since history is too short")
            return None
        changes, self._changes = self._changes, {}
        self._book.update(market.context, changes)
        answer = self._shard.apply(market, step.columns, changes)
        hierarchy, _ = self._rollup.apply(step.snapshot, [answer], step.rejections)
        own = [name for name in hierarchy.row_of if self._includes(name)]
        inputs = sorted({name for held in answer.holdings if held.live for name in held.inputs})
        faults = [hierarchy.reasons[name][0] for name in own if not hierarchy.is_complete(name)]
        if faults or any(name in scenarios.blind for name in inputs):
            without = (f"{name} lacks history for the window" for name in inputs if name in scenarios.blind)
            self.gaps.add(day, f"not tested, since {[*faults, *without][0]}")
            return None
        if not any(hierarchy.live[name] for name in own):
            self._reason_if_none = "no trade is live while there is history enough; add trades"
            self.caveats.add(day, "not tested, since no trade is live")
            return None
        stale = (reason for name in own for reason in hierarchy.reasons.get(name, ()))
        for caveat in [*stale, *(scenarios.caveats[name] for name in inputs if name in scenarios.caveats)]:
            self.caveats.add(day, caveat)
        return _PendingClose(day, market, scenarios, inputs)

    def compare(self, pending: _PendingClose, day: date, history: QuoteHistory) -> None:
        """Test a close's VaR on the next move, revalued as one more scenario so that no time passes."""
        if (day - pending.day).days > FRESHNESS.history_gap_days:
            self.caveats.add(
                pending.day,
                f"not tested, since the next close is over {FRESHNESS.history_gap_days} days later",
            )
            return
        market, scenarios = pending.market, pending.scenarios
        quotes, columns = scenarios.moves.quotes, self._settings.columns
        move = self._change(history, day.toordinal(), pending)
        if move is None:
            return
        moved = Scenarios(
            market, QuoteMoves(quotes, np.vstack([scenarios.moves.changes, move.of(quotes)])), columns
        )
        run = self._book.run(moved)
        if moved.failed:
            self.gaps.add(pending.day, f"not tested, since {next(iter(moved.failed.values()))}")
            return
        if any(run.by_greeks):
            self.caveats.add(pending.day, "trades that need a tree are approximated by their Greeks")
        pnl, row = run.pnl.sum(axis=0, keepdims=True), run.rows.sum(axis=0, keepdims=True)
        unit = unit_loadings(scenarios, market, columns)
        found = {m: var_and_es(m, scenarios, self.var.confidence, pnl, row, unit) for m in self.var.methods}
        var, es = ({str(method): float(pair[n][0]) for method, pair in found.items()} for n in range(2))
        self.days.append(VarDay(pending.day, day, float(pnl[0, -1]), var, es))

    def why_none(self) -> str:
        if self._node is not None and not any(map(self._includes, self._books)):
            known = {node for book in self._books for node in nodes_of(book)}
            remedy = suggest(self._node, known) if known else "add trades"
            return f"no trade is booked under {self._node!r}; {remedy}"
        return [*self.gaps.lines(), self._reason_if_none][0]

    def _change(self, history: QuoteHistory, day: Day, pending: _PendingClose) -> QuoteMoves | None:
        quotes = tuple(name for name in pending.scenarios.moves.quotes if name in self._settings.quotes)
        changes = history.changes([day], quotes)
        lacking = {quote: quote for quote, change in zip(quotes, changes[0], strict=True) if np.isnan(change)}
        blind = by_input(pending.market, lacking, {})
        if needed := [blind[name] for name in pending.inputs if name in blind]:
            self.gaps.add(pending.day, f"not tested, since {needed[0]} has no value at the next close")
            return None
        return QuoteMoves(quotes, np.nan_to_num(changes))

    def _includes(self, book: str) -> bool:
        return self._node is None or is_under(book, self._node)
