"""A process for work that is too slow for the tick path."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from threadpoolctl import threadpool_limits

_Result = TypeVar("_Result")


class SideProcess:
    """One job at a time. A job that crashes or overruns costs the process, which the next job restarts."""

    def __init__(self, time_limit: float) -> None:
        self._time_limit = time_limit
        self._pool: ProcessPoolExecutor | None = None
        self._pid = 0
        self._turn = asyncio.Lock()

    async def run(self, job: Callable[[], _Result], time_limit: float | None = None) -> _Result:
        """Raises `TimeoutError`, `BrokenProcessPool` or whatever the job does."""
        loop = asyncio.get_running_loop()
        async with self._turn:
            try:
                if self._pool is None:
                    self._pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _settle_in)
                    self._pid = await loop.run_in_executor(self._pool, os.getpid)
                return await asyncio.wait_for(
                    loop.run_in_executor(self._pool, job), time_limit or self._time_limit
                )
            except BrokenProcessPool:
                self._pid = 0
                self.close()
                raise
            except (TimeoutError, asyncio.CancelledError):
                self.close()
                raise

    def close(self) -> None:
        for child in multiprocessing.active_children():
            if child.pid == self._pid:
                child.kill()
        if self._pool is not None:
            # Killed half way through sending a result, it would leave the pool's thread reading for ever,
            # and the monitor unable to exit, unless our own copy of its end of the pipe is closed too.
            self._pool._result_queue._writer.close()  # type: ignore[attr-defined]
            self._pool.shutdown(wait=False, cancel_futures=True)
        self._pool, self._pid = None, 0


def _settle_in() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # the solver may print, and standard output is for results
    os.nice(5)
    threadpool_limits(1)
    threading.Thread(target=_leave_with_parent, daemon=True).start()


def _leave_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(0)
