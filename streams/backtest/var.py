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
from streams.backtest.days import by_close
from streams.backtest.marks import catch_up
from streams.backtest.notes import Notes, rejected
from streams.backtest.var_results import VarBacktest, VarDay, verdict
from streams.config.freshness import FRESHNESS
from streams.config.scenarios import VarConfig
from streams.config.settings import Settings
from streams.engine.data_quality import WAITING
from streams.engine.hierarchy import Rollup
from streams.engine.risk_engine import RiskEngine, Step
from streams.engine.scenarios.history import QuoteHistory
from streams.engine.scenarios.scenario_set import ScenarioSet, scenario_set
from streams.engine.scenarios.var import unit_loadings, var_and_es
from streams.engine.scenarios.window import by_input
from streams.engine.shard import Shard
from streams.engine.state import State
from streams.errors import InputError
from streams.events.books import is_under, nodes_of
from streams.events.inputs import Entry


class _Standing(NamedTuple):
    """A close whose VaR waits for the next one."""

    day: date
    market: Market
    scenarios: ScenarioSet
    inputs: list[str]


def backtest_var(
    settings: Settings, entries: Iterable[Entry], node: str | None, first: date | None, last: date | None
) -> VarBacktest:
    """Of the methods in `[var]`, for one node or else all books together."""
    engine, history = RiskEngine(settings, State()), QuoteHistory(settings)
    test, late = _Test(settings, node), list[str]()
    step = standing = None
    for day, of_day in by_close(entries, settings.timezone, last, late.append):
        for entry in of_day:
            engine.apply(entry)
        step = engine.open_step()
        test.note(step.changes)
        if (first is None or day >= first) and catch_up(history, settings, step):
            if standing is not None:
                test.settle(standing, day, history)
            standing = test.stand(day, step, history)
    if step is None or not test.days:
        raise InputError(f"no day could be tested: {test.why_none()}")
    refused, var = rejected(step), test.var
    return VarBacktest(
        node=node,
        currency=settings.config.currency,
        confidence=var.confidence,
        window=var.window,
        estimator=var.estimator,
        first=test.days[0].date,
        last=test.days[-1].date,
        whole=not (refused or test.gaps.lines()),
        notes=[*test.gaps.lines(), *refused, *test.remarks.lines(), *late],
        methods={method: verdict(test.days, method, var.confidence) for method in var.methods},
        days=test.days,
    )


class _Test:
    """`gaps` are days that should have been tested. Those before there is history enough are none."""

    def __init__(self, settings: Settings, node: str | None) -> None:
        self._settings, self._node, self.var = settings, node, settings.config.var or VarConfig()
        self._shard, self._rollup = Shard(settings), Rollup(settings)
        self._book = ScenarioBook(settings.columns)
        self._changes: dict[str, Position | None] = {}
        self._books: set[str] = set()
        self._waiting = "it takes two closes; add a history of quotes, or widen --from and --to"
        self.days: list[VarDay] = []
        self.gaps, self.remarks = Notes(), Notes()

    def note(self, changes: Mapping[str, Position | None]) -> None:
        self._books.update(position.book for position in changes.values() if position)
        self._changes |= {
            key: held if held and self._counts(held.book) else None for key, held in changes.items()
        }

    def stand(self, day: date, step: Step, history: QuoteHistory) -> _Standing | None:
        market = step.snapshot.market
        scenarios = scenario_set(self._settings, history, market)
        if shortage := scenarios.reasons.get(self.var.method):
            self._waiting = shortage
            if self.days:
                self.gaps.add(day, "not tested, since history is too short")
            return None
        changes, self._changes = self._changes, {}
        self._book.update(market.context, changes)
        answer = self._shard.apply(market, step.columns, changes)
        hierarchy, _ = self._rollup.apply(step.snapshot, [answer], step.rejections)
        own = [name for name in hierarchy.row_of if self._counts(name)]
        inputs = sorted({name for held in answer.holdings if held.live for name in held.inputs})
        faults = [
            hierarchy.reasons[name][0] for name in own if hierarchy.status[hierarchy.row_of[name]] >= WAITING
        ]
        if faults or any(name in scenarios.blind for name in inputs):
            without = (f"{name} lacks history for the window" for name in inputs if name in scenarios.blind)
            self.gaps.add(day, f"not tested, since {[*faults, *without][0]}")
            return None
        if not any(hierarchy.live[name] for name in own):
            self._waiting = "no trade is live while there is history enough; add trades"
            self.remarks.add(day, "not tested, since no trade is live")
            return None
        stale = (reason for name in own for reason in hierarchy.reasons.get(name, ()))
        for doubt in [*stale, *(scenarios.doubts[name] for name in inputs if name in scenarios.doubts)]:
            self.remarks.add(day, doubt)
        return _Standing(day, market, scenarios, inputs)

    def settle(self, standing: _Standing, day: date, history: QuoteHistory) -> None:
        """The move that came is revalued as one more scenario, so time stands still in both."""
        if (day - standing.day).days > FRESHNESS.history_gap_days:
            self.remarks.add(
                standing.day,
                f"not tested, since the next close is over {FRESHNESS.history_gap_days} days later",
            )
            return
        market, scenarios = standing.market, standing.scenarios
        quotes, columns = scenarios.moves.quotes, self._settings.columns
        came = self._change(history, day.toordinal(), standing)
        if came is None:
            return
        moved = Scenarios(
            market, QuoteMoves(quotes, np.vstack([scenarios.moves.changes, came.of(quotes)])), columns
        )
        run = self._book.run(moved)
        if moved.failed:
            self.gaps.add(standing.day, f"not tested, since {next(iter(moved.failed.values()))}")
            return
        if any(run.by_greeks):
            self.remarks.add(standing.day, "trades that need a tree are approximated by their Greeks")
        pnl, row = run.pnl.sum(axis=0, keepdims=True), run.rows.sum(axis=0, keepdims=True)
        unit = unit_loadings(scenarios, market, columns)
        found = {m: var_and_es(m, scenarios, self.var.confidence, pnl, row, unit) for m in self.var.methods}
        var, es = ({str(method): float(pair[n][0]) for method, pair in found.items()} for n in range(2))
        self.days.append(VarDay(standing.day, day, float(pnl[0, -1]), var, es))

    def why_none(self) -> str:
        if self._node is not None and not any(map(self._counts, self._books)):
            known = {node for book in self._books for node in nodes_of(book)}
            remedy = suggest(self._node, known) if known else "add trades"
            return f"no trade is booked under {self._node!r}; {remedy}"
        return [*self.gaps.lines(), self._waiting][0]

    def _change(self, history: QuoteHistory, day: Day, standing: _Standing) -> QuoteMoves | None:
        quotes = tuple(name for name in standing.scenarios.moves.quotes if name in self._settings.quotes)
        changes = history.changes([day], quotes)
        lacking = {quote: quote for quote, change in zip(quotes, changes[0], strict=True) if np.isnan(change)}
        blind = by_input(standing.market, lacking, {})
        if needed := [blind[name] for name in standing.inputs if name in blind]:
            self.gaps.add(standing.day, f"not tested, since {needed[0]} has no value at the next close")
            return None
        return QuoteMoves(quotes, np.nan_to_num(changes))

    def _counts(self, book: str) -> bool:
        return self._node is None or is_under(book, self._node)
