"""The embedded monitor with a full Redis, and with a full disk, for which a file-size limit stands in."""

import resource

import pytest

from tests.streams.runtime.embedded.test_lost_writes import aof
from tests.streams.runtime.test_durability import command, server_pid
from tests.support.events import CURVES, DV01_LIMIT, market, swap
from tests.support.processes import curvewatch, eventually

CONFIG = CURVES + DV01_LIMIT
MANY = [swap(f"T{n}", 0.01) for n in range(500)]  # so that the state is the largest file


def limit_files(size, *processes):
    for process in processes:
        resource.prlimit(process, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def assert_named(live, *words):
    status, refusal = live.post(swap("refused", 1))
    ready = live.get("/readyz")
    assert (status, ready[0], live.risk()["nodes"]["firm"]["status"]) == (503, 503, "incomplete")
    for told in (refusal, ready[1]["reasons"], live.log):
        assert all(word in str(told) for word in words), told


def assert_recovers(live):
    live.wait_until_ready().send(swap("refused", 1), swap("after", 1))
    risk = live.risk()
    assert (risk["nodes"]["firm"]["status"], risk["rejected"]) == ("ok", [])
    assert risk["nodes"]["firm"]["trades"] == len(MANY) + 2


def test_a_full_redis_is_named_and_the_monitor_goes_on_once_there_is_room(start, tmp_path):
    live = start(CONFIG, "--data", data := tmp_path / "data")
    live.send(*market(), *MANY)
    command(data, "CONFIG", "SET", "maxmemory", 1)
    assert_named(live, "Redis is full", "maxmemory; raise")
    command(data, "CONFIG", "SET", "maxmemory", 0)
    assert_recovers(live)


def test_a_full_disk_is_named_while_running_and_at_a_start_and_nothing_is_lost(start, tmp_path):
    live = start(CONFIG, "--data", data := tmp_path / "data")
    live.send(*market(), *MANY)
    limit_files(aof(data).stat().st_size + 20, live.process.pid, server_pid(data))
    assert_named(live, "is full", "free some space")
    limit_files(resource.RLIM_INFINITY, live.process.pid)
    assert_recovers(live)
    live.stop()

    again = start(CONFIG, "--data", data, ready=False)
    limit_files(aof(data).stat().st_size, again.process.pid)  # long before it has started its server
    eventually(lambda: "is full" in str(again.get("/readyz")) and "is full" in again.log, 60)
    limit_files(resource.RLIM_INFINITY, again.process.pid)
    assert_recovers(again)


@pytest.mark.system
def test_a_first_start_on_a_full_disk_says_so(tmp_path):
    (config := tmp_path / "config.toml").write_text(CONFIG)
    arguments = "-c", config, "--data", tmp_path / "data", "--listen", "127.0.0.1:0"
    ran = curvewatch("run", *arguments, preexec_fn=lambda: limit_files(64, 0))
    assert (ran.returncode, "is full" in ran.stderr, "Traceback" in ran.stderr) == (2, True, False), (
        ran.stderr
    )
