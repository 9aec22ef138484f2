"""Scenario runs as jobs for a worker. Each shard's newest market wins."""

import logging
from functools import partial
from typing import Any

from pricing.market.market import Market, QuoteValues
from pricing.market.spec import PRICES
from streams.config.freshness import FRESHNESS
from streams.config.settings import Settings
from streams.engine.closes import CloseHistory
from streams.engine.data_quality import DataQualityIssue
from streams.engine.scenarios.risk import moves_since
from streams.engine.scenarios.runner import Changes, ScenarioPlan, ScenarioRun, is_wanted, needed
from streams.pipeline.worker import ConflatingWorker, Executor, Job, JobFailed
from streams.pipeline.workspace import Rows, TableKey, Workspace

log = logging.getLogger(__name__)

_TIME_LIMIT_SECONDS = 1800  # the day's first run resolves every trade


class ScenarioJobs:
    """Keeps the day's `plan` and each shard's last run up to date. Shards are known by number."""

    def __init__(self, settings: Settings, executor: Executor) -> None:
        self._settings, self._executor, self._worker = settings, executor, ConflatingWorker(executor)
        self._requested: dict[int | None, tuple[object, QuoteValues]] = {}  # what each was last run for
        self._book_closes: dict[int, int | None] = {}  # the date that a shard's opening positions are of
        self._closes: tuple[object, Rows] = None, {}
        self._failures: dict[int | None, str] = {}
        self.plan: ScenarioPlan | None = None
        self.runs: dict[int, ScenarioRun] = {}

    @property
    def failure(self) -> str | None:
        if self._executor.busy_seconds > FRESHNESS.scenario_run_seconds:
            return f"a scenario run has taken over {FRESHNESS.scenario_run_seconds} seconds"
        return next(iter(self._failures.values()), None)

    @property
    def history_issues(self) -> list[DataQualityIssue]:
        found = self.plan.scenarios.caveats if self.plan and self._settings.config.var else {}
        return [DataQualityIssue("history", f"VaR may be too low: {min(found.values())}")] if found else []

    def follow_trades(self, shard: int, history: CloseHistory, changes: Changes, opened: Changes) -> None:
        """Passes on every step's changed trades. `opened` is what they were at the close."""
        if self._book_closes.get(shard, ()) != history.book_close:
            self._book_closes[shard] = history.book_close
            self._executor.reset(("opening", shard), {})
        if changes or opened:
            self._executor.update(("trades", shard), changes)
            self._executor.update(("opening", shard), {key: (held,) for key, held in opened.items()})
            self._requested.pop(shard, None)

    def request(
        self,
        shard: int | None,
        market: Market,
        history: CloseHistory,
        revision: int,
        drift: float | None = None,
    ) -> None:
        """Ask for a shard's run, or with None for the plan, unless nothing has changed since the last.

        With a `drift`, in basis points or percent, a move of no more than that counts as no change.
        """
        if not is_wanted(self._settings, market, history):
            return
        rest: object = market.values, revision
        if drift is not None:
            live = {name for built in market.inputs.values() for name in built.quotes}
            rest = market.values.get(PRICES), live
        key = market.context, history.version, history.book_close, rest
        last, values = self._requested.get(shard, (None, {}))
        if key == last and (
            drift is None
            or all(abs(move) <= drift for move in moves_since(self._settings, values, market).values())
        ):
            return
        self._requested[shard] = key, market.values
        if self._closes[0] != (dated := (history.version, market.today)):
            self._closes = dated, needed(self._settings, history, market.today).closes
        known = self.plan
        bare = history._replace(closes={})  # they go by table, so that only those that change are sent
        plan_key = known and known.key
        work = partial(_plan, bare, plan_key) if shard is None else partial(_run, bare, shard, revision)

        def done(made: Any) -> None:
            self._failures.pop(shard, None)
            if shard is None:
                self.plan = made or known
            elif shard in self._book_closes:
                self.runs[shard] = made

        def failed(error: JobFailed) -> None:
            log.error("a scenario run failed", exc_info=error.__cause__)
            if shard is None or shard in self._book_closes:
                what = type(error.__cause__).__name__
                self._failures[shard] = f"the scenario run failed ({what}); see the monitor's log"
                if not self._worker.is_waiting(shard):
                    self._worker.submit(shard, job)

        tables: dict[TableKey, Rows] = {("closes", None): self._closes[1]}
        job = Job(
            work, self._settings, market, done, failed, _TIME_LIMIT_SECONDS, tables, is_incremental=True
        )
        self._worker.submit(shard, job)

    def forget(self, shard: int) -> None:
        """The shard has left this worker."""
        for table in ("trades", "opening"):
            self._executor.reset((table, shard), {})
        self._worker.cancel(shard)
        for held in (self._requested, self._book_closes, self._failures, self.runs):
            held.pop(shard, None)


def _plan(
    history: CloseHistory, known: str | None, workspace: Workspace, market: Market
) -> ScenarioPlan | None:
    """None if it is the `known` one, which saves sending it back."""
    plan = workspace.planner.plan(market, history._replace(closes=workspace.tables["closes", None]))
    return None if plan.key == known else plan


def _run(
    history: CloseHistory, shard: int, revision: int, workspace: Workspace, market: Market
) -> ScenarioRun:
    history = history._replace(closes=workspace.tables["closes", None])
    opening = {key: held for key, (held,) in workspace.tables["opening", shard].items()}
    return workspace.runner(shard).run(market, history, opening, revision)
