"""The tutorial, followed from top to bottom as a reader would."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.support.processes import ROOT, eventually, free_port, http

pytestmark = pytest.mark.system

PAGE = (ROOT / "docs/guides/tutorial.md").read_text()
# A block of CSV or TOML goes to the file that the line before it names. Text is part of the last output.
BLOCKS = re.findall(r"([^\n]*)\n\n```(\w+)\n(.*?)```", PAGE, re.S)


def words(text):
    return [line.split() for line in re.sub(r"\b[0-9a-f]{16}\b", "ID", text).splitlines() if line.strip()]


def test_the_tutorial_goes_from_the_demo_to_a_breach_and_its_hedge(tmp_path):
    address, shown, compared = f"127.0.0.1:{free_port()}", "", 0
    env = os.environ | {"PYTHONPATH": str(ROOT), "CURVEWATCH_URL": f"http://{address}", "COLUMNS": "160"}
    define = f'curvewatch() {{ exec {shlex.quote(sys.executable)} -m streams "$@"; }}; '

    def run(command):
        line = define + command.replace("127.0.0.1:8080", address)
        done = subprocess.run(["sh", "-c", line], cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == (" check " in command), (command, done.stderr)  # that check says no
        return done.stdout + done.stderr

    with ExitStack() as running:
        for before, language, block in BLOCKS:
            if language in ("csv", "toml"):
                with (tmp_path / re.findall(r"`(\w+\.(?:csv|toml))`", before)[-1]).open("a") as file:
                    file.write(block if language == "csv" else f"\n{block}")
            elif language == "text":
                assert [line for line in words(block) if line not in words(shown)] == [], shown
                compared += 1
            elif block.startswith("make demo"):
                assert "Open the console" in run("curvewatch demo --listen 127.0.0.1:0 --seconds 1")
            elif block.startswith("curvewatch run"):
                line = f"{define}{block.strip()} --listen {address}"
                monitor = running.enter_context(subprocess.Popen(["sh", "-c", line], cwd=tmp_path, env=env))
                running.callback(monitor.terminate)
                eventually(lambda: http(f"http://{address}/readyz")[0] == 200, 60)
            elif block.startswith("curvewatch"):
                if "proposal list" in block:
                    eventually(lambda: http(f"http://{address}/proposals")[1]["proposals"], 60)
                shown = "".join(map(run, block.splitlines()))
        risk = http(f"http://{address}/risk")[1]
    assert compared == PAGE.count("```text")
    assert {row["state"] for row in risk["limits"]} == {"ok"}
