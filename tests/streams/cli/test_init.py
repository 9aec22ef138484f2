"""`init`, and the commands that its configuration must then serve."""

import re
import tomllib
from itertools import pairwise
from pathlib import Path

import pytest

from streams import batch
from streams.batch import read_until
from streams.cli.commands.init import init
from streams.cli.starter.generate import draft_from
from streams.errors import InputError
from streams.files.layout import Options
from streams.files.source import Source
from tests.support import fpml
from tests.support.events import bond, day, lines, market, swap, tick, trade
from tests.support.processes import ROOT

EXAMPLES = ROOT / "examples"
YIELDS, ORE = "treasury/treasury_2025_to_sep.csv", "ore/market_2025-02-10.csv"


def opening(history, folder):
    """Its first weeks, since years of it would only take longer."""
    (short := folder / history.name).write_bytes(b"".join(history.read_bytes().splitlines(True)[:30]))
    return short


class Started:
    def __init__(self, folder, *files, party=None):
        """A file is a path, or a list of events."""
        self.files = [
            file if isinstance(file, Path) else folder / f"{n}.jsonl" for n, file in enumerate(files)
        ]
        for path, file in zip(self.files, files, strict=True):
            if path is not file:
                path.write_bytes(lines(file))
        sources = list(map(Source, self.files))
        draft = draft_from(
            lambda settings, warn: read_until(sources, Options(None, None, settings, warn, party), None),
            party,
        )
        self.missing, self.notes = "\n".join(draft.missing), "\n".join(draft.notes)
        self.path, text = folder / "c.toml", draft.text("A\nheading\udcff")
        self.path.write_text(text, encoding="utf-8")
        self.config = tomllib.loads(text)

    def risk(self):
        return batch.risk(self.files, config=self.path)

    def check_whole(self, node="firm"):
        """It starts inside its limits but not far inside, and a doubled risk can be hedged."""
        report = self.risk()
        assert (self.missing, report["rejected"], report["absent"], report["uncovered"]) == ("", [], [], [])
        assert {each["status"] for each in report["nodes"].values()} == {"ok"}
        assert {row["state"] for row in report["limits"]} == {"ok"}
        assert 0.6 < max(row["utilisation"] for row in report["limits"]) <= 2 / 3
        assert not [out for out in batch.replay(self.files, config=self.path) if out["type"] == "rejected"]
        text, key_rate = self.path.read_text(), next(row for row in report["limits"] if row["bucket"])
        tight = f'measure = "key_rate"\nlimit = {key_rate["max"] / 3} #'
        self.path.write_text(text.replace('measure = "key_rate"\nlimit =', tight))
        proposal = batch.hedge(self.files, config=self.path, node=node)
        assert proposal["trades"]
        assert {row["state"] for row in proposal["after"] if row["node"] == node} == {"ok"}
        return report


def test_a_file_is_replaced_only_by_force_and_an_input_never(tmp_path):
    (held := tmp_path / "held").write_bytes(content := lines(market()))
    for files, force in (([EXAMPLES / "simulated_day.jsonl"], False), ([held], True)):
        with pytest.raises(InputError, match="exists"):
            init(files, held, force, None, None, None)
    assert held.read_bytes() == content


@pytest.mark.filterwarnings("ignore:.*repeats line")
def test_a_vendors_whole_market_gives_smooth_curves_and_only_the_options_needed(tmp_path, public_data):
    started = Started(tmp_path, EXAMPLES / "simulated_mixed_book.jsonl", public_data / ORE)
    config, report = started.config, started.check_whole()
    assert set(config["curves"]) == {"USD-SOFR", "EUR-ESTR", "EUR-EURIBOR3M", "EUR-EURIBOR6M"}
    assert (config["indices"], list(config["models"])) == ({"USD-SOFR": {"spot_lag": 0}}, ["USD-SOFR"])
    assert {"vega", "gamma", "fx_delta"} < {limit["measure"] for limit in config["limits"]}
    for curve in report["curves"].values():
        nodes = sorted(curve["quotes"].values(), key=lambda quote: quote["node"])
        nodes = [quote for quote in nodes if quote["node"] < "2035"]  # where that file's quotes overlap
        assert max(abs(a["forward_rate"] - b["forward_rate"]) for a, b in pairwise(nodes)) < 0.0075
    assert not re.search(r"\.(SR3|ER3)\.", started.path.read_text())
    assert "vols" not in Started(tmp_path, [*market(), VOL, swap("T", 10)]).config


def test_the_ecbs_curve_is_in_euros(tmp_path, public_data):
    book = [bond("B", 500, curve="EUR-AAA", start="2004-08-15", end="2014-08-15")]
    started = Started(tmp_path, book, opening(public_data / "ecb/ecb_aaa_spot_10Y.csv", tmp_path))
    assert (started.config["currency"], started.config["bonds"]["EUR-AAA"]["frequency"]) == ("EUR", "1Y")
    assert (started.missing, "EUR-AAA has only EUR-AAA.ZERO.10Y" in started.notes) == ("", True)


