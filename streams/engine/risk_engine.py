"""The stages that have a single owner, joined: events in, steps out to the books, and checks back."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import NamedTuple

import msgspec
import numpy as np

from pricing.arrays import Floats
from pricing.errors import PricingError
from pricing.risk.columns import Columns
from pricing.risk.position import Position
from streams.config.settings import Settings
from streams.engine.clock import Clock
from streams.engine.hierarchy import WAITING, BookHierarchy, Doubt, Rollup
from streams.engine.limits.table import LimitTable, LimitUsage
from streams.engine.limits.tracker import LimitTracker
from streams.engine.market import MarketSnapshot, MarketState
from streams.engine.notices import Notices
from streams.engine.rejections import Rejections
from streams.engine.scenarios.closes import CloseHistory, CloseStore
from streams.engine.scenarios.latest_runs import LatestRuns
from streams.engine.scenarios.risk import ScenarioRisk
from streams.engine.scenarios.runner import snapshot_name
from streams.engine.shard import ShardRisk
from streams.engine.state import State
from streams.engine.stray_exercises import StrayExercises
from streams.engine.trade_store import TradeStore
from streams.engine.workflow.audit import Audit
from streams.engine.workflow.increases import Increases
from streams.errors import InputError
from streams.events.inputs import (
    EXERCISE_OF,
    Cancel,
    Close,
    Entry,
    Event,
    Exercise,
    NewDay,
    Trade,
    Unreadable,
)
from streams.events.outputs import Alert, Rejection
from streams.hedgers.proposals import Proposals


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
    notices: list[Alert | Rejection]  # those that need no valuation
    close_history: CloseHistory
    opened: Mapping[str, Position | None]  # as at the close, of trades that changed in this step

    @property
    def name(self) -> str:
        return snapshot_name(self.snapshot.market, self.revision)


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
    """`apply` any number of events, then `open_step`, have every shard answer it, and `close_step`."""

    def __init__(
        self,
        settings: Settings,
        state: State,
        *,
        wall_clock: bool = False,
        keep_rejections: int | None = None,
    ) -> None:
        self.state = state
        self.clock = Clock(state, settings.timezone, wall=wall_clock)
        self.rejections = Rejections(state, keep_rejections)
        self._market = MarketState(settings, state, self.clock)
        self.closes = CloseStore(settings, state)
        self.trade_store = TradeStore(settings, state, self.closes)
        self.scenario_runs = LatestRuns(settings, state)
        self.audit = Audit(state, self.clock)
        self.increases = Increases(state, self.audit)
        self.notices = Notices(state, self.clock)
        self._strays = StrayExercises(self.trade_store, self.rejections, self.notices, self.clock)
        self._last_snapshot: MarketSnapshot | None = None
        self.use_limits(settings)

    def use_limits(self, settings: Settings) -> None:
        """Between steps, take up these limits and hedges. A limit that stays keeps its state."""
        self.settings = settings
        self._rollup = Rollup(settings)
        self._raised = self.increases.raised
        self._limits = LimitTracker(settings, self.state, self._raised)
        self.proposals = Proposals(settings, self._limits.table, self.state)
        self._hierarchy: BookHierarchy | None = None

    def read_wall(self, now: datetime) -> None:
        was = self.clock.date
        self.clock.read_wall(now)
        if was is not None and self.clock.date is not None and self.clock.date < was:
            self._market.rewind(now)  # the state was kept under a clock that was ahead
        self._end_date(was)

    def _end_date(self, was: date | None) -> None:
        if was is not None and self.clock.date is not None and self.clock.date > was:
            self.closes.record(
                was,
                self._market.closing(was.toordinal(), is_first=not self.closes.has_book),
                wall=self.clock.wall,
            )
        elif was != self.clock.date:
            self.closes.go_back_to(self.clock.date)
            if was is not None and self.clock.date is not None:
                self.notices.once(f"the valuation date went back from {was} to {self.clock.date}")
                self.trade_store.go_back_to(self.clock.date)

    def apply(self, entry: Entry, arrival: datetime | None = None) -> Rejection | None:
        """Under the wall clock, a tick with no time of its own takes that of its `arrival`."""
        event = entry.item
        if isinstance(event, Unreadable):
            return self._reject(entry, event)
        try:
            self._apply(event, entry, arrival if self.clock.wall else None)
        except (InputError, PricingError) as error:
            return self._reject(entry, _as_fault(event, str(error)))
        except (ArithmeticError, LookupError, ValueError) as error:  # one event must never stop the stream
            return self._reject(
                entry, _as_fault(event, f"it could not be applied ({error!r}); check its values")
            )
        return None

    def _apply(self, event: Event, entry: Entry, arrival: datetime | None) -> None:
        was = self.clock.date
        if isinstance(event, Exercise):
            if self.trade_store.exercise(event):
                self.rejections.note_valid(EXERCISE_OF + event.id, event.version, None)
                self._strays.note(event, entry)
        elif isinstance(event, Close):
            self.closes.load(event, self.clock.date if self.clock.wall else None)
        elif not isinstance(event, Trade | Cancel):
            self._market.apply(event, arrival)
        elif self.trade_store.apply(event):
            book = self.settings.book_path(event.book) if isinstance(event, Trade) else None
            self._strays.note(event, entry)
            self.rejections.note_valid(event.id, event.version, book)
        if event.time is not None:
            self.clock.observe(event.time)
        if isinstance(event, NewDay):
            self._end_date(was)

    def open_step(self) -> Step:
        strays = self._strays.report()
        self.increases.expire()
        if self.increases.raised is not self._raised:
            self.use_limits(self.settings)
        snapshot = self._market.snapshot()
        for trade, ruling in self.trade_store.expire(snapshot, self._last_snapshot):
            self.notices.expired(self.settings.book_path(trade.book), ruling)
        self._last_snapshot = snapshot
        changes, replaced, books = self.trade_store.take_changes()
        opened = {key: self.trade_store.position(key, event) for key, event in self.closes.opened(changes)}
        return Step(
            snapshot,
            self.settings.columns,
            changes,
            replaced,
            books,
            self.trade_store.revision,
            self.rejections.all,
            dict(self.state.counts.rows),
            [*strays, *self.notices.take()],
            self.closes.close_history,
            opened,
        )

    def close_step(
        self, step: Step, answers: Sequence[ShardRisk], doubts: Sequence[Doubt] = ()
    ) -> StepResult:
        hierarchy, rows = self._rollup.apply(step.snapshot, answers, step.rejections, doubts)
        whole = all(status < WAITING for status, _ in doubts)
        if whole and hierarchy is not self._hierarchy:
            self.notices.set_uncovered(hierarchy.uncovered)
        self._hierarchy = hierarchy
        # Some shards alone hold a random part of every book. Their sum says nothing, not even of a breach.
        judged = rows if whole else rows * np.nan
        scenario_risk = self.scenario_runs.view(step.snapshot, step.close_history, hierarchy, judged)
        usage, alerts = self._limits.check(step.snapshot, hierarchy, judged, scenario_risk)
        return StepResult(
            step, hierarchy, rows, self._limits.table, usage, self.notices.take() + alerts, scenario_risk
        )

    def _reject(self, entry: Entry, fault: Unreadable) -> Rejection:
        books, version = self.trade_store.in_doubt(fault)
        fault = msgspec.structs.replace(fault, version=version)
        rejection = self.rejections.add(fault, entry.source, entry.line, self.clock.now, books)
        if not books:  # no node will show it, so an alert must
            self.notices.rejected(rejection)
        return rejection


def _as_fault(event: Event, reason: str) -> Unreadable:
    text = msgspec.json.encode(event).decode()
    if isinstance(event, Exercise):
        return Unreadable(reason, text, EXERCISE_OF + event.id, event.version)
    if isinstance(event, Trade | Cancel):
        return Unreadable(
            reason, text, event.id, event.version, event.book if isinstance(event, Trade) else None
        )
    return Unreadable(reason, text)
