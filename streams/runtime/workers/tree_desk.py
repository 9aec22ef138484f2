"""Tree runs on their way to a side process and back. Each shard's newest market wins."""

import asyncio
import logging
from collections.abc import Callable
from functools import partial

from pricing.market.market import Market
from pricing.risk.columns import Columns
from streams.config.schema import Config
from streams.engine.shard import Shard
from streams.runtime.workers.jobs import Quoted, run_trees
from streams.runtime.workers.process import SideProcess

log = logging.getLogger(__name__)

_TIME_LIMIT_SECONDS = 300
_REST_SECONDS = 0.5  # between rounds, so that a ticking market does not keep a core busy for one trade


class TreeDesk:
    def __init__(self, config: Config, on_ready: Callable[[], None]) -> None:
        self._config, self._on_ready = config, on_ready
        self._waiting: dict[Shard, tuple[Market, Columns]] = {}
        self._asked = asyncio.Event()

    def offer(self, shard: Shard, market: Market, columns: Columns) -> None:
        if shard.due:
            self._waiting[shard] = market, columns
            self._asked.set()

    async def run(self) -> None:
        process = SideProcess(_TIME_LIMIT_SECONDS)
        try:
            while await self._asked.wait():
                self._asked.clear()
                for shard in list(self._waiting):
                    market, columns = self._waiting.pop(shard)
                    job = partial(
                        run_trees, self._config, Quoted.of(market), shard.due, tuple(columns.cross_gamma)
                    )
                    try:
                        outcomes = await process.run(job)
                    except Exception:
                        log.exception("a tree run failed; the last results go on ageing")
                    else:
                        shard.arrived.append(outcomes)
                        self._on_ready()
                await asyncio.sleep(_REST_SECONDS)
        finally:
            process.close()