@pytest.mark.parametrize(("curve", "curves"), [("", {"EUR-AAA"}), ("DBR", {"DBR", "EUR-AAA"})])
def test_a_euro_bond_that_names_no_curve_takes_the_one_that_is_quoted(tmp_path, public_data, curve, curves):
    (blotter := tmp_path / "b.csv").write_text(
        f"id,book,ccy,curve,face,coupon,start,end\nB,firm,EUR,{curve},5e8,4%,2004-08-15,2014-08-15\n"
    )
    started = Started(tmp_path, blotter, opening(public_data / "ecb/ecb_aaa_spot_10Y.csv", tmp_path))
    assert (set(started.config["curves"]), bool(started.missing)) == (curves, bool(curve))


def test_a_blotter_with_neither_book_nor_curve(tmp_path, public_data):
    (blotter := tmp_path / "b.csv").write_text("id,face,coupon,start,end\nB,5e8,4%,1999-08-15,2009-08-15\n")
    Started(
        tmp_path, blotter, opening(public_data / "treasury/treasury_2000_fewer_columns.csv", tmp_path)
    ).check_whole()


def test_fpml_keeps_its_party(tmp_path):
    (trades := tmp_path / "t.xml").write_text(
        fpml.document(fpml.trade(fpml.swap(notional=2e8))), encoding="utf-8"
    )
    started = Started(tmp_path, trades, market(), party="Bänk")
    assert started.check_whole("fpml")["nodes"]["fpml"]["dv01"] > 0


def test_treasury_yields_do_not_stand_in_for_sofr(tmp_path, public_data):
    files = EXAMPLES / "simulated_seasoned_swaps.jsonl", public_data / YIELDS
    started = Started(tmp_path, *files)
    assert "need the curve USD-SOFR, but no file quotes it (UST is another curve" in started.missing
    assert "need USD-SOFR fixings from 2024-" in started.missing
    assert {row["state"] for row in started.risk()["limits"]} == {"unknown"}
    with_fixings = Started(tmp_path, *files, public_data / "fixings/sofr_resaved_2018-2025.csv")
    assert "fixings from 2025-07-08 on" in with_fixings.missing  # the day after that file's last


def test_users_text_stays_text(tmp_path):
    books = ['a "b"\\', "x]\n[y", "Zürich # 1", "firm/usd", " padded /z", "\x7f", "\x1b[2J\x9b"]
    started = Started(tmp_path, [*market(), *(swap(book, 10, book) for book in books)])
    assert started.config["books"]["Zürich # 1"] == "firm/Zürich # 1"
    assert started.path.read_text(encoding="utf-8").replace("\n", "").isprintable()
    report = started.risk()
    assert (report["nodes"]["firm"]["trades"], report["rejected"]) == (len(books), [])


CAP = {"kind": "cap", "index": "USD-SOFR", "position": "long", "notional": 1e7, "strike": 0.04}
CAP |= {"start": "2025-03-12", "end": "2028-03-12"}
CALLABLE = {
    "kind": "callable_bond",
    "bond": bond("B", 10)["instrument"],
    "calls": [{"date": "2028-08-15", "price": 100}],
}
VOL = tick("USD-SOFR.SWAPTION.1Y.5Y", 0.01)
EURO = swap("E", 10, index="EUR-EURIBOR6M", start="2025-03-12")


@pytest.mark.parametrize(
    ("given", "missing", "note"),
    [
        ([bond("B", 10)], "no file has a valuation date", ""),
        ([day("2025-02-10"), bond("B", 10)], "home.treasury.gov", ""),
        (market(), "", "no file has a trade"),
        ([*market(), trade("C", CAP)], "need USD-SOFR cap volatilities", ""),
        ([*market(), VOL, trade("C", CAP)], "", "each caplet takes that of the shortest swaption"),
        ([*market(), trade("C", CALLABLE)], "add [models.UST]", ""),
        ([*market(), VOL, trade("C", CALLABLE)], "", "the model of UST is fitted to USD-SOFR swaptions"),
        ([*market(), swap("T", 1), EURO], "add the quote FX.EURUSD", ""),
        ([*market(), EURO], "need the curve EUR-ESTR", "no trade needs USD-SOFR, UST"),
        ([*market(), swap("T", 1, index="SOFER")], "line 9 is rejected: index 'SOFER'", ""),
        ([*market(), tick("UST.PAR.5Y", 4.2), bond("B", 10)], "UST.PAR.5Y 4.2 would be 420%", ""),
        (
            [*market(), bond("B", 10, start="2014-08-15", end="2024-08-15")],
            "",
            "1 of the trades have matured",
        ),
        ([*market(), bond("B", 10, price_quote="PX")], "PX has no value", ""),
        ([*market(), day("2025-03-10"), swap("T", 1, start="2025-04-01")], "", "last quoted on 2025-02-10"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_what_is_missing_or_stands_in_is_said(tmp_path, given, missing, note):
    started = Started(tmp_path, given)
    assert (missing in started.missing, note in started.notes) == (True, True), (
        started.missing,
        started.notes,
    )
    is_whole = all(node["status"] != "incomplete" for node in started.risk()["nodes"].values())
    assert bool(started.missing) == bool(missing)
    assert is_whole or missing
