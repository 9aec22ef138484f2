"""A store in format 1 under a real monitor, and a store in a format that is still to come."""

import asyncio
import json

import pytest

from streams.cluster.kafka.archive import _ArchiveReader
from streams.errors import InputError
from streams.runtime.embedded.redis_server import EmbeddedRedis
from streams.runtime.store import FORMAT
from tests.formats.test_released_formats import HERE, stored_in
from tests.streams.runtime.test_durability import command
from tests.support.events import swap
from tests.support.processes import eventually

SAMPLE = HERE / "simulated_1"
CONFIG = (SAMPLE / "config.toml").read_text()


def writes(name):
    """The commands that leave Redis as the release did. The sample's place in its topic is left out."""
    for table, rows in stored_in(SAMPLE).items():
        if table != "position":
            yield "HSET", f"{name}:{table}", *(part for row in rows.items() for part in row)
    yield "HSET", f"{name}:meta", "format", 1, "serial", 12


def assert_whole(live):
    expected = json.loads((SAMPLE / "expected.json").read_text())["nodes"]

    def counts():
        return {name: {"trades": node["trades"]} for name, node in live.get("/risk")[1]["nodes"].items()}

    eventually(lambda: counts() == {name: {"trades": node["trades"]} for name, node in expected.items()}, 60)
    assert len(live.get("/risk")[1]["rejected"]) == len(stored_in(SAMPLE)["rejected"])
    assert len(live.listed("audit")) >= len(stored_in(SAMPLE)["audit"])


def test_a_data_folder_opens_whole_and_is_marked_by_a_write_but_not_by_an_export(start, tmp_path, in_process):
    async def on_the_folder(*commands):
        async with EmbeddedRedis(data) as server, server.store() as store:
            return [await store.call(*each) for each in commands]

    data, marked = tmp_path / "data", ("HGET", "curvewatch:meta", "format")
    asyncio.run(on_the_folder(*writes("curvewatch")))
    (data / "has-state").touch()
    assert in_process("export", "--data", data).returncode == 0
    assert asyncio.run(on_the_folder(marked)) == [b"1"]
    assert_whole(live := start(CONFIG, "--data", data))
    live.send(swap("new", 1))
    assert command(data, *marked) == b"2"


def test_a_clusters_redis_opens_whole_and_is_marked(cluster):
    for each in writes(cluster.name):
        cluster.command(*each)
    assert_whole(cluster.worker(CONFIG))
    assert cluster.command("HGET", f"{cluster.name}:meta", "format") == b"2"


def test_a_state_topic_may_mix_formats_but_not_hold_a_newer_one():
    reader = _ArchiveReader()
    for number in (1, 2):
        reader.add(b"counts/%d" % number, b'{"format":%d,"record":7}' % number, number)
    assert reader.tables() == {"counts": {"1": b"7", "2": b"7"}}
    with pytest.raises(InputError, match=f"in format {FORMAT + 1}, and this curvewatch reads up to {FORMAT}"):
        reader.add(b"counts/3", b'{"format":%d,"record":7}' % (FORMAT + 1), 3)
