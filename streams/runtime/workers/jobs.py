"""What the side processes do. Each keeps its settings, market and trades from one job to the next."""

import asyncio
import secrets
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from importlib import import_module
from typing import Any, NamedTuple

from pricing.context import Fixings
from pricing.dates.days import Day
from pricing.market.builder import MarketBuilder
from pricing.market.market import Market, QuoteValues
from pricing.risk.columns import Pair
from pricing.risk.options.early_exercise import TreeOutcome, run_all
from pricing.risk.position import Position
from streams.config.schema import Config
from streams.config.settings import Settings
from streams.engine.report import Report
from streams.engine.scenarios.closes import CloseHistory
from streams.engine.scenarios.runner import ScenarioPlan, ScenarioPlanner, ScenarioRun, ScenarioRunner
from streams.engine.state import State, Stored
from streams.hedgers.hedger import Hedger
from streams.hedgers.request import HedgeReply, HedgeRequest
from streams.pipeline.replay import Replay
from streams.runtime.store import TABLES, WORKFLOW, Store, check_whole
from streams.runtime.workers.replica import apply


class Quoted(NamedTuple):
    """Enough of a market to build it again in another process."""

    today: Day | None
    values: QuoteValues
    fixings: Fixings
    time: datetime | None

    @classmethod
    def of(cls, market: Market) -> "Quoted":
        return cls(market.today, market.values, market.fixings, market.time)


class _Bench:
    def __init__(self, config: Config) -> None:
        self.settings = Settings(config)
        self.hedger = Hedger(self.settings, lambda: _tables["trades", None])
        self.planner = ScenarioPlanner(self.settings)
        self.runners: dict[int, ScenarioRunner] = {}
        self._builder = MarketBuilder(self.settings.spec)
        self._fixings: Fixings = {}

    def market(self, quoted: Quoted) -> Market:
        # Equal fixings must be the same object, or every trade would be resolved again.
        if quoted.fixings != (known := self._fixings):
            self._fixings = {
                index: known[index] if known.get(index) == rates else rates
                for index, rates in quoted.fixings.items()
            }
        return self._builder.build(quoted.today, quoted.values, self._fixings, quoted.time)


_tables: defaultdict[tuple[str, int | None], dict[Any, Any]] = defaultdict(dict)  # by name and shard
_benches: list[_Bench] = []


def _bench(config: Config) -> _Bench:
    if not _benches or _benches[0].settings.config != config:
        _benches[:] = [_Bench(config)]
    return _benches[0]


def warm_up() -> None:
    import_module("streams.hedgers.key_rate")


def hold(table: tuple[str, int | None], changes: Mapping[Any, Any]) -> None:
    apply(_tables[table], changes)
    name, shard = table
    if name == "trades" and _benches and shard is not None and shard in _benches[0].runners:
        _benches[0].runners[shard].note(changes)


def plan_scenarios(
    config: Config, quoted: Quoted, close_history: CloseHistory, known: str | None
) -> ScenarioPlan | None:
    """None if its basis is the `known` one."""
    bench = _bench(config)
    plan = bench.planner.plan(bench.market(quoted), close_history._replace(closes=_tables["closes", None]))
    return None if plan.basis == known else plan


def run_scenarios(
    config: Config, quoted: Quoted, close_history: CloseHistory, shard: int, revision: int
) -> ScenarioRun:
    bench = _bench(config)
    if shard not in bench.runners:
        bench.runners[shard] = ScenarioRunner(bench.planner, secrets.token_hex(8))
        bench.runners[shard].note(_tables["trades", shard])
    opening = {key: held for key, (held,) in _tables["opening", shard].items()}
    return bench.runners[shard].run(
        bench.market(quoted), close_history._replace(closes=_tables["closes", None]), opening, revision
    )


def propose(config: Config, quoted: Quoted, request: HedgeRequest, failure: str | None) -> HedgeReply:
    bench = _bench(config)
    return bench.hedger.answer(request, bench.market(quoted), failure)


def run_trees(
    config: Config, quoted: Quoted, positions: Mapping[str, Position], pairs: Sequence[Pair]
) -> dict[str, TreeOutcome]:
    bench = _bench(config)
    return run_all(positions, bench.market(quoted), bench.settings.columns.with_pairs(pairs))


def detailed_report(
    config: Config, store: Store, now: datetime, *, by_trade: bool, cross_gamma: bool, under: str | None
) -> Report:
    """The result, rebuilt from the record. With `under` it has that node alone."""
    rebuilt = Replay(Settings(config), State(asyncio.run(_read(store))), wall_clock=config.clock == "wall")
    rebuilt.engine.read_wall(now)
    document = rebuilt.report(by_trade=by_trade, cross_gamma=cross_gamma, under=under)
    # Whatever is sent back is unpickled in one go, which holds up ticks.
    return document | {
        "nodes": {name: held for name, held in document["nodes"].items() if under in (None, name)}
    }


async def _read(store: Store) -> Stored:
    async with store.redis:
        tables = await store.read([table for table in TABLES if table not in WORKFLOW])
    check_whole(tables, unread=WORKFLOW)
    return tables
