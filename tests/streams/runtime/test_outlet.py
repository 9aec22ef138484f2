"""Output that nobody reads, or that cannot be written."""

import json
import os
import resource
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from streams.runtime.outlet import Outlet
from tests.support.events import CURVES, DV01_LIMIT, market, swap
from tests.support.processes import COMMAND, ROOT, Live, eventually, free_port, http

CONFIG = CURVES + DV01_LIMIT
BAD = [
    swap(f"bad {n}", 1, "firm/other", rate=4) for n in range(1500)
]  # more than a pipe holds of their lines


def numbered(count, width):
    return [f"{n}".zfill(width) + "\n" for n in range(count)]


@pytest.mark.parametrize("width", [100, 5000, 70_000])
def test_unread_lines_are_bounded_and_counted_and_a_late_reader_gets_the_newest_whole(width):
    reading, writing = os.pipe()
    outlet, sent = Outlet(writing, "stdout", most_bytes=200_000), numbered(1_000_000 // width, width)
    for line in sent:
        outlet.write(line[:10]), outlet.write(line[10:])
    assert "being dropped" in outlet.warning
    with ThreadPoolExecutor(1) as pool, open(reading) as reader:
        taken = pool.submit(reader.readlines)
        outlet.drain(30)
        os.close(writing)
        got = taken.result()
    assert (len(got) + outlet.dropped, got[-1]) == (len(sent), sent[-1])
    assert got == sorted(set(got) & set(sent))
    assert len(got) * width < 500_000


@pytest.mark.parametrize("width", [100, 5000, 70_000])
def test_a_stop_leaves_no_half_line_in_a_pipe_that_nobody_reads(width):
    reading, writing = os.pipe()
    outlet = Outlet(writing, "stdout")
    for line in numbered(1_000_000 // width, width):
        outlet.write(line)
    assert not outlet.drain(0.1)
    assert os.read(reading, 1 << 20).endswith(b"\n")
    os.close(reading)


def test_a_file_that_runs_out_of_room_keeps_whole_lines_and_takes_more_later(tmp_path):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with (path := tmp_path / "out").open("w") as file:
        outlet = Outlet(file.fileno(), "stdout")
        outlet.write(first := "x" * (1 << 22) + "\n")  # larger than any file that pytest is writing
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(first) + 3, before[1]))
        try:
            outlet.write("too long\n")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
        outlet.write("later\n")
    assert (path.read_text() == first + "later\n", outlet.dropped) == (True, 1)
    assert "File too large" in outlet.warning


class Piped(Live):
    """A monitor whose output and log go into pipes, which only the test reads."""

    log = ""

    def __init__(self, folder, *arguments):
        address, self.headers = f"127.0.0.1:{free_port()}", {}
        self.url = f"http://{address}"
        self.config = folder / "piped.toml"
        self.config.write_text(CONFIG)
        command = [*COMMAND, "run", "-c", self.config, "--listen", address, *arguments]
        self.process = subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self.process:
            self.kill()


@pytest.mark.system
def test_json_that_nobody_reads_holds_nothing_up_and_is_all_there_for_a_reader_at_the_stop(tmp_path):
    with Piped(tmp_path, "--json") as live:
        live.wait_until_ready().send(*market(), *BAD)
        assert live.send(swap("T", 150))["accepted"] == 1
        eventually(lambda: "nothing is reading stdout" in str(live.get("/readyz")[1]["warnings"]))
        live.process.terminate()
        outputs = [json.loads(line) for line in live.process.communicate(timeout=60)[0].splitlines()]
    assert sum(output["type"] == "rejected" for output in outputs) == len(BAD)
    assert ("breach" in [output.get("state") for output in outputs], live.process.returncode) == (True, 0)


@pytest.mark.system
def test_text_and_a_log_that_nobody_reads_hold_up_neither_the_stream_nor_the_stop(tmp_path):
    with Piped(tmp_path) as live:
        live.wait_until_ready()
        with open(f"/proc/{live.process.pid}/fd/2", "wb", 0) as log_pipe:
            os.set_blocking(log_pipe.fileno(), False)
            while log_pipe.write(b"\n"):
                pass
        live.send(*market(), *BAD)
        live.config.write_text("not toml")  # which is logged
        eventually(lambda: "nothing is reading stderr" in str(live.get("/readyz")[1]["warnings"]))
        assert live.send(swap("T", 150))["accepted"] == 1
        assert live.stop() == 0
        assert live.process.stdout.read().endswith(b"\n")


@pytest.mark.parametrize("mode", ["embedded", "worker"])
@pytest.mark.system
def test_a_closed_pipe_is_a_warning_and_a_count(tmp_path, request, mode):
    with Piped(
        tmp_path, "--json", *(request.getfixturevalue("cluster").to_both if mode == "worker" else ())
    ) as live:
        live.process.stdout.close()
        live.wait_until_ready().send(*market(), *BAD[:20])
        eventually(lambda: live.metric("curvewatch_dropped_lines_total", stream="stdout")[0] >= 20)
        status, ready = live.get("/readyz")
        assert (status, "stdout are being dropped (it is closed)" in str(ready["warnings"])) == (200, True)
        assert live.send(swap("T", 150))["accepted"] == 1
        assert live.stop() == 0
        assert b"lines for stdout were dropped in all" in live.process.stderr.read()


@pytest.mark.system
def test_the_demo_outlives_its_readers():
    address = f"127.0.0.1:{free_port()}"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "demo", "--listen", address], cwd=ROOT, **pipes) as demo:
        try:
            demo.stdout.close(), demo.stderr.close()
            eventually(lambda: "being dropped" in str(http(f"http://{address}/readyz")), 60)
        finally:
            demo.terminate()
    assert demo.returncode == 0
