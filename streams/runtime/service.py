"""What the live monitor offers to the HTTP interface, wherever its stages run."""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures.process import BrokenProcessPool
from contextlib import AsyncExitStack
from datetime import UTC, datetime
from functools import partial
from typing import Any, Self

import msgspec
from redis.exceptions import RedisError

from streams.engine.report import Report
from streams.events.outputs import Output, Rejection
from streams.runtime.health import Health, Unavailable, distrust
from streams.runtime.inbox import Batch, Inbox
from streams.runtime.metrics import Timings
from streams.runtime.reload import ConfigFile
from streams.runtime.requests import Outcome, Request
from streams.runtime.result import Chooser
from streams.runtime.store import Emptied, Store
from streams.runtime.tasks import cancel_and_wait
from streams.runtime.webhook import Webhook
from streams.runtime.workers.hedge_desk import HedgeDesk
from streams.runtime.workers.jobs import detailed_report
from streams.runtime.workers.process import SideProcess
from streams.runtime.workers.scenario_desk import ScenarioDesk
from streams.runtime.workers.tree_desk import TreeDesk

Listener = Callable[[Output], None]

_DETAIL_TIME_LIMIT_SECONDS = 300


class Receipt(msgspec.Struct):
    accepted: int
    rejected: list[Rejection]

    @classmethod
    def of(cls, batch: Batch) -> "Receipt":
        return cls(len(batch.entries) - len(batch.rejected), batch.rejected)


class Service:
    """Enter it with `async with`. `failure` completes if a part that must keep running has stopped."""

    store: Store

    def __init__(self, config: ConfigFile, listener: Listener) -> None:
        self.config = config
        self.listener = listener
        self.inbox = Inbox()
        self.hedges = HedgeDesk(self.wake)
        self.trees = TreeDesk(config.settings.config, self.wake)
        self.scenarios = ScenarioDesk(config.settings, self.wake)
        self.webhook = Webhook.from_environment()
        self._exits = AsyncExitStack()
        self.health = Health()
        self.timings = Timings()
        self.failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        self._tasks: dict[asyncio.Task[None], float] = {}
        self.watchers = 0  # open streams
        self.busy: str | None = None  # a step that is known to be long
        self._details = SideProcess(_DETAIL_TIME_LIMIT_SECONDS)

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as exits:
            await self.start(exits)
            exits.push_async_callback(self._stop_tasks)
            self.spawn(self.config.watch(self.wake))
            self.spawn(self.hedges.run(warm_up=bool(self.config.settings.config.hedges)))
            self.spawn(self.trees.run())
            self.spawn(self.scenarios.run())
            self._exits = exits.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._exits.aclose()

    async def start(self, exits: AsyncExitStack) -> None:
        raise NotImplementedError

    def wake(self) -> None:
        self.inbox.wake()

    def troubles(self) -> dict[str, str]:
        """What needs someone's attention, though the results can still be trusted. By subject."""
        found = {
            "reload": self.config.fault,
            "webhook": self.webhook.fault,
            "scenarios": self.scenarios.failure,
        }
        return {subject: reason for subject, reason in found.items() if reason}

    def failing(self) -> set[str]:
        """The parts that are, by their names in `metrics.PARTS`."""
        return set(self.health.faults) | (self.troubles().keys() & {"webhook", "scenarios"})

    def gauges(self) -> dict[str, float]:
        """This process's own series, by their names in `metrics.OWN`."""
        return {"backlog_events": self.inbox.size, "config_reload_failed": self.config.fault is not None}

    async def submit(self, body: bytes) -> Receipt:
        """Returns once the events are stored and checked. Raises `Unavailable` if they may not be."""
        raise NotImplementedError

    async def ask(self, ask: Request) -> Outcome:
        """Raises `Unavailable` if there is no coordinator to answer."""
        raise NotImplementedError

    async def faults(self) -> list[str]:
        """Those that `latest` would give, without the cost of the result."""
        raise NotImplementedError

    async def latest(self, choose: Chooser | None = None) -> tuple[Report | None, list[str]]:
        """The last result, if there is one, and the faults for which it cannot be trusted.

        Nodes that are not chosen may have only `status` and `dv01`.
        """
        raise NotImplementedError

    async def report(
        self, *, by_trade: bool = False, cross_gamma: bool = False, under: str | None = None
    ) -> Report:
        document, faults = await self.latest(None if under is None else lambda _: [under])
        if document is None:
            raise Unavailable("; ".join(faults))
        if by_trade or cross_gamma:
            live = document["nodes"]
            try:
                job = partial(detailed_report, self.config.settings.config, self.store, datetime.now(UTC))
                document = await self._details.run(
                    partial(job, by_trade=by_trade, cross_gamma=cross_gamma, under=under)
                )
            except (RedisError, Emptied, TimeoutError, BrokenProcessPool) as error:
                raise Unavailable(
                    f"the detail could not be rebuilt from Redis ({error!r}); try again"
                ) from None
            for name, node in document["nodes"].items():  # the record alone cannot show that events wait
                if node["status"] == "ok" and live.get(name, node)["status"] != "ok":
                    node |= {"status": "stale", "reasons": live[name]["reasons"]}
        return distrust({key: value for key, value in document.items() if key != "workflow"}, faults)

    def fail(self, error: BaseException) -> None:
        if not self.failure.done():
            self.failure.set_result(error)

    def spawn(self, work: Coroutine[Any, Any, None], tidy_seconds: float = 0.2) -> None:
        def ended(task: "asyncio.Task[None]") -> None:
            if not task.cancelled() and (error := task.exception()) is not None:
                self.fail(error)

        task = asyncio.create_task(work)
        task.add_done_callback(ended)
        self._tasks[task] = tidy_seconds

    async def _stop_tasks(self) -> None:
        await asyncio.gather(*(cancel_and_wait([task], seconds) for task, seconds in self._tasks.items()))
        self._details.close()
