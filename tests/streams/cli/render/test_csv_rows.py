"""Results as CSV."""

import csv
import io

import pytest
from msgspec.structs import replace

from pricing.scenarios.explain import PARTS
from streams.cli.render.csv_rows import blotter_rows, replay_rows
from streams.cli.render.risk import risk_rows
from streams.events.decoding import decode_each
from streams.events.outputs import as_json
from streams.events.report import PnlReport
from streams.files.layout import Options
from streams.files.merge import read_files
from streams.files.safe_csv import csv_lines
from streams.files.source import Source
from tests.support.events import CURVES, DV01_LIMIT, HEDGES, Session, bond, line, lines, market, swap, trade
from tests.support.processes import ROOT


def records(rows):
    return list(csv.DictReader(io.StringIO("".join(csv_lines(rows)))))


def only(rows, **wanted):
    (found,) = (row for row in rows if wanted.items() <= row.items())
    return found


def test_every_number_of_a_node_limit_and_trade_has_a_row():
    session = Session()
    session.send(*market(), swap("T", 50))
    report = session.replay.report(by_trade=True)
    pnl = PnlReport("2025-02-07", None, **dict.fromkeys(PARTS, 1.5), delta_by_quote={"Q": -2.0})
    report.nodes["firm/usd"] = replace(report.nodes["firm/usd"], es=None, pnl=pnl)
    rows, document = records(risk_rows(report)), as_json(report)
    node = document["nodes"]["firm/usd"]
    ours = {
        (r["measure"], r["bucket"]): r["value"]
        for r in rows
        if (r["type"], r["node"]) == ("node", "firm/usd")
    }
    assert [float(ours["delta", quote]) for quote in node["delta"]] == list(node["delta"].values())
    assert (ours["es", ""], ours["pnl", "carry"], ours["pnl", "delta_by_quote/Q"]) == ("", "1.5", "-2.0")
    limit = only(rows, type="limit")
    assert (limit["status"], float(limit["max"]), limit["partial_value"]) == ("ok", 1e5, "")
    assert float(only(rows, type="trade", measure="dv01")["value"]) == pytest.approx(float(limit["value"]))


def test_an_incomplete_nodes_sums_are_not_values_even_in_a_breach():
    session = Session()
    session.send(*market(), swap("T", 200), swap("bad", 1, rate=4.0), swap("old", 1, start="2020-02-12"))
    rows = records(risk_rows(session.replay.report(by_trade=True)))
    assert {row["value"] for row in rows if row["type"] != "trade"} == {""}
    limit = only(rows, type="limit", status="breach")
    assert (
        limit["partial_value"]
        == only(rows, type="node", node="firm/usd", measure="dv01")["partial_value"]
        != ""
    )
    unpriced = only(rows, id="old", measure="pv")
    assert (unpriced["status"], unpriced["value"], "fixing" in unpriced["note"]) == ("unpriced", "", True)
    assert "400%" in only(rows, type="rejected", id="bad", node="firm/usd/swaps")["note"]


def test_a_replay_has_a_row_for_each_output_and_runs_no_formula():
    given = [*market(), swap("T", 200), swap("=1+1", 1, "@cmd", rate=4.0)]
    replay = Session(CURVES + DV01_LIMIT + HEDGES).replay
    rows = records(replay_rows(replay.run(decode_each(map(line, given), "-x"))))
    assert only(rows, type="alert", kind="limit")["state"] == "breach"
    assert only(rows, type="proposal")["note"].startswith("pay ")
    rejected = only(rows, type="rejected")
    assert (rejected["node"], rejected["note"][:8]) == ("'@cmd", "'-x line")
    assert only(records(risk_rows(replay.report())), type="rejected")["id"] == "'=1+1"


def test_every_kind_of_hedge_reads_back_from_its_blotter():
    note = bond("B", -5)["instrument"]
    future = {"kind": "stir_future", "contract": "SR3", "month": "2025-06", "lots": -3, "price": 95.875}
    option = {"position": "long", "type": "put", "expiry": "2025-06-13"}
    others = [
        note,
        future,
        option | {"kind": "bond_option", "strike": 98.123456, "bond": note | {"face": 1e6}},
        option | {"kind": "future_option", "future": future | {"lots": 2}},
        {"kind": "callable_bond", "bond": note, "calls": [{"date": "2028-08-15", "price": 100.5}]},
        swap("S", 1, rate=-0.00005, end_of_month=True)["instrument"],
    ]
    given = (ROOT / "examples/simulated_mixed_book.jsonl").read_bytes().splitlines()
    given += (line(trade(f"H{n}", held)) for n, held in enumerate(others))
    trades = [entry.item for entry in decode_each(given, "")]
    blotter = Source("h.csv", "".join(csv_lines(blotter_rows(trades))).encode())
    read = [entry.item for entry in read_files([blotter], Options())]
    assert [getattr(item, "instrument", item) for item in read] == [each.instrument for each in trades]


def test_a_proposals_csv_books_as_it_stands(tmp_path, in_process):
    (config := tmp_path / "c.toml").write_text(CURVES + DV01_LIMIT + HEDGES)
    (book := tmp_path / "book.jsonl").write_bytes(lines([*market(), swap("T", 200)]))
    proposed = in_process("hedge", book, "-c", config, "--node", "firm/usd", "--csv")
    assert proposed.stdout.startswith('\ufeff"id","version","book","kind"')
    (blotter := tmp_path / "hedge.csv").write_text(proposed.stdout)
    hedged = in_process("risk", book, blotter, "-c", config, "--csv")
    assert (hedged.returncode, hedged.stderr) == (0, "")
    assert only(csv.DictReader(io.StringIO(hedged.stdout)), type="limit")["status"] == "ok"
