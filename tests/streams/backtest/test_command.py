"""The command as a user runs it, and what it prints and draws."""

import csv
import io
import json
from datetime import date

import pytest

import streams.backtest
from streams.cli.commands.backtest import keys_by_policy
from streams.errors import InputError
from tests.support.backtests import business_days, closes, wander
from tests.support.events import CURVES, DV01_LIMIT, HEDGES, RATES, bond, lines, swap
from tests.support.processes import ROOT


@pytest.fixture
def files(tmp_path):
    history = closes(wander(business_days("2025-02-10", "2025-02-14"), RATES))
    (tmp_path / "events.jsonl").write_bytes(lines([bond("B", 150), *history]))
    (tmp_path / "config.toml").write_text(CURVES + DV01_LIMIT + HEDGES.replace("USD-SOFR.OIS", "UST.PAR"))
    return tmp_path / "events.jsonl", "--config", tmp_path / "config.toml"


def test_the_example_runs_every_policy_on_real_curves_and_draws_them(public_data, tmp_path, in_process):
    ran = in_process(
        "backtest",
        public_data / "treasury/treasury_2023_to_oct.csv",
        ROOT / "examples/simulated_client_flow.jsonl",
        *("--config", "config/backtest.toml", "--from", "2023-01-04", "--to", "2023-01-08"),
        *("--plot", tmp_path / "backtest.svg"),
    )
    assert (ran.returncode, ran.stderr) == (0, "")
    assert "firm/bonds over 3 closes from 2023-01-04 to 2023-01-06, in USD, funded on UST" in ran.stdout
    names = ["none", "duration", "duration-daily", "key-rate", "key-rate-daily", "control"]
    assert [line.split()[0] for line in ran.stdout.splitlines()[5:11]] == names
    picture = (tmp_path / "backtest.svg").read_text()
    assert all(f"<!-- {name} -->" in picture for name in names)


def test_json_is_what_python_gets(files, in_process):
    ran = in_process("backtest", *files, "--policy", "key-rate", "--to", "2025-02-13", "--json")
    found = streams.backtest.run(files[:1], config=files[2], policies=["key-rate"], last=date(2025, 2, 13))
    assert ran.returncode == 0 and json.loads(ran.stdout) == found
    assert found["policies"]["key-rate"]["cost"] > 0


def test_csv_leaves_unknown_pnl_empty_and_says_why(files, in_process):
    with files[0].open("ab") as file:
        file.write(lines([swap("seasoned", 10, start="2024-02-12")]))
    ran = in_process("backtest", *files, "--policy", "none", "--csv")
    rows = list(csv.DictReader(io.StringIO(ran.stdout.lstrip("\ufeff"))))
    assert [(row["date"][-2:], row["pnl"] != "") for row in rows[-2:]] == [("13", True), ("14", False)]
    assert ran.returncode == 1 and "fixing for 2025-02-12 is missing" in ran.stderr


def test_keys_go_to_their_policy():
    given = ["control.risk_aversion=0.5", "control.horizon=1M", "key-rate-daily.objective=min-variance"]
    assert keys_by_policy(given) == {
        "control": {"risk_aversion": 0.5, "horizon": "1M"},
        "key-rate-daily": {"objective": "min-variance"},
    }
    for text in ("risk_aversion=0.5", "every=5", "delta.every"):
        with pytest.raises(InputError, match=r"POLICY\.KEY=VALUE"):
            keys_by_policy([text])
