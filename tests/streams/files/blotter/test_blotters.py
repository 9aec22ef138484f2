"""Trades as a table. The expected trades are written as JSON events."""

import json
import re
import subprocess
import sys
from datetime import date

import msgspec
import pytest

from pricing.instruments.kinds import KINDS as REGISTERED
from pricing.instruments.kinds import AnyInstrument
from streams import InputError
from streams.events.inputs import NewDay, Trade
from streams.events.outputs import as_json
from streams.pipeline.replay import Replay
from tests.support.events import CURVES, DV01_LIMIT, lines, market, settings
from tests.support.processes import ROOT, eventually
from tests.support.tables import entries, events, faults

HEADER = "id,book,kind,index,side,notional,start,end,rate\n"
ROW = "T1,firm/usd,swap,USD-SOFR,pay,25000000,2025-02-12,2035-02-12,0.04125\n"
DATES = {"start": "2025-02-12", "end": "2035-02-12"}
SWAP = {"kind": "swap", "index": "USD-SOFR", "side": "pay", "notional": 25e6, **DATES, "rate": 0.04125}
BOND = {"kind": "bond", "curve": "UST", "face": 25e6, "coupon": 0.04125, **DATES}
FUTURE = {"kind": "stir_future", "contract": "SR3", "month": "2025-06", "lots": -1000, "price": 95.875}
CAP = {"index": "USD-SOFR", "position": "long", "notional": 25e6, **DATES}
LOAN = {"curve": "USD-SOFR", "side": "lend", "notional": 25e6, **DATES, "rate": 0.04125}
FX = {"pair": "EURUSD", "side": "buy", "notional": 25e6, "rate": 1.032}
TERM = "start=2025-02-12, end=2035-02-12"
SWAP_CELLS = f"index=SOFR, Pay/Rec=Payer, notional=25mm, {TERM}"
BOND_CELLS = f"face=25mm, coupon=4 1/8%, {TERM}"

