"""A side process that crashes, overruns, or is stopped at the worst moment."""

import asyncio
import os
import signal
import subprocess
import sys
import time
from concurrent.futures.process import BrokenProcessPool
from functools import partial

import pytest

from streams.runtime.workers.process import SideProcess
from tests.support.processes import ROOT

pytestmark = pytest.mark.system

SCRIPT = """
import asyncio, gc, os, pathlib, struct, sys, time
from functools import partial
from pebble.pool.channel import WorkerChannel
from streams.runtime.workers.process import SideProcess

def send_half_a_result(sent):
    (results,) = (held for held in gc.get_objects() if isinstance(held, WorkerChannel))
    os.write(results.writer.fileno(), struct.pack("!i", 10**6) + bytes(100))
    sent.touch()
    time.sleep(60)

async def main(sent):
    job = asyncio.create_task(SideProcess().run(partial(send_half_a_result, sent), 60))
    while not sent.exists():
        await asyncio.sleep(0.02)
    job.cancel()
    await asyncio.wait([job])

if __name__ == "__main__":
    asyncio.run(main(pathlib.Path(sys.argv[1])))
"""


def test_the_monitor_exits_though_a_result_was_half_sent(tmp_path):
    (script := tmp_path / "stop.py").write_text(SCRIPT)
    command = [sys.executable, script, tmp_path / "sent"]
    assert subprocess.run(command, env={"PYTHONPATH": str(ROOT)}, timeout=30).returncode == 0


class EndsWhenUnpickled:
    """The process dies before it has taken the job, as when a large one runs it out of memory."""

    def __reduce__(self):
        return os._exit, (1,)


@pytest.mark.parametrize(
    ("job", "error"),
    [
        (partial(os._exit, 1), BrokenProcessPool),
        (EndsWhenUnpickled(), BrokenProcessPool),
        (partial(time.sleep, 600), TimeoutError),
    ],
)
def test_a_job_that_crashes_or_overruns_does_not_stop_the_next(job, error):
    async def run_both():
        process = SideProcess()
        try:
            with pytest.raises(error):
                await process.run(job, 1)
            return await process.run(int, 60)
        finally:
            process.close()

    assert asyncio.run(run_both()) == 0


def test_a_process_that_is_stuck_before_it_takes_a_job_times_out_and_is_replaced(monkeypatch):
    async def run():
        process = SideProcess()
        try:
            os.kill(stuck := await process.run(os.getpid, 60), signal.SIGSTOP)
            with monkeypatch.context() as patch, pytest.raises(TimeoutError):
                patch.setattr("streams.runtime.workers.process._START_SECONDS", 0.2)
                await process.run(int, 0.2)
            assert await process.run(os.getpid, 60) != stuck
        finally:
            process.close()

    asyncio.run(run())
