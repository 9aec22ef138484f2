"""The replay: events through the pipeline with one shard and every job in line, to repeat exactly."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import partial

from msgspec.structs import replace

from streams.config.freshness import FRESHNESS
from streams.config.hedges import HedgeRule
from streams.config.settings import Settings
from streams.engine.data_quality import WAITING
from streams.engine.hierarchy import Rollup
from streams.engine.limits.tracker import ESTIMATE
from streams.engine.report import node_reports, risk_report, trade_reports
from streams.engine.risk_engine import Step, StepResult, Valuation
from streams.engine.scenarios.risk import ScenarioResults
from streams.engine.shard import Shard
from streams.engine.state import State
from streams.errors import InputError
from streams.events.books import is_under
from streams.events.inputs import Cancel, Entry, NewDay, Tick, Trade, Unreadable
from streams.events.outputs import Output, Proposal
from streams.events.report import RiskReport
from streams.hedgers.hedger import Hedger
from streams.hedgers.proposals import request_on
from streams.pipeline.hedge_jobs import HedgeJobs
from streams.pipeline.scenario_jobs import ScenarioJobs
from streams.pipeline.step import Pipeline
from streams.pipeline.worker import InlineExecutor, run_now
from streams.pipeline.workspace import Workspace


class Replay:
    """A monitor for files. It starts from `state`, or from nothing, and has a `workflow` only on request."""

    def __init__(
        self,
        settings: Settings,
        state: State | None = None,
        *,
        wall_clock: bool = False,
        workflow: bool = False,
    ) -> None:
        self.settings = settings
        self.state = state = state or State()
        hedging, running = (
            InlineExecutor(Workspace(lambda: f"in line {state.count('runners')}")) for _ in range(2)
        )
        self.pipeline = Pipeline(
            settings, state, HedgeJobs(hedging, hedging), live=workflow, wall_clock=wall_clock
        )
        self.engine = self.pipeline.engine
        self._shard, self._scenarios = Shard(settings), ScenarioJobs(settings, running)
        self._hedger = Hedger(settings, self.engine.trades.positions)
        self._steps_need_runs = _needs_runs(settings, settings.config.hedges)
        self._result: StepResult | None = None

    @property
    def result(self) -> StepResult:
        return self._result or self.step()

    def step(self, *, exact: bool = True, hedge: bool = False) -> StepResult:
        """Revalues and checks the limits.

        With `exact`, trees and scenarios are run again however little the market has moved.
        Years of closes would repeat one proposal every day, so only such a step renews an earlier day's.
        """
        self.pipeline.outputs.clear()
        self._result = run_now(self.pipeline.step(partial(self._value, exact), hedge=hedge, renew=exact))
        if not exact and any(ESTIMATE in said for said in self._result.usage.trust.reasons.values()):
            self._result = run_now(self.pipeline.step(partial(self._value, True), hedge=hedge, renew=False))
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
                    self.step(exact=False, hedge=hedge)
                    yield from self.pipeline.outputs
                    trades.clear()
                if trade is not None:
                    trades.add(trade)
            pending = True
            if rejection := self.engine.apply(entry):
                yield rejection
        self.step(hedge=hedge)
        yield from self.pipeline.outputs

    def run_as_one_step(self, entries: Iterable[Entry]) -> bool:
        """Whether that ends as `run` would. States, good curves, expiries and loss hang on the path."""
        traded = dealing_moved = False
        for entry in entries:
            if isinstance(entry.item, NewDay) and entry.item.date != self.engine.clock.date:
                traded = dealing_moved = False
            self.engine.apply(entry)
            traded |= isinstance(entry.item, Trade | Cancel)
            dealing_moved |= traded and isinstance(entry.item, Tick)
        step, table, usage = (result := self.step()).step, result.table, result.usage
        return not (
            (dealing_moved and step.opened and self.settings.limits_need_close)
            or self.engine.trades.has_met_an_expiry
            or table.is_path_dependent(usage)
            or step.snapshot.market.failed
        )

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
    ) -> RiskReport:
        """The exact risk report. With `under`, it has that node alone, and the trades under it."""
        result, settings = self._with_runs(), self.settings
        snapshot = result.step.snapshot
        columns = settings.columns.with_every_pair() if cross_gamma else settings.columns
        self._shard.apply(snapshot.market, columns, {}, exact=True)
        risk = self._shard.answer(snapshot.market, columns, theta=True)
        _, rows = Rollup(settings).apply(snapshot, [risk], result.step.rejections)
        names = (name for name in result.hierarchy.row_of if under in (None, name))
        nodes = dict(node_reports(result._replace(rows=rows), names, columns if cross_gamma else None))
        report = risk_report(settings, result, self.pipeline.proposals.standing, nodes)
        if not by_trade:
            return report
        values = self._shard.book.by_trade(
            snapshot.market, columns, lambda book: under is None or is_under(book, under)
        )
        return replace(report, trades=trade_reports(values, snapshot, columns, cross_gamma=cross_gamma))

    @property
    def is_whole(self) -> bool:
        """Whether everything was read and valued."""
        return not self.result.step.rejections and not (self.result.hierarchy.status >= WAITING).any()

    async def _value(self, exact: bool, step: Step) -> Valuation:
        risk = self._shard.apply(step.snapshot.market, step.columns, step.changes, exact=exact)
        self._scenarios.follow_trades(0, step.close_history, step.changes, step.opened)
        return Valuation(
            [risk], self._run_scenarios(step, exact) if self._steps_need_runs else ScenarioResults()
        )

    def _run_scenarios(self, step: Step, exact: bool) -> ScenarioResults:
        jobs, asked = self._scenarios, (step.snapshot.market, step.close_history, step.revision)
        jobs.request(0, *asked, 0.0 if exact else FRESHNESS.replay_scenario_drift)
        if (run := jobs.runs.get(0)) is not None and run.plan_key != (jobs.plan and jobs.plan.key):
            jobs.request(None, *asked)
        return ScenarioResults(jobs.plan, [run])

    def _with_runs(self) -> StepResult:
        return self.engine.with_scenarios(self.result, self._run_scenarios(self.result.step, exact=True))


def _needs_runs(settings: Settings, rules: Iterable[HedgeRule]) -> bool:
    """Whether the limits or these hedges read scenario runs. A report always does."""
    is_linear = all(limit.definition.is_linear for limit in settings.config.limits)
    return not is_linear or any(rule.definition.needs_scenarios for rule in rules)
