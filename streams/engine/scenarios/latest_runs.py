"""The runs that the limits stand on: the newest that every shard has made of the same scenarios."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from pricing.arrays import Floats
from pricing.dates.days import Day
from streams.config.settings import Settings
from streams.engine.hierarchy import BookHierarchy
from streams.engine.market import MarketSnapshot
from streams.engine.scenarios.closes import CloseHistory
from streams.engine.scenarios.risk import ScenarioRisk
from streams.engine.scenarios.runner import ScenarioPlan, ScenarioRun
from streams.engine.scenarios.totals import ScenarioTotals
from streams.engine.state import State, Table

_KEPT_DAYS = 7  # so that a roll of the date can be undone


class Accrued(msgspec.Struct, frozen=True):
    """What a shard's dealing has made since it was booked, by book: under earlier runners, and this one."""

    close: Day
    runner: str
    earlier: dict[str, float]
    own: dict[str, float]

    @property
    def total(self) -> dict[str, float]:
        return {
            book: self.earlier.get(book, 0.0) + self.own.get(book, 0.0) for book in self.earlier | self.own
        }


class ScenarioResults(NamedTuple):
    """What the scenario workers have made so far."""

    plan: ScenarioPlan | None = None
    runs: Sequence[ScenarioRun | None] = ()  # one for each shard
    failure: str | None = None  # why newer ones cannot be had


class LatestRuns:
    """Keeps the last complete set of runs, and gives each step its `ScenarioRisk` from them."""

    def __init__(self, settings: Settings, state: State) -> None:
        self._accrued: Table[Accrued] = state.table("since_booked", Accrued)  # by close and shard
        self._settings = settings
        self._held: tuple[ScenarioPlan, list[ScenarioRun]] | None = None
        self._totals: ScenarioTotals | None = None
        self._failure: str | None = None

    def take(self, results: ScenarioResults) -> None:
        plan, runs, self._failure = results
        whole = [run for run in runs if run is not None and plan is not None and run.plan_key == plan.key]
        if (
            plan is not None
            and whole
            and len(whole) == len(runs)
            and (self._held is None or self._held[1] != whole)
        ):
            self._held, self._totals = (plan, whole), None
            for shard, run in enumerate(whole):
                self._accrue(shard, run)

    def view(
        self, snapshot: MarketSnapshot, close_history: CloseHistory, hierarchy: BookHierarchy, rows: Floats
    ) -> ScenarioRisk:
        if self._held is not None and (self._totals is None or self._totals.hierarchy is not hierarchy):
            close = self._held[1][0].close
            made = [held.total for held in self._accrued.rows.values() if held.close == close]
            self._totals = ScenarioTotals(self._settings, *self._held, hierarchy, made)
        return ScenarioRisk(
            self._settings, snapshot.market, close_history, hierarchy, rows, self._totals, self._failure
        )

    def _accrue(self, shard: int, run: ScenarioRun) -> None:
        known = self._accrued.rows.get(key := f"{run.close}/{shard}")
        if run.close is None or (known is None and not run.since_booked):
            return
        earlier = {} if known is None else known.earlier if known.runner == run.runner else known.total
        self._accrued.put(key, Accrued(run.close, run.runner, earlier, run.since_booked))
        for old in [key for key, held in self._accrued.rows.items() if held.close < run.close - _KEPT_DAYS]:
            self._accrued.drop(old)
