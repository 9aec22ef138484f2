"""The risk engine: it applies events, hands each step to the shards, and checks limits on their answer."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pricing.arrays import Floats
from pricing.errors import PricingError
from pricing.risk.columns import Columns
from pricing.risk.position import Position
from streams.config.freshness import FRESHNESS
from streams.config.settings import Settings
from streams.engine.audit import Audit
from streams.engine.clock import Clock
from streams.engine.closes import CloseHistory, CloseStore
from streams.engine.data_quality import STALE, WAITING, DataQualityIssue
from streams.engine.date_rolls import DateRolls
from streams.engine.feeds import Feeds
from streams.engine.hierarchy import BookHierarchy, Rollup
from streams.engine.intake import Intake
from streams.engine.known_books import KnownBooks
from streams.engine.limits.increases import Increases
from streams.engine.limits.table import LimitTable, LimitUsage
from streams.engine.limits.tracker import LimitTracker
from streams.engine.market import MarketSnapshot, MarketState
from streams.engine.operational_alerts import OperationalAlerts
from streams.engine.rejections import Rejections, unreadable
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
    Tick,
    Trade,
    Unreadable,
)
from streams.events.outputs import Alert, Rejection
from streams.events.report import Caution, FeedReport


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
    feeds: dict[str, FeedReport]
    issues: list[DataQualityIssue]  # with the feeds, and with events' times
    date_doubt: DataQualityIssue | None
    beaten: list[Caution]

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
    lapsed: list[int]  # limit rows whose breach was of a day that is over
    known_books: KnownBooks


class RiskEngine:
    """The market, the trades and the limits, which have a single owner.

    `apply` any number of events, then `open_step`, have every shard value it, and `close_step`.
    Files may have gaps, so only a `live` monitor is made stale by a date that leaps.
    """

    def __init__(
        self,
        settings: Settings,
        state: State,
        *,
        wall_clock: bool = False,
        live: bool = False,
        keep_rejections: int | None = None,
    ) -> None:
        self._state, self._live = state, live
        self.clock = Clock(state, settings.timezone, wall=wall_clock)
        self.rejections = Rejections(state, keep_rejections)
        self._closes = CloseStore(settings, state)
        self._market = MarketState(settings, state, self.clock, self._closes)
        self.trades = TradeStore(settings, state, self._closes)
        self._scenario_runs = LatestRuns(settings, state)
        self.audit = Audit(state, self.clock)
        self.increases = Increases(state, self.audit)
        self._alerts = OperationalAlerts(state, self.clock)
        self.intake = Intake(settings, self.trades, self.rejections, self._alerts, self.clock)
        self._dates = DateRolls(self.clock, self._market, self._closes, self.trades, self._alerts)
        self._feeds = Feeds(state, self.clock, live=live)
        self._last_snapshot: MarketSnapshot | None = None
        self.use_limits(settings)

    def use_limits(self, settings: Settings) -> None:
        """Between steps, take up these limits and hedges. A limit that stays keeps its state."""
        self.settings = settings
        self._known_books = KnownBooks(settings, self._state)
        self._rollup = Rollup(settings, self._known_books)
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
        was, is_start = self.clock.date, self.clock.wall and self.clock.now is None
        back = self.clock.read_wall(now)
        if (
            was != self.clock.date
        ):  # a monitor may have been off for any time, so at its start that is no slip
            self._dates.follow(was, confirmed=is_start)
        if back is not None:
            self._market.follow_wall(back)
        elif is_start:
            self._market.rewind(FRESHNESS.lead_on_the_wall)  # the state may be from a clock that was ahead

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
        elif isinstance(event, Heartbeat):
            self._feeds.apply(event, self.settings, arrival)
        elif isinstance(event, Tick) and event.time is not None and not self.clock.wall:
            self._dates.before_tick(event.time)
            self._market.apply(event, arrival)
        else:
            self._market.apply(event, arrival)
        if event.time is not None:
            self.clock.observe(event.time)
        if isinstance(event, NewDay):
            self._dates.follow(was, confirmed=event.confirmed)
        elif isinstance(event, Tick):
            self._dates.after_tick()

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
        self._scenario_runs.follow_trades(self.trades.revision, changes, replaced)
        (feeds, issues), date_doubt = self._feeds.check(self.settings), self._dates.doubt
        if self._live:
            leapt = (
                [date_doubt] if date_doubt and self.clock.leapt_from else []
            )  # going back has its own alert
            self._alerts.set_doubts([*leapt, *(issue for issue in issues if issue.severity > WAITING)])
        if self.settings.has_scenario_figures and (overdue := self._dates.overdue) is not None:
            issues.append(overdue)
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
            feeds,
            issues,
            date_doubt,
            self.intake.cautions,
        )

    def close_step(self, step: Step, valuation: Valuation) -> StepResult:
        """Ends a step: sums the shards' valuation by node, checks the limits and collects the alerts."""
        self._scenario_runs.take(valuation.scenarios)
        issues = [*valuation.issues, *step.issues]
        if self._live and step.date_doubt is not None:
            issues.append(step.date_doubt)
        if (failure := valuation.scenarios.failure) is not None:
            issues.append(DataQualityIssue("scenarios", failure, STALE, figures="scenarios"))
        hierarchy, rows = self._rollup.apply(step.snapshot, valuation.risks, step.rejections, issues)
        whole = all(issue.severity < WAITING for issue in valuation.issues)
        if whole and hierarchy is not self._hierarchy:
            self._alerts.set_uncovered(hierarchy.uncovered)
        self._hierarchy = hierarchy
        # Some shards alone hold a random part of every book. Their sum says nothing, not even of a breach.
        judged = rows if whole else rows * np.nan
        scenario_risk = self._scenario_runs.view(step.snapshot, step.close_history, hierarchy, judged)
        usage, alerts, lapsed = self._limits.check(step.snapshot, hierarchy, judged, scenario_risk)
        return StepResult(
            step,
            hierarchy,
            rows,
            self._limits.table,
            usage,
            self._alerts.take() + alerts,
            scenario_risk,
            lapsed,
            self._known_books,
        )

    def with_scenarios(self, result: StepResult, scenarios: ScenarioResults) -> StepResult:
        """The last step's result on newer scenario runs. Its limits are not checked again."""
        self._scenario_runs.take(scenarios)
        step = result.step
        risk = self._scenario_runs.view(step.snapshot, step.close_history, result.hierarchy, result.rows)
        return result._replace(scenario_risk=risk)
