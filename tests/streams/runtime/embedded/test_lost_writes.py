"""A data folder that no longer holds all that was acknowledged, and one whose last write is merely torn."""

import asyncio
import json
import os
import shutil
import signal

import pytest

from streams.runtime.embedded.redis_server import EmbeddedRedis
from streams.runtime.store import Superseded
from tests.streams.runtime.test_durability import server_pid
from tests.support.events import CURVES, DV01_LIMIT, market, swap
from tests.support.processes import eventually

CONFIG = CURVES + DV01_LIMIT
TRADES = [swap(f"T{n}", 15) for n in range(10)]  # six are within the limit, and ten are in breach


def aof(data):
    (newest,) = (data / "appendonlydir").glob("*.incr.aof")
    return newest


def book_ten(live, data):
    """Gives the size of the file after six."""
    live.send(*market(), *TRADES[:6])
    size = aof(data).stat().st_size
    for trade in TRADES[6:]:
        live.send(trade)
    return size


@pytest.fixture(scope="module")
def original(start_for_module, tmp_path_factory):
    """A folder, whose monitor goes on running, and the size of its file after six trades."""
    data = tmp_path_factory.mktemp("original") / "data"
    return data, book_ten(start_for_module(CONFIG, "--data", data), data)


@pytest.fixture
def data(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "data")


def assert_loss_is_shown(live):
    risk = live.risk()
    (lost,) = (rejection for rejection in risk["rejected"] if rejection["open"])
    assert (
        "lost writes that were acknowledged" in lost["reason"] and "send the trades again" in lost["reason"]
    )
    assert {node["status"] for node in risk["nodes"].values()} == {"incomplete"}
    assert (risk["nodes"]["firm"]["trades"], risk["limits"][0]["state"]) == (6, "unknown")
    return lost


def test_a_file_cut_in_mid_command_holds_every_book_through_restarts_until_dismissed(start, data, original):
    whole = aof(data).read_bytes()
    os.truncate(aof(data), original[1] + 40)
    first = start(CONFIG, "--data", data)
    assert_loss_is_shown(first)
    assert "lost writes" in first.log
    first.kill()

    live = start(CONFIG, "--data", data)
    lost = assert_loss_is_shown(live)
    live.send(*TRADES)
    assert live.dismiss(lost["id"]) == 200
    node = live.risk()["nodes"]["firm"]
    assert (node["status"], node["trades"], live.risk()["limits"][0]["state"]) == ("ok", 10, "breach")
    live.stop()

    # The first file has more writes than this one, but not those made since.
    aof(data).write_bytes(whole)
    assert start(CONFIG, "--data", data).risk()["nodes"]["firm"]["status"] == "incomplete"


def test_damage_in_the_middle_is_cut_off_kept_and_shown_as_a_loss(start, data, original):
    whole = aof(data).read_bytes()
    aof(data).write_bytes(damaged := whole[: original[1]] + bytes(50) + whole[original[1] + 50 :])
    assert_loss_is_shown(start(CONFIG, "--data", data))
    assert [kept.read_bytes() for kept in data.glob("damaged-*")] == [damaged]


@pytest.mark.parametrize("zeros", [0, 4096], ids=["kill -9", "power cut"])
def test_a_torn_write_that_was_never_acknowledged_is_no_loss(start, data, original, zeros):
    whole = aof(data).read_bytes()
    aof(data).write_bytes(whole + whole[original[1] :][:150] + bytes(zeros))
    if zeros:
        (data / "has-state").write_text("1".zfill(20))  # it is not synced, so it may be behind
    risk = start(CONFIG, "--data", data).risk()
    assert (risk["nodes"]["firm"]["status"], risk["nodes"]["firm"]["trades"], risk["rejected"]) == (
        "ok",
        10,
        [],
    )


def test_an_export_of_an_older_file_says_so_and_is_incomplete_wherever_it_goes(data, original, in_process):
    assert in_process("export", "--data", data).returncode == 0
    os.truncate(aof(data), original[1])
    exported = in_process("export", "--data", data)
    assert (exported.returncode, "lost writes" in exported.stderr) == (1, True)
    (data / "export.jsonl").write_text(exported.stdout)
    (data / "config.toml").write_text(CONFIG)
    risk = json.loads(in_process("risk", data / "export.jsonl", "-c", data / "config.toml", "--json").stdout)
    assert (risk["nodes"]["firm"]["trades"], risk["limits"][0]["state"]) == (6, "unknown")
    assert {node["status"] for node in risk["nodes"].values()} == {"incomplete"}


def test_a_server_that_comes_back_with_less_under_a_running_monitor_is_noticed(start, tmp_path):
    live = start(CONFIG, "--data", data := tmp_path / "data")
    size, server = book_ten(live, data), server_pid(data)
    os.kill(server, signal.SIGSTOP)
    os.truncate(aof(data), size)
    os.kill(server, signal.SIGKILL)
    eventually(lambda: (live.get("/risk")[1] or {}).get("rejected"))
    assert_loss_is_shown(live.wait_until_ready())


@pytest.mark.system
def test_a_step_with_nothing_to_write_does_not_paper_over_one_lost_write():
    async def lose_one():
        async with EmbeddedRedis(None) as server, server.store() as store:
            await store.create()
            writer = await store.claim()
            await writer.commit(store.commands([("trades", "A", b"{}")]))
            await store.call("HINCRBY", store.key("meta"), "serial", -1)
            await writer.commit([])

    with pytest.raises(Superseded):
        asyncio.run(lose_one())
