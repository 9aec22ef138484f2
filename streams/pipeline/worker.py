"""The conflating worker: slow work for which only the newest request matters."""

from collections.abc import Callable, Coroutine, Hashable, Mapping
from typing import Any, NamedTuple, Protocol, TypeVar

from pricing.market.market import Market
from streams.config.settings import Settings
from streams.pipeline.workspace import Rows, TableKey, Workspace

_Result = TypeVar("_Result")


class JobFailed(Exception):
    """A job raised, crashed or overran in its side process. The cause is chained."""


class Job(NamedTuple):
    """One piece of work, and who hears of its end. `work` may be pickled, and run in another process."""

    work: Callable[[Workspace, Market], Any]
    settings: Settings
    market: Market
    done: Callable[[Any], None]
    failed: Callable[[JobFailed], None]
    time_limit: float  # seconds
    tables: Mapping[TableKey, Rows] = {}  # what these tables must hold for it
    is_incremental: bool = False  # it builds on the last job's work, so a failure ends the process


class Executor(Protocol):
    """Where jobs run, each on the one workspace that the executor keeps."""

    @property
    def busy_seconds(self) -> float: ...

    def update(self, table: TableKey, changes: Rows) -> None:
        """Change some rows of a table, for the jobs that start after this."""

    def reset(self, table: TableKey, rows: Rows) -> None:
        """Replace all its rows."""

    def schedule(self, drain: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Have `drain` run, now or soon."""

    async def run(self, job: Job) -> Any: ...


class ConflatingWorker:
    """Runs one job at a time. A job that still waits is replaced by a newer one of the same key."""

    def __init__(self, executor: Executor) -> None:
        self.executor = executor
        self._waiting: dict[Hashable, Job] = {}

    def submit(self, key: Hashable, job: Job) -> None:
        self._waiting[key] = job
        self.executor.schedule(self._drain)

    def is_waiting(self, key: Hashable) -> bool:
        return key in self._waiting

    def cancel(self, key: Hashable) -> None:
        self._waiting.pop(key, None)

    async def _drain(self) -> None:
        for key in list(self._waiting):
            if (job := self._waiting.pop(key, None)) is not None:
                for table, rows in job.tables.items():
                    self.executor.reset(table, rows)
                try:
                    outcome = await self.executor.run(job)
                except JobFailed as failure:
                    job.failed(failure)
                else:
                    job.done(outcome)


class InlineExecutor:
    """Runs each job as it is submitted, with no time limit, so that a replay repeats exactly."""

    busy_seconds = 0.0

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self.update, self.reset = workspace.update, workspace.reset

    def schedule(self, drain: Callable[[], Coroutine[Any, Any, None]]) -> None:
        run_now(drain())

    async def run(self, job: Job) -> Any:
        self._workspace.configure(job.settings)
        return job.work(self._workspace, job.market)


def run_now(coroutine: Coroutine[Any, Any, _Result]) -> _Result:
    """The result of a coroutine that never waits. It needs no event loop, and disturbs none."""
    try:
        coroutine.send(None)
    except StopIteration as ended:
        result: _Result = ended.value
        return result
    raise RuntimeError("a step of a replay tried to wait")
