"""The risk engine: it applies events, hands each step to the shards, and checks limits on their answer."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pricing.arrays import Floats
from pricing.errors import PricingError
from pricing.risk.columns import Columns
from pricing.risk.position import Position
from streams.config.settings import Settings
from streams.engine.audit import Audit
from streams.engine.clock import Clock
from streams.engine.data_quality import WAITING, DataQualityIssue
from streams.engine.hierarchy import BookHierarchy, Rollup
from streams.engine.intake import Intake
from streams.engine.limits.increases import Increases
from streams.engine.limits.table import LimitTable, LimitUsage
from streams.engine.limits.tracker import LimitTracker
from streams.engine.market import MarketSnapshot, MarketState
from streams.engine.operational_alerts import OperationalAlerts
from streams.engine.rejections import Rejections, unreadable
from streams.engine.scenarios.closes import CloseHistory, CloseStore
from streams.engine.scenarios.risk import LatestRuns, ScenarioResults, ScenarioRisk
from streams.engine.scenarios.runner import snapshot_name
from streams.engine.shard import ShardRisk
from streams.engine.state import State
from streams.engine.trade_store import TradeStore
from streams.errors import InputError
from streams.events.inputs import (
    Cancel,
    Close,
    Entry,
    Event,
    Exercise,
    Heartbeat,
    NewDay,
    Trade,
    Unreadable,
)
from streams.events.outputs import Alert, Rejection


class Step(NamedTuple):
    """One market snapshot and one cut through the trades."""

    snapshot: MarketSnapshot
    columns: Columns
    changes: Mapping[str, Position | None]
    replaced: Mapping[str, Position | None]  # what a trade event in this step took the place of
    traded_books: set[str]
    revision: int
    rejections: Sequence[Rejection]
    counts: Mapping[str, int]
    outputs: list[Alert | Rejection]  # those that need no valuation
    close_history: CloseHistory
    opened: Mapping[str, Position | None]  # as at the close, of trades that changed in this step

    @property
    def date(self) -> datetime.date | None:
        today = self.snapshot.market.today
        return None if today is None else datetime.date.fromordinal(today)

    @property
    def name(self) -> str:
        return snapshot_name(self.snapshot.market, self.revision)


class Valuation(NamedTuple):
    """What the shards and the scenario workers give back for a step."""

    risks: Sequence[ShardRisk]
    scenarios: ScenarioResults = ScenarioResults()
    issues: Sequence[DataQualityIssue] = ()  # that touch every node


class StepResult(NamedTuple):
    """All that is known after a step. Nothing in it changes afterwards."""

    step: Step
    hierarchy: BookHierarchy
    rows: Floats  # by node
    table: LimitTable
    usage: LimitUsage
    alerts: list[Alert]
    scenario_risk: ScenarioRisk


class RiskEngine:
    """The market, the trades and the limits, which have a single owner.

    `apply` any number of events, then `open_step`, have every shard value it, and `close_step`.
    """

    def __init__(
        self,
        settings: Settings,
        state: State,
        *,
        wall_clock: bool = False,
        keep_rejections: int | None = None,
    ) -> None:
        self._state = state
        self.clock = Clock(state, settings.timezone, wall=wall_clock)
        self.rejections = Rejections(state, keep_rejections)
        self._market = MarketState(settings, state, self.clock)
        self._closes = CloseStore(settings, state)
        self.trades = TradeStore(settings, state, self._closes)
        self._scenario_runs = LatestRuns(settings, state)
        self.audit = Audit(state, self.clock)
        self.increases = Increases(state, self.audit)
        self._alerts = OperationalAlerts(state, self.clock)
        self.intake = Intake(settings, self.trades, self.rejections, self._alerts, self.clock)
        self._last_snapshot: MarketSnapshot | None = None
        self.use_limits(settings)

    def use_limits(self, settings: Settings) -> None:
        """Between steps, take up these limits and hedges. A limit that stays keeps its state."""
        self.settings = settings
        self._rollup = Rollup(settings)
        self._increased = self.increases.in_force
        self._limits = LimitTracker(settings, self._state, self._increased)
        self._hierarchy: BookHierarchy | None = None

    @property
    def limit_table(self) -> LimitTable:
        return self._limits.table

    def alert_on(self, issues: Iterable[DataQualityIssue]) -> None:
        """Takes all that is now wrong with the monitor itself, and alerts on each as it starts and ends."""
        self._alerts.set_issues(issues)

    def read_wall(self, now: datetime.datetime) -> None:
        was = self.clock.date
        self.clock.read_wall(now)
        if was is not None and self.clock.date is not None and self.clock.date < was:
            self._market.rewind(now)  # the state was stored under a clock that was ahead
        self._end_date(was)

    def _end_date(self, was: datetime.date | None) -> None:
        if was is not None and self.clock.date is not None and self.clock.date > was:
            quotes = self._market.closing(was.toordinal(), is_first=not self._closes.book_close)
            self._closes.record(was, quotes, wall=self.clock.wall)
        elif was != self.clock.date:
            self._closes.go_back_to(self.clock.date)
            if was is not None and self.clock.date is not None:
                self._alerts.once(f"the valuation date went back from {was} to {self.clock.date}")
                self.trades.go_back_to(self.clock.date)

    def apply(self, entry: Entry, arrival: datetime.datetime | None = None) -> Rejection | None:
        """Applies one event to the market or the trades, and gives its rejection if it is refused.

        Under the wall clock, a tick with no time of its own takes that of its `arrival`.
        """
        event = entry.item
        if isinstance(event, Unreadable):
            return self.intake.reject(entry, event)
        try:
            self._apply(event, entry, arrival if self.clock.wall else None)
        except (InputError, PricingError) as error:
            return self.intake.reject(entry, unreadable(event, str(error)))
        except (ArithmeticError, LookupError, ValueError) as error:  # one event must never stop the stream
            return self.intake.reject(
                entry, unreadable(event, f"it could not be applied ({error!r}); check its values")
            )
        return None

    def _apply(self, event: Event, entry: Entry, arrival: datetime.datetime | None) -> None:
        was = self.clock.date
        if isinstance(event, Trade | Cancel | Exercise):
            self.intake.apply(event, entry)
        elif isinstance(event, Close):
            self._closes.load(event, self.clock.date if self.clock.wall else None)
        elif not isinstance(event, Heartbeat):
            self._market.apply(event, arrival)
        if event.time is not None:
            self.clock.observe(event.time)
        if isinstance(event, NewDay):
            self._end_date(was)

    def open_step(self) -> Step:
        """Starts a step: expires what is due, and gives the market and changed trades to be valued."""
        strays = self.intake.reject_strays()
        self.increases.expire()
        if self.increases.in_force is not self._increased:
            self.use_limits(self.settings)
        snapshot = self._market.snapshot()
        for trade, ruling in self.trades.expire(snapshot, self._last_snapshot):
            self._alerts.expired(self.settings.book_path(trade.book), ruling)
        self._last_snapshot = snapshot
        changes, replaced, books = self.trades.take_changes()
        opened = {key: self.trades.position(key, event) for key, event in self._closes.opened(changes)}
        return Step(
            snapshot,
            self.settings.columns,
            changes,
            replaced,
            books,
            self.trades.revision,
            self.rejections.all,
            dict(self._state.counts.rows),
            [*strays, *self._alerts.take()],
            self._closes.history,
            opened,
        )

    def close_step(self, step: Step, valuation: Valuation) -> StepResult:
        """Ends a step: sums the shards' valuation by node, checks the limits and collects the alerts."""
        self._scenario_runs.take(valuation.scenarios)
        hierarchy, rows = self._rollup.apply(
            step.snapshot, valuation.risks, step.rejections, valuation.issues
        )
        whole = all(issue.severity < WAITING for issue in valuation.issues)
        if whole and hierarchy is not self._hierarchy:
            self._alerts.set_uncovered(hierarchy.uncovered)
        self._hierarchy = hierarchy
        # Some shards alone hold a random part of every book. Their sum says nothing, not even of a breach.
        judged = rows if whole else rows * np.nan
        scenario_risk = self._scenario_runs.view(step.snapshot, step.close_history, hierarchy, judged)
        usage, alerts = self._limits.check(step.snapshot, hierarchy, judged, scenario_risk)
        return StepResult(
            step, hierarchy, rows, self._limits.table, usage, self._alerts.take() + alerts, scenario_risk
        )

    def with_scenarios(self, result: StepResult, scenarios: ScenarioResults) -> StepResult:
        """The last step's result on newer scenario runs. Its limits are not checked again."""
        self._scenario_runs.take(scenarios)
        step = result.step
        risk = self._scenario_runs.view(step.snapshot, step.close_history, result.hierarchy, result.rows)
        return result._replace(scenario_risk=risk)