KINDS = {
    f"kind=IRS, {SWAP_CELLS}, Fixed Rate=412.5bp, spread=-5bp, freq=Semi-annual, Day Count=Act/365, EOM=Y, "
    "lookback=2, observation_shift=TRUE, stub=Long Back, notionals=25mm|20mm": SWAP
    | {"spread": -0.0005, "frequency": "6M", "day_count": "ACT/365F", "end_of_month": True, "lookback": 2}
    | {"observation_shift": True, "stub": "long_back", "notionals": [25e6, 20e6]},
    "kind=Receiver swap, notional=25m, start=2025-02-12, tenor=10 yrs, rate=4.125%": SWAP
    | {"side": "receive"},
    f"kind=Basis, {SWAP_CELLS}, other_index=Euribor 3M, Spread (bp)=12": {
        **{name: SWAP[name] for name in ("index", "side", "notional", "start", "end")},
        "kind": "basis_swap",
        "other_index": "EUR-EURIBOR3M",
        "spread": 0.0012,
    },
    f"kind=Depo, index=SOFR, side=Lend, notional=25mm, {TERM}, rate=4.125%": LOAN | {"kind": "deposit"},
    f"kind=Reverse repo, curve=usd-sofr, notional=25mm, {TERM}, rate=4.125%": LOAN | {"kind": "repo"},
    f"kind=FRA, index=SOFR, side=Buy, notional=25mm, {TERM}, rate=4.125%": SWAP | {"kind": "fra"},
    f"kind=T-Note, side=Sell, notional=25mm, rate=4.125%, {TERM}, price=99-03+, day_count=ACT/ACT": BOND
    | {"face": -25e6, "day_count": "ACT/ACT ICMA"},
    f"kind=FRN, index=SOFR, face=(25mm), {TERM}, margin=20bp": {
        "kind": "floating_note",
        "index": "USD-SOFR",
        "face": -25e6,
        "margin": 0.002,
        **DATES,
    },
    f"kind=bond forward, {BOND_CELLS}, settle=2025-06-30, price=99-032": {
        "kind": "bond_forward",
        "bond": BOND,
        "settle": "2025-06-30",
        "price": 99.1015625,
    },
    "kind=Future, contract=sr3, month=Jun-25, lots=(1000), price=95.875": FUTURE,
    "kind=Future, contract=ZN, month=M25, lots=5, price=117-317, deliverables=4.25%@30-Jun-31|4%@31-Jan-32": {
        "kind": "bond_future",
        "contract": "ZN",
        "month": "2025-06",
        "lots": 5,
        "price": 117.9921875,
        "deliverables": [{"coupon": 0.0425, "end": "2031-06-30"}, {"coupon": 0.04, "end": "2032-01-31"}],
    },
    "kind=FX forward, pair=eur/usd, side=Buy, notional=€25mm, rate=1.032, Value Date=2025-06-30": FX
    | {"kind": "fx_forward", "date": "2025-06-30"},
    f"kind=fx_swap, pair=EURUSD, side=B, notional=25mm, rate=1.032, far_rate=1.04, {TERM}": FX
    | {"kind": "fx_swap", "far_rate": 1.04, **DATES},
    "kind=Fee, curve=UST, Pay Date=2027-03-01, amount=150k-": {
        "kind": "cash_flow",
        "curve": "UST",
        "date": "2027-03-01",
        "amount": -150e3,
    },
    f"kind=Swaption, {SWAP_CELLS}, strike=4.125%, Buy/Sell=Sold, expiry=2026-02-10, style=Bermudan, "
    "exercise_dates=2025-02-10": {
        "kind": "swaption",
        "position": "short",
        "expiry": "2026-02-10",
        "swap": SWAP,
        "style": "bermudan",
        "exercise_dates": ["2025-02-10"],
    },
    f"kind=Cap, side=Buy, notional=25mm, {TERM}, strike=5%": CAP | {"kind": "cap", "strike": 0.05},
    f"kind=Floor, position=L, notional=25mm, {TERM}, rate=2%": CAP | {"kind": "floor", "strike": 0.02},
    f"kind=collar, position=long, notional=25mm, {TERM}, cap_strike=5%, floor_strike=2%": CAP
    | {"kind": "collar", "cap_strike": 0.05, "floor_strike": 0.02},
    f"kind=bond option, side=Sell, type=Put, expiry=2026-02-10, strike=99-16, {BOND_CELLS}": {
        "kind": "bond_option",
        "position": "short",
        "type": "put",
        "expiry": "2026-02-10",
        "strike": 99.5,
        "bond": BOND,
    },
    f"kind=Callable, {BOND_CELLS}, calls=2030-02-12@101.5": {
        "kind": "callable_bond",
        "bond": BOND,
        "calls": [{"date": "2030-02-12", "price": 101.5}],
    },
    "kind=future option, position=long, type=C, expiry=2025-06-13, contract=SR3, month=2025-06-01, "
    "lots=1000, strike=95.875, price=0.12": {
        "kind": "future_option",
        "position": "long",
        "type": "call",
        "expiry": "2025-06-13",
        "future": FUTURE | {"lots": 1000},
    },
}


def table(*rows):
    """Each row is `heading=cell, ...`."""
    rows = [
        {"id": f"T{n}", "book": "firm/usd"} | dict(cell.split("=") for cell in row.split(", "))
        for n, row in enumerate(rows)
    ]
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    body = [[row.get(heading, "") for heading in headings] for row in rows]
    return "".join(",".join(cells) + "\n" for cells in (headings, *body))


def instruments(content, **options):
    return [getattr(entry.item, "instrument", entry.item) for entry in entries(content, **options)]


def expected(*terms):
    return msgspec.json.decode(json.dumps(terms), type=list[AnyInstrument])


def test_every_kind_of_instrument_fits_a_row_of_one_blotter():
    assert {terms["kind"] for terms in KINDS.values()} == {
        kind.__struct_config__.tag for kind in AnyInstrument.__args__
    }
    assert instruments(table(*KINDS)) == expected(*KINDS.values())


@pytest.mark.parametrize("row", KINDS, ids=[terms["kind"] for terms in KINDS.values()])
def test_a_kind_is_read_by_its_tag_and_by_each_name_that_its_class_gives(row):
    kind, cells = KINDS[row]["kind"], row.partition(", ")[2]
    if "Receiver swap" in row or "Reverse repo" in row:
        cells += f", side={KINDS[row]['side']}"
    names = [kind, *REGISTERED[kind].blotter.names.split()]
    rows = table(*(f"kind={name}, {cells}" for name in names))
    assert instruments(rows) == expected(KINDS[row]) * len(names)


