"""A process for work that is too slow for the tick path."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from pebble import ProcessExpired, ProcessPool
from threadpoolctl import threadpool_limits

_Result = TypeVar("_Result")

_START_SECONDS = 20  # pebble times a job only from when the process takes it, which a stuck one never does


class SideProcess:
    """Runs one job at a time. A crash or an overrun costs the process, and the next job starts another."""

    def __init__(self) -> None:
        self._pool: ProcessPool | None = None

    @property
    def is_running(self) -> bool:
        return self._pool is not None and self._pool.active

    async def run(self, job: Callable[[], _Result], time_limit: float) -> _Result:
        """The job's result. Raises `TimeoutError`, `BrokenProcessPool` or whatever the job does."""
        if self._pool is None:
            self._pool = ProcessPool(1, initializer=_settle_in, context=multiprocessing.get_context("spawn"))
        try:
            if not self._pool.active:
                raise BrokenProcessPool("the side process has died")
            async with asyncio.timeout(time_limit + _START_SECONDS):
                return await asyncio.wrap_future(self._pool.schedule(job, timeout=time_limit))
        except ProcessExpired as error:
            self.close()
            raise BrokenProcessPool(f"the side process ended with status {error.exitcode}") from None
        except (BrokenProcessPool, TimeoutError, asyncio.CancelledError):
            self.close()
            raise

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.stop()  # type: ignore[no-untyped-call]
            threading.Thread(target=pool.join).start()  # which ends the process, but would hold up a tick


def _settle_in() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a handler would wait for the solver to return
    os.dup2(2, 1)  # the solver may print, and standard output is for results
    os.nice(5)
    threadpool_limits(1)
    threading.Thread(target=_leave_with_parent, daemon=True).start()


def _leave_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(0)
