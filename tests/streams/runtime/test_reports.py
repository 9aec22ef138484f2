"""Doubt on its way to the reports and the command line's text."""

import csv
import io

import pytest
from msgspec.structs import replace
from rich.console import Console

from streams.cli.render.workflow import print_records, print_verdict
from streams.engine.pre_trade import PreTradeChecker, read_ticket
from streams.events.outputs import as_json
from streams.runtime.reports import LazyReport, distrust, no_better_than
from streams.runtime.requests import ReadDay
from streams.web import day_report
from tests.support.events import CURVES, DV01_LIMIT, HEDGES, limit, swap, tick
from tests.support.workflow import WorkflowDriver, at


def started():
    made = WorkflowDriver(CURVES + DV01_LIMIT + HEDGES + limit("wide", "dv01", 1e7))
    made.send(*at(0), swap("T", 150))
    return made


@pytest.fixture(scope="module")
def stale():
    made = started()
    made.send(tick("USD-SOFR.OIS.10Y", 0.06))
    return made


def printed(show, *arguments):
    out = Console(width=300, record=True)
    show(out, *arguments)
    return out.export_text()


def test_a_fault_of_the_monitor_is_the_status_and_reason_of_every_row():
    rows = distrust(started().session.replay.report(), ["Redis is away"]).limits
    assert [(row.state, row.status, row.reasons) for row in rows] == [
        (state, "incomplete", ("Redis is away",)) for state in ("breach", "unknown")
    ]


def test_a_rebuilt_report_is_no_better_than_the_live_one(stale):
    rebuilt, live = started().session.replay.report(by_trade=True), stale.session.replay.report()
    shown = no_better_than(rebuilt, live)
    assert [each.status for each in (*shown.limits, *shown.proposals, shown.nodes["firm"])] == ["stale"] * 4
    blind = replace(live.limits[1], state="unknown", value=None, utilisation=None, status="incomplete")
    assert no_better_than(rebuilt, replace(live, limits=[blind])).limits == [rebuilt.limits[0], blind]


def test_an_open_rejection_is_not_hidden_behind_newer_ones():
    driver = started()
    driver.send(swap("bad", 1, rate=4), *(tick("UST.PAR.2Y", 100 + n) for n in range(250)))
    shown = LazyReport(driver.pipeline, driver.session.replay.result).at_once().rejected
    assert (len(shown), shown[0].trade, shown[0].open, shown[-1].number) == (201, "bad", True, 251)


def test_the_days_report_gives_status_and_reasons(stale):
    record = stale.ask(ReadDay())
    record["limits"][1]["reasons"] = ["<a> is old", "so is b"]
    rows = list(csv.DictReader(io.StringIO(day_report.as_csv(record))))
    wide = next(row for row in rows if row["limit"] == "wide")
    assert (wide["state"], wide["status"], wide["reasons"]) == ("ok", "stale", "<a> is old; so is b")
    assert "held until it is confirmed" in next(row for row in rows if row["node"] == "firm")["reasons"]
    line = next(line for line in day_report.as_html(record).splitlines() if "<td>wide" in line)
    assert line.startswith('<tr class="raised">') and "<td>stale</td><td>&lt;a&gt; is old" in line


def test_the_text_of_a_check_and_of_a_proposal_says_that_it_is_stale(stale):
    ticket = read_ticket(stale.session.entries(swap("U", -1)), stale.engine.trades)
    verdict = PreTradeChecker().check(stale.session.replay.result, ticket)
    assert printed(print_verdict, verdict).startswith("Allowed, but on stale inputs.")
    text = printed(print_records, "proposals", as_json(stale.proposals))
    assert "It rests on stale inputs." in text and "held until it is confirmed" in text