NEW_KIND = """
import sys
from typing import Literal

import msgspec

from pricing.instruments import base, kinds

class Lock(base.Instrument, frozen=True, tag="lock"):
    side: Literal["lock", "unlock"]
    units: base.Notional
    participation: float
    timing: Literal["advance", "arrears"]
    capped: bool

    sized_by = "units"
    sides = "side", "lock", "unlock"
    blotter = base.BlotterFormat(
        "t-lock", words={"side": {"unlock": "release"}}, quantities={"participation": "other"}
    )

kinds.AnyInstrument |= Lock
kinds.KINDS["lock"] = Lock

from tests.support.tables import entries

print(msgspec.json.encode([entry.item for entry in entries(sys.argv[1])]).decode())
"""


@pytest.mark.system
def test_a_new_kind_needs_only_its_class_and_its_registration():
    content = table(
        "kind=T-Lock, side=Release, Units=25mm, Participation=1.5, Timing=Arrears, Capped=Y",
        f"kind=swap, {SWAP_CELLS}, rate=4%, Participation=1.5",
    )
    printed = subprocess.check_output([sys.executable, "-c", NEW_KIND, content], cwd=ROOT)
    lock, swap = json.loads(printed)
    terms = {"side": "unlock", "units": 25e6, "participation": 1.5, "timing": "arrears", "capped": True}
    assert lock["instrument"] == {"kind": "lock", **terms}
    assert "Participation '1.5' is no term of a swap" in swap["reason"]


def test_the_usual_synonyms_need_no_mapping():
    content = (
        "Trade ID,Portfolio,Product,Float Index,Direction,Notional (mm),Start Date,Maturity,"
        "Fixed Rate (%),Trader\n"
        "T1,firm/usd,OIS,usd sofr,Payer,25,12-Feb-25,12-Feb-35,4.125,A\n"
    )
    assert events(content) == events(HEADER + ROW)
    assert events(content) == [
        {"type": "trade", "id": "T1", "version": 1, "book": "firm/usd", "instrument": SWAP}
    ]


def test_the_configuration_maps_other_headings_and_words_and_fills_in_the_rest():
    config = """
    [files.columns]
    "Geschäft" = "id"
    Nennwert = "notional (mm)"
    "Zins p.a." = "rate (%)"
    Rate = "ignore"
    [files.words]
    Zahler = "pay"
    [files.defaults]
    book = "firm/usd"
    kind = "swap"
    start = "2025-02-12"
    """
    content = "GESCHÄFT;Side;Nennwert;End;Zins p.a.;Rate\nT1;zahler;25;2035-02-12;4,125;9\n"
    assert events(content, config=CURVES + config) == events(HEADER + ROW)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('columns = {notional = "Nennwert"}', "heading goes on the left"),
        ('defaults = {bok = "firm"}', "did you mean 'book'"),
        ('defaults = {book = "firm//usd"}', "write a path"),
        ('encoding = "rot13"', "not a code page"),
    ],
)
def test_a_mistake_in_the_mapping_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        settings(f"{CURVES}[files]\n{keys}")


def test_kind_index_and_book_may_be_left_out_where_only_one_is_possible():
    content = "id,side,notional,face,start,end,rate\nS,pay,25mm,,{0},4.125%\nB,,,25mm,{0},4.125%\n"
    read = entries(content.format("2025-02-12,2035-02-12"), config=CURVES + DV01_LIMIT)
    assert [entry.item.instrument for entry in read] == expected(SWAP, BOND)
    assert {entry.item.book for entry in read} == {"firm/usd"}


EURIBOR = CURVES + '[curves.EUR-ESTR]\nquotes = ["EUR-ESTR.OIS.1Y"]\n[fx]\nquotes = ["FX.EURUSD"]\n'


