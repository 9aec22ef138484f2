import csv
import json
import os
import pty
import subprocess
from datetime import date, datetime

import msgspec
import pytest
from pytest import approx

import streams
from pricing import Bond, Swap
from tests.support import quantlib
from tests.support.events import CURVES, DV01_LIMIT, HEDGES, bond, limit, lines, market, swap
from tests.support.processes import COMMAND, ROOT, curvewatch


@pytest.fixture
def files(tmp_path):
    def write(events, config=CURVES + DV01_LIMIT + HEDGES):
        (tmp_path / "events.jsonl").write_bytes(lines(events))
        (tmp_path / "config.toml").write_text(config)
        return tmp_path / "events.jsonl", "--config", tmp_path / "config.toml"

    return write


@pytest.mark.system
def test_help_loads_none_of_the_slow_libraries():
    env = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    ran = curvewatch("--help", env=env)
    loaded = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert (ran.returncode, "replay" in ran.stdout) == (0, True)
    assert loaded & {"typer", "numpy", "scipy", "faust"} == {"typer"}


def test_a_limit_on_a_node_with_no_trades_is_pointed_out(files, in_process):
    given = files([*market(), swap("T", 1)], CURVES + DV01_LIMIT + limit("typo", "dv01", 1, node="firm/uds"))
    assert json.loads(in_process("risk", *given, "--json").stdout)["empty"] == ["firm/uds"]
    assert "firm/uds: it has limits but no trades" in in_process("risk", *given).stdout


def test_exit_status_tells_whole_from_partial_from_failed(files, in_process):
    assert in_process("risk", *files([*market(), swap("T", 500)])).returncode == 0
    for command in (["risk"], ["replay"], ["hedge", "--node", "firm/usd"]):
        partial = in_process(*command, *files([*market(), swap("T", 1, rate=4)]))
        assert partial.returncode == 1
        assert "events.jsonl line 9: rate 4 would be 400%" in partial.stdout + partial.stderr
    assert in_process("risk", *files([swap("T", 1)])).returncode == 1
    failed = in_process("risk", "missing.jsonl", *files([])[1:])
    assert (failed.returncode, failed.stdout) == (2, "")
    assert failed.stderr == "curvewatch: missing.jsonl: No such file or directory; check the path\n"
    assert "add a [[hedges]] entry" in in_process("hedge", *files([]), "--node", "nowhere").stderr


@pytest.mark.system
def test_replay_gives_the_same_output_every_time():
    arguments = "replay", "examples/simulated_day.jsonl", "-c", "config/swaps.toml", "--json"
    first, second = (curvewatch(*arguments, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12")
    assert first.stdout == second.stdout
    assert [json.loads(line)["type"] for line in first.stdout.splitlines()].count("proposal") == 3


def test_risk_remembers_hysteresis_as_replay_does_even_from_a_pipe(files, in_process):
    events = [*market(), swap("T", 130), swap("T", 121, version=2)]
    _, *config = files(events)
    pipe, writer = os.pipe()
    os.write(writer, lines(events))
    os.close(writer)
    (row,) = json.loads(in_process("risk", f"/dev/fd/{pipe}", *config, "--json").stdout)["limits"]
    os.close(pipe)
    assert (0.98 < row["utilisation"] < 1, row["state"]) == (True, "breach")


def test_users_text_stays_text_in_tables(files, in_process):
    shown = in_process("risk", *files([*market(), swap("a\x1b[2Jb", 1, "[red]:smile:")]), "--by-trade").stdout
    assert "[red]:smile:" in shown
    assert "a\\x1b[2Jb" in shown


@pytest.mark.system
def test_long_input_shows_a_progress_bar_on_a_terminal_and_keeps_it_out_of_the_results(files):
    screen, terminal = pty.openpty()
    arguments = map(str, files([*market(), *(swap(f"T{n}", 0.01) for n in range(1000))]))
    with subprocess.Popen(
        [*COMMAND, "risk", *arguments, "--json"],
        cwd=ROOT,
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
    ) as process:
        results = process.stdout.read()
    assert b"reading" in os.read(screen, 1 << 16)
    assert json.loads(results)["nodes"]["firm"]["trades"] == 1000
    os.close(screen), os.close(terminal)


def test_python_callers_get_what_the_command_prints(files, in_process):
    events, _, config = arguments = files([*market(), swap("T", 150), bond("B", 5)])
    printed = json.loads(in_process("risk", *arguments, "--json", "--by-trade").stdout)
    assert streams.risk([events], config=config, by_trade=True) == printed
    assert [output["type"] for output in streams.replay([events], config=config)] == ["alert", "proposal"]


@pytest.mark.system  # it starts nothing, but is too long for the quick tier
def test_the_treasurys_own_history_replays_from_start_to_end(public_data, in_process):
    history = public_data / "treasury/treasury_1990-2022Q1.csv"
    inputs = ROOT / "examples/simulated_bonds.jsonl", history
    replayed = in_process("replay", *inputs, "--config", "config/treasuries.toml", "--json")
    assert (replayed.returncode, replayed.stderr) == (0, "")
    outputs = [json.loads(line) for line in replayed.stdout.splitlines()]
    assert {output["state"] for output in outputs if output["type"] == "alert"} == {"ok", "warning", "breach"}
    proposals = [output for output in outputs if output["type"] == "proposal"]
    assert all(proposal["within_limits"] for proposal in proposals)
    assert (proposals[0]["date"][:4], proposals[-1]["date"][:4]) == ("1998", "2022")

    # One day when the 30-year was not published, against QuantLib.
    today = date(2004, 6, 1)
    risk = streams.risk(inputs, config=ROOT / "config/treasuries.toml", date=today, by_trade=True)
    with history.open() as file:
        row = next(row for row in csv.DictReader(file) if row.pop("Date") == "06/01/2004")
    quotes = {
        f"UST.PAR.{name.replace(' ', '')[:-1]}": float(cell) / 100 for name, cell in row.items() if cell
    }
    held = Bond("UST", 2e7, 0.05125, date(2002, 2, 15), date(2032, 2, 15))
    expected = quantlib.Reference(today, quotes).legs_pv([quantlib.bond(held).cashflows()]) * held.face / 100
    assert "UST.PAR.30Y" in risk["absent"]
    assert risk["trades"]["B2002-30Y"]["pv"] == approx(expected, abs=0.01 * 20)


def test_seasoned_swaps_are_valued_from_the_published_sofr_fixings(public_data, in_process):
    published, swaps = public_data / "fixings/fred_SOFR.csv", ROOT / "examples/simulated_seasoned_swaps.jsonl"
    ran = in_process(
        "risk",
        "examples/simulated_day.jsonl",
        swaps,
        published,
        "-c",
        "config/swaps.toml",
        "--by-trade",
        "--json",
    )
    risk = json.loads(ran.stdout)
    assert (ran.returncode, risk["nodes"]["firm"]["status"]) == (0, "ok")
    with published.open() as file:
        rows = [row for row in csv.DictReader(file) if row["SOFR"] != "."]
    fixings = {datetime.fromisoformat(row["DATE"]).date(): float(row["SOFR"]) / 100 for row in rows}
    quotes = {name: quote["value"] for name, quote in risk["curves"]["USD-SOFR"]["quotes"].items()}
    reference = quantlib.Reference(date(2024, 8, 30), quotes, fixings)
    for event in map(json.loads, swaps.read_text().splitlines()):
        terms = msgspec.convert(event["instrument"], Swap)
        assert risk["trades"][event["id"]]["pv"] == approx(
            reference.swap(terms).NPV(), abs=1e-8 * terms.notional
        )
