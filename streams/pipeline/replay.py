"""The stages driven in a loop, with one shard and the hedger in line, so that a run repeats exactly."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from streams.config.hedges import HedgeRule
from streams.config.settings import LARGE_MOVES, Settings
from streams.engine.hierarchy import WAITING, Rollup
from streams.engine.report import Report, node_reports, report, trade_table
from streams.engine.risk_engine import RiskEngine, StepResult
from streams.engine.shard import Shard
from streams.engine.state import State
from streams.errors import InputError
from streams.events.books import is_under
from streams.events.inputs import Cancel, Entry, NewDay, Tick, Trade, Unreadable
from streams.events.outputs import Output, Proposal
from streams.hedgers.hedger import Hedger
from streams.hedgers.proposals import request_on
from streams.pipeline.in_line import InLine


class Replay:
    def __init__(self, settings: Settings, state: State | None = None, *, wall_clock: bool = False) -> None:
        self.settings = settings
        self.engine = RiskEngine(settings, state or State(), wall_clock=wall_clock)
        self._shard = Shard(settings)
        self._hedger = Hedger(settings, self.engine.trade_store.positions)
        self._large = InLine(settings, self.engine)
        self._steps_need_runs = _needs_runs(settings, settings.config.hedges)
        self._result: StepResult | None = None

    @property
    def result(self) -> StepResult:
        return self._result or self.step()

    def step(self, *, exact: bool = True) -> StepResult:
        """With `exact`, trees are run again however little the market has moved."""
        step = self.engine.open_step()
        answer = self._shard.apply(step.snapshot.market, step.columns, step.changes, exact=exact)
        self._large.note(step)
        if self._steps_need_runs:
            self._large.run(step, exact=exact)
        self._result = self.engine.close_step(step, [answer])
        return self._result

    def run(self, entries: Iterable[Entry], *, hedge: bool = True) -> Iterator[Output]:
        """A step ends when the time stamp or the date changes, or a trade is touched a second time."""
        clock, trades, pending = self.engine.clock, set[str](), False
        time: datetime | None = None
        for entry in entries:
            event = entry.item
            if not isinstance(event, Unreadable):
                if isinstance(event, NewDay) and event.date != clock.date:
                    ends, time = clock.date is not None, event.time
                else:
                    ends, time = event.time not in (None, time or clock.stamp), event.time or time
                trade = event.id if isinstance(event, Trade | Cancel) else None
                if pending and (ends or trade in trades):
                    yield from self._conclude(hedge, exact=False)
                    trades.clear()
                if trade is not None:
                    trades.add(trade)
            pending = True
            if rejection := self.engine.apply(entry):
                yield rejection
        yield from self._conclude(hedge, exact=True)

    def run_as_one_step(self, entries: Iterable[Entry]) -> bool:
        """Whether that ends as `run` would. States, good curves, expiries and loss hang on the path."""
        traded = dealing_moved = False
        for entry in entries:
            if isinstance(entry.item, NewDay) and entry.item.date != self.engine.clock.date:
                traded = dealing_moved = False
            self.engine.apply(entry)
            traded |= isinstance(entry.item, Trade | Cancel)
            dealing_moved |= traded and isinstance(entry.item, Tick)
        result = self.step()
        if dealing_moved and result.step.opened and any(key[2] == "loss" for key in result.table.keys):
            return False
        has_expiries = self.engine.trade_store.exercises.has_been_asked
        return not (has_expiries or result.table.in_doubt(result.usage) or result.step.snapshot.health.failed)

    def hedge(self, rule: HedgeRule) -> Proposal:
        """One proposal for every limit above the rule's book, whether or not any calls for it."""
        result = self._with_runs() if _needs_runs(self.settings, [rule]) else self.result
        if result.step.snapshot.market.context is None:
            raise InputError(
                "there is no valuation date to hedge on; give a file with a day event, or --date"
            )
        return self._hedger.propose(request_on(rule, result), result.step.snapshot.market).proposal

    def report(
        self, *, by_trade: bool = False, cross_gamma: bool = False, under: str | None = None
    ) -> Report:
        """`under` confines the trades to one node's."""
        result, settings = self._with_runs(), self.settings
        snapshot = result.step.snapshot
        columns = settings.columns.with_every_pair() if cross_gamma else settings.columns
        self._shard.apply(snapshot.market, columns, {}, exact=True)
        answer = self._shard.answer(snapshot.market, columns, theta=True)
        _, rows = Rollup(settings).apply(snapshot, [answer], result.step.rejections)
        by_node = dict(node_reports(result._replace(rows=rows), columns if cross_gamma else None))
        document = report(settings, result, self.engine.proposals.standing, by_node)
        if by_trade:
            values = self._shard.book.by_trade(
                snapshot.market, columns, lambda book: under is None or is_under(book, under)
            )
            document["trades"] = trade_table(
                values, snapshot.market, snapshot.health.absent, columns, cross_gamma=cross_gamma
            )
        return document

    @property
    def is_whole(self) -> bool:
        """Whether everything was read and valued."""
        result = self.result
        return not result.step.rejections and not (result.hierarchy.status >= WAITING).any()

    def _with_runs(self) -> StepResult:
        result = self.result
        self._large.run(step := result.step, exact=True)
        return result._replace(
            scenario_risk=self.engine.scenario_runs.view(
                step.snapshot, step.close_history, result.hierarchy, result.rows
            )
        )

    def _conclude(self, hedge: bool, *, exact: bool) -> Iterator[Output]:
        result = self.step(exact=exact)
        yield from result.step.notices
        yield from result.alerts
        proposals, traded = self.engine.proposals, result.step.traded_books
        # Years of closes would repeat one proposal every day, so only the last step renews an earlier day's.
        while hedge and (requests := proposals.requests(result, traded, daily=exact)):
            traded = set()
            for request in requests:
                reply = self._hedger.answer(request, result.step.snapshot.market)
                if proposal := proposals.accept(request, reply):
                    yield proposal


def _needs_runs(settings: Settings, rules: Iterable[HedgeRule]) -> bool:
    """Whether the limits or these hedges read scenario runs. A report always does."""
    measures, methods = {limit.measure for limit in settings.config.limits}, {rule.method for rule in rules}
    return "downside" in methods or not measures.isdisjoint(LARGE_MOVES)