def test_a_currency_settles_the_index():
    content = table(f"side=pay, notional=25mm, {TERM}, rate=4.125%, ccy=eur")
    assert instruments(content, config=EURIBOR) == expected(SWAP | {"index": "EUR-ESTR"})


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (f"side=pay, notional=1mm, {TERM}, rate=4%", "no index, and it could be USD-SOFR or EUR-ESTR; give"),
        (f"notional=1mm, {TERM}, rate=4%", "no kind, and its cells do not show which it is; give"),
        ("side=pay, index=Euribor 6M, notional=1mm, start=2025-02-12, end=6M, rate=4%", "a swap or an FRA"),
        (f"{SWAP_CELLS}, rate=4.125", "rate '4.125' would be 412.5%; write 4.125% or 0.04125"),
        (f"face=1mm, coupon=0.25, {TERM}", "would be 25%; write 0.25% or 0.0025"),
        (f"{SWAP_CELLS}, rate=4%, spread=0.05", "would be 5%"),
        (f"{SWAP_CELLS}, rate=4%, spread=25", "write 25bp or 0.0025"),
        (f"{SWAP_CELLS}, rate=4%, ccy=EUR", "is in EUR, but USD-SOFR is in USD"),
        (f"{SWAP_CELLS}, rate=4%, kind=swap, expiry=2026-02-10", "expiry '2026-02-10' is no term of a swap"),
        (f"{SWAP_CELLS}, rate=4%, Maturity=2036-02-12", "both give the end"),
        (f"{SWAP_CELLS}, rate=4%, kind=Receiver swap", "disagree"),
        (f"{SWAP_CELLS}, rate=4%, kind=XCCY", "is no kind that we price"),
        (f"{SWAP_CELLS}, rate=4%, version=1.5", "is not a whole number"),
        (f"{SWAP_CELLS}, rate=#DIV/0!", "is not a number"),
        (f"{SWAP_CELLS}, rate=n/a", "it has no rate"),
        (f"kind=swap, index=SOFR, side=Buy, notional=1mm, {TERM}, rate=4%", "use one of pay, receive"),
        (f"index=SOFR, side=pay, notional=(1mm), {TERM}, rate=4%", "the side gives the direction"),
        (f"side=Buy, face=(1mm), coupon=4%, {TERM}", "is negative, but side 'Buy' says long"),
        (f"face=25M, coupon=4%, {TERM}", "no clear unit"),
        (f"Principal=985000, Quantity=1000000, coupon=4%, {TERM}", "Quantity '1000000' is no term of a bond"),
        (f"kind=FRN, index=SOFR, face=1mm, {TERM}, spread=20bp", "margin or a discount spread"),
        ("contract=SR3, month=2025-06-25, lots=1, price=95", "is not a month"),
    ],
)
def test_a_row_that_would_take_a_guess_is_refused(row, reason):
    assert reason in faults(table(row), config=EURIBOR)[2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER.replace("id,", "") + ROW[3:], "line 1: no column is the trade's id"),
        (HEADER.replace("book,", "") + ROW.replace("firm/usd,", ""), r"set book in \[files.defaults\]"),
        (table(f"{SWAP_CELLS}, rate=4%, Sprad=5bp"), "is 'Sprad' the spread?"),
        ("Amounts in USD millions\n" + HEADER + ROW, r"line 1: .* add \(k\), \(mm\) or \(bn\)"),
        (ROW + HEADER + ROW, "line 1: this looks like data, but the headings are on line 2"),
        (HEADER + ROW + HEADER.replace("start,end", "end,start") + ROW, "line 3: a second table"),
    ],
    ids=range(6),
)
def test_a_file_whose_headings_would_mislead_is_refused(content, message):
    two_limits = CURVES + DV01_LIMIT + DV01_LIMIT.replace("usd", "eur")
    with pytest.raises(InputError, match=message):
        entries(content, config=two_limits)


def test_a_column_that_is_not_read_and_a_row_that_counts_once_are_remarked_on():
    said = []
    entries(HEADER.replace("\n", ",Cleared\n") + 2 * ROW.replace("\n", ",yes\n"), warn=said.append)
    assert ("not read: 'Cleared'" in said[0], "line 3: it repeats line 2" in said[1]) == (True, True)


@pytest.mark.parametrize(
    ("heading", "filled", "neutral"),
    [
        ("Upfront (USD)", "(150000)", "0.00"),
        ("Leverage", "0", "1.0"),
        ("Gearing (%)", "150", "100"),
        ("Call Date", "2027-02-12", "n/a"),
    ],
)
def test_a_term_that_would_be_left_out_of_the_value_refuses_its_row(heading, filled, neutral):
    content = f"{HEADER[:-1]},{heading}\n{ROW[:-1]},{filled}\n{ROW[:-1].replace('T1', 'T2')},{neutral}\n"
    refused, read = (entry.item for entry in entries(content, warn=[].append))
    assert "would be left out of its value" in refused.reason
    assert (refused.book, type(read)) == ("firm/usd", Trade)
    assert len(events(content, config=f'{CURVES}[files.columns]\n"{heading}" = "ignore"')) == 2


def test_a_column_of_percentages_without_a_unit_is_refused_whole():
    rates = ("4.125", "3.5", "2.75", "1.5", "0.25", "0.05")
    assert len(faults(table(*(f"{SWAP_CELLS}, rate={rate}" for rate in rates)))) == len(rates)


