"""A live monitor's side work: hedges, tree runs, scenario runs and details by trade, a process for each."""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial

from pricing.market.market import Market
from pricing.risk.columns import Columns, Pair
from pricing.risk.options.early_exercise import TreeOutcome, run_all
from pricing.risk.position import Position
from streams.config.methods import METHODS
from streams.config.schema import Config
from streams.config.settings import Settings
from streams.engine.shard import Shard
from streams.engine.state import State, Stored
from streams.events.report import RiskReport
from streams.pipeline.hedge_jobs import HedgeJobs
from streams.pipeline.replay import Replay
from streams.pipeline.scenario_jobs import ScenarioJobs
from streams.pipeline.worker import ConflatingWorker, Job, JobFailed
from streams.pipeline.workspace import Workspace
from streams.runtime.store import TABLES, WORKFLOW, Store, check_whole
from streams.runtime.workers.executor import ProcessExecutor
from streams.runtime.workers.process import SideProcess

log = logging.getLogger(__name__)

_TIME_LIMIT_SECONDS = 300


class SideWork:
    """The workers of one process. `wake` is called when a job ends, so that a step takes it in."""

    def __init__(self, settings: Settings, wake: Callable[[], None]) -> None:
        self._settings = settings
        self._executors = quick, slow, trees, scenarios = [
            ProcessExecutor(wake, rest) for rest in (0, 0, 0.5, 0.25)
        ]
        self.hedges, self.scenarios = HedgeJobs(quick, slow), ScenarioJobs(settings, scenarios)
        self._trees = ConflatingWorker(trees)
        self._details, self._details_turn = SideProcess(), asyncio.Lock()

    async def serve(self) -> None:
        quick, *others = self._executors
        fallbacks = {METHODS[rule.definition.fallback].module for rule in self._settings.config.hedges}
        solver = [f"streams.hedgers.{module}" for module in fallbacks]
        try:
            await asyncio.gather(quick.serve(*solver), *(executor.serve() for executor in others))
        finally:
            self._details.close()

    def run_trees(self, shard: Shard, market: Market, columns: Columns) -> None:
        """Queues tree runs for the shard's trades that are due. Each shard's newest market wins."""
        if not shard.due:
            return self._trees.cancel(shard)
        work = partial(_run_trees, shard.due, tuple(columns.cross_gamma))
        job = Job(work, self._settings, market, shard.arrived.append, _tree_run_failed, _TIME_LIMIT_SECONDS)
        return self._trees.submit(shard, job)

    async def detailed_report(
        self, config: Config, store: Store, *, by_trade: bool, cross_gamma: bool, under: str | None
    ) -> RiskReport:
        """The report, rebuilt from the stored state."""
        async with self._details_turn:
            job = partial(_detailed_report, config, store, datetime.now(UTC), by_trade, cross_gamma, under)
            return await self._details.run(job, _TIME_LIMIT_SECONDS)


def _run_trees(
    positions: Mapping[str, Position], pairs: Sequence[Pair], workspace: Workspace, market: Market
) -> dict[str, TreeOutcome]:
    return run_all(positions, market, workspace.settings.columns.with_pairs(pairs))


def _tree_run_failed(error: JobFailed) -> None:
    log.error("a tree run failed; the last results go on ageing", exc_info=error.__cause__)


def _detailed_report(
    config: Config, store: Store, now: datetime, by_trade: bool, cross_gamma: bool, under: str | None
) -> RiskReport:
    rebuilt = Replay(Settings(config), State(asyncio.run(_read(store))), wall_clock=config.clock == "wall")
    rebuilt.engine.read_wall(now)
    return rebuilt.report(by_trade=by_trade, cross_gamma=cross_gamma, under=under)


async def _read(store: Store) -> Stored:
    async with store.redis:
        tables = await store.read([table for table in TABLES if table not in WORKFLOW])
    check_whole(tables, unread=WORKFLOW)
    return tables
