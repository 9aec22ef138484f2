"""A side process that is stopped at the worst moment."""

import subprocess
import sys

import pytest

from tests.support.processes import ROOT

pytestmark = pytest.mark.system

SCRIPT = """
import asyncio, gc, os, pathlib, struct, sys, time
from functools import partial
from multiprocessing.queues import SimpleQueue
from streams.runtime.workers.process import SideProcess

def send_half_a_result(sent):
    (results,) = (held for held in gc.get_objects() if isinstance(held, SimpleQueue))
    os.write(results._writer.fileno(), struct.pack("!i", 10**6) + bytes(100))
    sent.touch()
    time.sleep(60)

async def main(sent):
    job = asyncio.create_task(SideProcess(60).run(partial(send_half_a_result, sent)))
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
