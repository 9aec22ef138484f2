import gc
import multiprocessing.process
import os
import shutil
import socket
import subprocess
import sys
import warnings
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from pricing import loops
from streams.cli.main import main
from streams.runtime import logs
from tests.support.processes import ROOT, Live
from tests.support.servers import Cluster

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")

# At Python's own thresholds, a tenth of the tests' time goes in walking the libraries' objects.
gc.set_threshold(50_000, 20, 20)


@pytest.fixture(scope="session")
def public_data():
    """The folder of public market data, which the project does not carry."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("CURVEWATCH_TEST_DATA", default))
    if not folder.is_dir():
        _missing(
            "public market data is absent; point CURVEWATCH_TEST_DATA at it (see docs/development/testing.md)"
        )
    return folder


@pytest.fixture
def in_process(capfd):
    """Runs a command as `processes.curvewatch` does, less the second of imports and the log."""

    def run(*arguments, env=None, cwd=ROOT):
        capfd.readouterr()
        out = os.dup(1)  # a command takes standard output for itself
        try:
            with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
                for printed in (RuntimeWarning, UserWarning):  # pytest would keep them off stderr
                    warnings.simplefilter("error", printed)
                patch.chdir(cwd)
                patch.setattr(sys, "argv", ["curvewatch", *map(str, arguments)])
                patch.setattr(logs, "configure", lambda _: None)
                for name, value in (env or {}).items():
                    patch.setenv(name, value)
                with pytest.raises(SystemExit) as ended:
                    main()
        finally:
            os.dup2(out, 1)
            os.close(out)
        return subprocess.CompletedProcess(arguments, ended.value.code, *capfd.readouterr())

    return run


@pytest.fixture
def start(tmp_path):
    """Starts live monitors, and stops them after the test."""
    yield from _monitors(tmp_path)


@pytest.fixture(scope="module")
def start_for_module(tmp_path_factory):
    """Starts live monitors that the tests of one module share."""
    yield from _monitors(tmp_path_factory.mktemp("monitors"))


def _monitors(folder):
    started = []

    def start_one(config, *arguments, ready=True, **options):
        started.append(Live(folder, config, *arguments, **options))
        return started[-1].wait_until_ready() if ready else started[-1]

    yield start_one
    for live in started:
        live.kill()


@pytest.fixture(scope="session")
def tool():
    """The path of a program that the tests need but the product does not."""

    def find(name):
        return shutil.which(name) or _missing(f"{name} is not installed (see docs/development/testing.md)")

    return find


def _missing(reason):
    pytest.fail(reason) if os.environ.get("CI") == "true" else pytest.skip(reason)


@pytest.fixture
def cluster(tmp_path, tool):
    with closing(Cluster(tmp_path, tool("redis-server"))) as made:
        yield made


@pytest.fixture
def compiled_loops():
    if loops.compiled is None:
        _missing("the compiled loops were not built; install a C compiler, and curvewatch again")


@pytest.fixture(params=["compiled", "numpy"])
def either_loops(request, monkeypatch):
    if request.param == "compiled":
        request.getfixturevalue("compiled_loops")
    else:
        monkeypatch.setattr(loops, "compiled", None)


SYSTEM_FIXTURES = {"start", "start_for_module", "cluster", "tool"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if not SYSTEM_FIXTURES.isdisjoint(item.fixturenames):
            item.add_marker("system")


def pytest_collection_finish():
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Keeps `make quick` honest: a test outside the `system` tier may start no process and no server."""
    popen = subprocess.Popen.__init__

    def refuse(*_, **__):
        pytest.fail("this test starts a process or a server; use `in_process`, or mark it `system`")

    def only_fonts(process, args, *rest, **options):
        """Matplotlib lists the fonts when it is first used on a machine."""
        is_font_list = isinstance(args, list) and args[0] == "fc-list"
        (popen if is_font_list else refuse)(process, args, *rest, **options)

    with pytest.MonkeyPatch.context() as patch:
        if item.get_closest_marker("system") is None:
            patch.setattr(subprocess.Popen, "__init__", only_fonts)
            patch.setattr(multiprocessing.process.BaseProcess, "start", refuse)
            patch.setattr(socket.socket, "listen", refuse)
        return (yield)