def test_every_bad_row_is_reported_with_all_its_faults_and_holds_its_book():
    bad = "T2,firm/usd/a,swap,USD-SOFR,sideways,lots,2025-02-30,2035-02-12,4.125\n"
    content = HEADER + bad + ROW.replace("usd", "b") + bad.replace("2,firm/usd/a", "3,firm/c")
    replay = Replay(settings(CURVES + DV01_LIMIT))
    list(replay.run(entries(content, lines(market()))))
    report = as_json(replay.report())
    assert [(each["source"], each["line"]) for each in report["rejected"]] == [("file", 2), ("file", 4)]
    assert all(word in report["rejected"][0]["reason"] for word in ("sideways", "lots", "02-30", "412.5%"))
    assert [report["nodes"][f"firm/{book}"]["status"] for book in ("usd/a", "b", "c")] == [
        *("incomplete", "ok", "incomplete")
    ]
    assert report["limits"][0]["state"] == "unknown"


SLIPPED = "id,notional,book,side,start,end,rate\nT1,25,000,firm/usd,pay,2025-02-12,2035-02-12,0.04\n"


def test_a_row_whose_cells_have_slipped_could_be_any_books():
    (entry,) = entries(SLIPPED)
    assert (entry.item.book, entry.item.any_book) == (None, True)


def test_versions_and_cancellations_are_those_of_events():
    read = events(
        table(*(f"{SWAP_CELLS}, rate=4%, version={n}.0, Status={s}" for n, s in [(2, "Live"), (3, "Cxl")]))
    )
    assert [(event["type"], event["version"]) for event in read] == [("trade", 2), ("cancel", 3)]


def test_a_trade_date_places_a_trade_but_cannot_hide_a_refusal():
    content = table(
        *(
            f"{SWAP_CELLS}, rate={rate}, Trade Date={day}-Feb-25"
            for rate, day in [("4%", 20), ("4%", 10), ("x", 20)]
        )
    )
    read = [entry.item for entry in entries(content, lines(market()), until=date(2025, 2, 10))]
    assert [type(item).__name__ for item in read[:2]] == ["Unreadable", NewDay.__name__]
    assert [item.id for item in read if isinstance(item, Trade)] == ["T1"]


def test_the_example_blotter_is_valued_on_some_of_a_downloads_tenors(public_data, tmp_path, in_process):
    (tmp_path / "c.toml").write_text('[curves.UST]\nquotes = ["UST.PAR.2Y", "UST.PAR.10Y", "UST.PAR.30Y"]')
    download = public_data / "treasury/treasury_2025_to_sep.csv"
    done = in_process(
        "risk", ROOT / "examples/simulated_blotter.csv", download, "-c", tmp_path / "c.toml", "--json"
    )
    firm = json.loads(done.stdout)["nodes"]["firm"]
    assert (done.returncode, done.stderr, firm["status"], firm["trades"]) == (0, "", "ok", 6)
    assert firm["pv"] == pytest.approx(142.5e6, rel=0.03)  # its net face, as its coupons are near the yields


def test_send_maps_with_a_configuration_and_passes_on_what_it_refuses(start, tmp_path, in_process):
    live = start(CURVES + DV01_LIMIT)
    live.send(*market())
    (tmp_path / "map.toml").write_text(CURVES + '[files.columns]\nSumme = "notional"')
    good = "T2,25mm,firm/usd,pay,2025-02-12,2035-02-12,0.04\n"
    (tmp_path / "b.csv").write_text(SLIPPED.replace("notional", "Summe") + good)
    done = in_process("send", tmp_path / "b.csv", "--url", live.url, "--config", tmp_path / "map.toml")
    assert (done.returncode, done.stdout) == (1, "Sent: 1. Rejected: 1.\n")
    eventually(lambda: live.risk()["nodes"]["firm/usd"]["trades"] == 1)
    assert live.risk()["nodes"]["firm/usd"]["status"] == "incomplete"


def test_the_tables_in_the_docs_are_accepted():
    tables = re.findall(r"```csv\n(.*?)```", (ROOT / "docs/reference/files.md").read_text(), re.S)
    replay = Replay(settings(CURVES))
    list(replay.run(entries(*tables)))
    report = as_json(replay.report())
    assert (report["date"], report["rejected"], report["nodes"]["firm"]["trades"]) == ("2025-02-10", [], 3)
