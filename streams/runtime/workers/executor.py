"""The executor that runs a conflating worker's jobs in a side process."""

import asyncio
import secrets
import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import suppress
from datetime import datetime
from functools import cache, partial
from importlib import import_module
from itertools import islice
from typing import Any

from pricing.context import Fixings
from pricing.dates.days import Day
from pricing.market.builder import MarketBuilder
from pricing.market.market import Market, QuoteValues
from streams.config.schema import Config
from streams.config.settings import Settings
from streams.pipeline.worker import Job, JobFailed
from streams.pipeline.workspace import Rows, TableKey, Tables, Workspace
from streams.runtime.workers.process import SideProcess

_AT_ONCE = 200  # pickling holds the interpreter, so a large book goes over in pieces that no tick notices
_PIECE_SECONDS = 60
_LONGEST_REST_SECONDS, _RETRY_SECONDS = 1, 5


class Replica(Tables):
    """Tables that another process holds a copy of, and the changes that it has not been sent yet."""

    def __init__(self) -> None:
        super().__init__()
        self._unsent: dict[TableKey, dict[Any, Any]] = {}

    def update(self, table: TableKey, changes: Rows) -> None:
        if changes:
            self._unsent.setdefault(table, {}).update(changes)
            super().update(table, changes)

    def take_pieces(self, *, everything: bool) -> Iterator[tuple[TableKey, Rows]]:
        unsent = {table: dict(rows) for table, rows in self.tables.items()} if everything else self._unsent
        self._unsent = {}
        for table, changes in unsent.items():
            rows = iter(changes.items())
            while piece := dict(islice(rows, _AT_ONCE)):
                yield table, piece


class ProcessExecutor:
    """Runs jobs while `serve` does, and calls `on_done` after each.

    With `rest_seconds` it is background work, which must leave a core to the ticks: it rests after each
    round for that long, or for as long as the round took.
    """

    def __init__(self, on_done: Callable[[], None], rest_seconds: float = 0.0) -> None:
        self._on_done, self._rest_seconds = on_done, rest_seconds
        self._process, self._replica = SideProcess(), Replica()
        self.update, self.reset = self._replica.update, self._replica.reset
        self._woken = asyncio.Event()
        self._busy_since: float | None = None
        self._has_failed = False

    @property
    def busy_seconds(self) -> float:
        return 0.0 if self._busy_since is None else time.monotonic() - self._busy_since

    def schedule(self, drain: Callable[[], Coroutine[Any, Any, None]]) -> None:
        self._drain = drain
        self._woken.set()

    async def serve(self, *preload: str) -> None:
        """Runs jobs as they come. It first imports the `preload` modules, so that no job waits for them."""
        try:
            for module in preload:
                with suppress(Exception):  # the first job meets the same, and reports it
                    await self._process.run(partial(_preload, module), _PIECE_SECONDS)
            while await self._woken.wait():
                self._woken.clear()
                self._busy_since, self._has_failed = time.monotonic(), False
                await self._drain()
                took, self._busy_since = min(self.busy_seconds, _LONGEST_REST_SECONDS), None
                if self._rest_seconds:
                    await asyncio.sleep(_RETRY_SECONDS if self._has_failed else max(self._rest_seconds, took))
        finally:
            self._process.close()

    async def run(self, job: Job) -> Any:
        """The job sees the changes made before this call, and no later one."""
        if is_new := not self._process.is_running:
            self._process.close()
        market = job.market  # only its quotes are sent, and it is built again there
        quotes = market.today, market.values, market.fixings, market.time
        is_spoilt = True  # whether a failure would leave what the process holds half updated
        try:
            for piece in self._replica.take_pieces(everything=is_new):
                await self._process.run(partial(_update, *piece), _PIECE_SECONDS)
            is_spoilt = job.is_incremental
            return await self._process.run(
                partial(_work, job.work, job.settings.config, *quotes), job.time_limit
            )
        except Exception as error:
            self._has_failed = True
            if is_spoilt:
                self._process.close()
            raise JobFailed from error
        finally:
            self._on_done()


class _Remote:
    """The side process's end: its workspace, and the markets that it builds from the quotes sent."""

    def __init__(self) -> None:
        self.workspace = Workspace(partial(secrets.token_hex, 8))
        self._config: Config | None = None
        self._fixings: Fixings = {}

    def configure(self, config: Config) -> None:
        if config != self._config:
            self.workspace.configure(settings := Settings(config))
            self._config, self._builder = config, MarketBuilder(settings.spec)

    def market(
        self, today: Day | None, values: QuoteValues, fixings: Fixings, now: datetime | None
    ) -> Market:
        if fixings != self._fixings:
            self._fixings = reuse_equal(fixings, self._fixings)
        return self._builder.build(today, values, self._fixings, now)


def reuse_equal(fixings: Fixings, known: Fixings) -> Fixings:
    """The fixings, with the known object for each unchanged index: a new one makes trades resolve again."""
    return {index: known[index] if known.get(index) == rates else rates for index, rates in fixings.items()}


_remote = cache(_Remote)  # one in each side process


def _preload(module: str) -> None:
    import_module(module)


def _update(table: TableKey, changes: Rows) -> None:
    _remote().workspace.update(table, changes)


def _work(work: Callable[[Workspace, Market], Any], config: Config, *quotes: Any) -> Any:
    _remote().configure(config)
    return work(_remote().workspace, _remote().market(*quotes))
