"""The service: all that the HTTP interface and the demo may use of a live monitor, embedded or clustered."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine
from concurrent.futures.process import BrokenProcessPool
from contextlib import AsyncExitStack
from typing import Any, NamedTuple, Self

import msgspec
from msgspec.structs import replace
from redis.exceptions import RedisError

from streams.config.settings import Settings
from streams.engine.data_quality import DataQualityIssue, faults
from streams.engine.report import NodeOutline
from streams.events.outputs import Output, Rejection
from streams.events.report import RiskReport
from streams.runtime.coordinator import Resources
from streams.runtime.health import Health, Unavailable
from streams.runtime.inbox import Batch, Inbox
from streams.runtime.metrics import Timings, exposition
from streams.runtime.reload import ConfigFile
from streams.runtime.reports import Chooser, distrust, no_better_than
from streams.runtime.requests import Reply, Request
from streams.runtime.store import Emptied, Store
from streams.runtime.tasks import cancel_and_wait
from streams.runtime.webhook import Webhook
from streams.runtime.workers.side_work import SideWork

Listener = Callable[[Output], None]


class Receipt(msgspec.Struct):
    """What became of some events that were sent."""

    accepted: int
    rejected: list[Rejection]

    @classmethod
    def of(cls, batch: Batch) -> "Receipt":
        return cls(len(batch.entries) - len(batch.rejected), batch.rejected)


class Latest(NamedTuple):
    """The last report, if there is one, every node in outline, and what is wrong with the monitor."""

    report: RiskReport | None
    outline: dict[str, NodeOutline]
    issues: list[DataQualityIssue]


class Service(ABC):
    """A running monitor. Enter it with `async with`. `failure` completes if a vital part has stopped."""

    _store: Store

    def __init__(self, config: ConfigFile, listener: Listener) -> None:
        self.failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        self.watchers = 0  # open streams, which the demo waits for
        self._inbox, self._health = Inbox(), Health()
        side_work, webhook = SideWork(config.settings, self._wake), Webhook()
        self._resources = Resources(config, self._health, side_work, webhook, Timings(), listener)
        self._exits = AsyncExitStack()
        self._tasks: dict[asyncio.Task[None], float] = {}

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as exits:
            await self._start(exits)
            exits.push_async_callback(self._stop_tasks)
            self._spawn(self._resources.config.watch(self._wake))
            self._spawn(self._resources.side_work.serve())
            self._exits = exits.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._exits.aclose()

    @property
    def settings(self) -> Settings:
        return self._resources.config.settings

    @abstractmethod
    async def submit(self, body: bytes) -> Receipt:
        """Returns once the events are stored and checked. Raises `Unavailable` if they may not be."""

    @abstractmethod
    async def handle(self, request: Request) -> Reply:
        """The coordinator's reply. Raises `Unavailable` if there is no coordinator."""

    @abstractmethod
    async def issues(self) -> list[DataQualityIssue]:
        """The issues that `latest` would give, without the cost of the report."""

    async def latest(self, choose: Chooser | None = None) -> Latest:
        """Nodes that are not chosen may be only in the outline. During a fault, nothing reads as well."""
        report, outline, issues = await self._latest(choose)
        if report is not None and (reasons := faults(issues)):
            report = distrust(report, reasons)
            outline = {name: node._replace(status="incomplete") for name, node in outline.items()}
        return Latest(report, outline, issues)

    async def report(
        self, *, by_trade: bool = False, cross_gamma: bool = False, under: str | None = None
    ) -> RiskReport:
        live, _, issues = await self._latest(None if under is None else lambda _: [under])
        if live is None:
            raise Unavailable("; ".join(faults(issues)))
        report = live
        if by_trade or cross_gamma:
            try:
                report = await self._resources.side_work.detailed_report(
                    self.settings.config, self._store, by_trade=by_trade, cross_gamma=cross_gamma, under=under
                )
            except (RedisError, Emptied, TimeoutError, BrokenProcessPool) as error:
                raise Unavailable(
                    f"the detail could not be rebuilt from Redis ({error!r}); try again"
                ) from None
            report = no_better_than(report, live)
        return distrust(replace(report, workflow=msgspec.UNSET), faults(issues))

    async def metrics(self, confine: Callable[[RiskReport], RiskReport]) -> bytes:
        """The Prometheus exposition of what `confine` leaves of the report, and of this process."""
        report, _, issues = await self.latest()
        own = {"ready": not faults(issues), **self._gauges()}
        return await exposition(report and confine(report), own, issues, self._resources.timings)

    @abstractmethod
    async def _start(self, exits: AsyncExitStack) -> None: ...

    @abstractmethod
    async def _latest(self, choose: Chooser | None) -> Latest: ...

    def _warnings(self) -> list[DataQualityIssue]:
        """What needs someone's attention, though the figures can still be trusted."""
        found = {
            "reload": self._resources.config.error,
            "webhook": self._resources.webhook.error,
            "scenarios": self._resources.side_work.scenarios.failure,
        }
        return [DataQualityIssue(subject, reason) for subject, reason in found.items() if reason]

    def _gauges(self) -> dict[str, float]:
        """This process's own series, by their names in `metrics.OWN`."""
        return {
            "backlog_events": self._inbox.size,
            "config_reload_failed": self._resources.config.error is not None,
        }

    def _wake(self) -> None:
        self._inbox.wake()

    def _fail(self, error: BaseException) -> None:
        if not self.failure.done():
            self.failure.set_result(error)

    def _spawn(self, work: Coroutine[Any, Any, None], tidy_seconds: float = 0.2) -> None:
        def ended(task: "asyncio.Task[None]") -> None:
            if not task.cancelled() and (error := task.exception()) is not None:
                self._fail(error)

        task = asyncio.create_task(work)
        task.add_done_callback(ended)
        self._tasks[task] = tidy_seconds

    async def _stop_tasks(self) -> None:
        await asyncio.gather(*(cancel_and_wait([task], seconds) for task, seconds in self._tasks.items()))
