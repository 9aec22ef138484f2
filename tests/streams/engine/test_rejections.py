"""What a rejection holds, what releases it, and what a higher version does to a lower one."""

import itertools
import json
from collections import defaultdict

import pytest
from msgspec.structs import replace

from streams.engine import rejections
from streams.engine.state import State
from streams.events.decoding import encode
from streams.files.closes import as_closes
from streams.runtime.export import export_lines
from tests.support.doubt import session_with
from tests.support.events import CURVES, Session, cancel, day, limit, line, market, swap, tick, trade
from tests.support.tables import entries

CONFIG = CURVES + limit("usd", "dv01", 1e5) + limit("eur", "dv01", 1e5, "firm/eur")
ALL, USD, EUR, NONE = {"usd", "eur"}, {"usd"}, {"eur"}, set()
POISON = 9 * 10**15
UNDO = {"voids_version": POISON}
UNDERLYING = swap("", 10, start="2026-02-12", end="2036-02-12")["instrument"]
OPTION = trade("O", {"kind": "swaption", "position": "long", "expiry": "2026-02-10", "swap": UNDERLYING})


class Monitor(Session):
    def __init__(self, *events, stored=None):
        super().__init__(CONFIG, State(stored), workflow=True)
        self.engine, self.stored = self.replay.engine, defaultdict(dict, stored or {})
        self.send(*([] if stored else market()), *events)

    @property
    def unknown(self):
        return {row["id"] for row in self.risk()["limits"] if row["state"] == "unknown"}

    @property
    def open(self):
        return [each for each in self.engine.rejections.all if each.open]

    def take(self, read, within=None):
        self.send(*(encode(replace(entry, within=within)) for entry in read))
        return self

    def confined(self, node, *events):
        self._lines = 0
        return self.take(list(self.entries(*events)), (node,))

    def store(self):
        for table, key, record in self.replay.state.take_changes():
            self.stored[table].pop(key, None) if record is None else self.stored[table].update({key: record})
        return {table: dict(rows) for table, rows in self.stored.items()}

    def restarted(self):
        return Monitor(stored=self.store())

    def exported(self):
        return Monitor(*export_lines(self.store()))


def without(event, *names):
    return {name: value for name, value in event.items() if name not in names}


def exercise(version, exercised=True):
    return {"type": "exercise", "id": "O", "date": "2026-02-10", "version": version, "exercised": exercised}


@pytest.mark.parametrize(
    ("bad", "held"),
    [
        (without(swap("X", 900), "book"), ALL),
        (without(swap("T", 900, version=2), "book"), ALL),
        (swap("X", 900) | {"book": None}, ALL),
        (swap("X", 900, ""), ALL),
        (swap("X", 900, " / "), ALL),
        (swap("X", 900, "/usd/swaps"), ALL),
        (swap("X", 900, "firm//swaps"), ALL),
        (swap("X", 900, "firm/u\tsd/swaps"), ALL),
        (swap("X", 900, "firm/usd/"), USD),
        (without(swap("X", 900), "book") | {"type": "tick"}, ALL),
        (swap("X", 900) | {"type": "trde"}, USD),
        (b"\x00\x01", ALL),
        ({"type": "cancel", "version": 2}, ALL),
        ({"type": "exercise", "date": "2025-02-10"}, ALL),
        ({"type": "cancel", "id": "T"}, USD),
        ({"type": "cancle", "id": "T", "version": 2}, USD),
        ({"type": "exercize", "id": "T", "date": "2025-02-10"}, USD),
        (tick("UST.PAR.2Y", "x"), NONE),
        (tick("UST.PAR.2Y", 0.04) | {"type": "price"}, NONE),
        (without(tick("UST.PAR.2Y", 0.04), "type"), NONE),
        (b'{"type":"ti', NONE),
        (day("2025-02-30"), NONE),
        (day("2025-02-11") | {"type": "Day"}, NONE),
        *(({"type": kind}, NONE) for kind in ("fixing", "close", "heartbeat")),
    ],
)
def test_a_bad_line_holds_whatever_it_could_have_changed(bad, held):
    monitor = Monitor(swap("T", 10), bad)
    assert (monitor.unknown, monitor.risk()["counts"]["rejected"]) == (held, 1)


def test_an_amendment_that_is_cut_anywhere_leaves_both_its_books_unknown():
    whole, monitor = line(swap("T", 900, "firm/eur", version=12)), Monitor(swap("T", 10, version=11))
    for end in range(1, 75):
        monitor.send(whole[:end])
        assert monitor.unknown == ALL, whole[:end]
        monitor.engine.rejections.dismiss(*monitor.open, "risk")


def test_a_trade_with_no_book_is_corrected_by_its_id_but_nameless_junk_only_by_dismissal():
    monitor = Monitor(without(swap("X", 1), "book"), line(swap("X", 1))[:20])
    monitor.send(swap("X", 1) | {"time": "2025-02-10T15:00:00Z"})
    named, nameless = monitor.risk()["rejected"]
    assert (named["outcome"], bool(named["closed"]), nameless["outcome"]) == ("corrected", True, None)
    assert monitor.unknown == monitor.restarted().unknown == monitor.exported().unknown == ALL
    monitor.engine.rejections.dismiss(*monitor.open, "risk")
    assert (monitor.states(), monitor.exported().open) == (["ok", "ok"], [])


BLOTTER = "id,book,kind,index,side,notional,start,end,rate,status\n"
ROW = "X,firm/usd,swap,USD-SOFR,receive,1000000,2025-02-12,2035-02-12,0.04,live\n"


@pytest.mark.parametrize("row", [ROW.replace("firm/usd", ""), "X,firm/u"])
def test_a_blotter_row_with_no_whole_book_holds_every_node_until_it_is_sent_again(row):
    monitor = Monitor().take(entries(BLOTTER + ROW.replace("X", "Y") + row, config=CONFIG))
    assert monitor.unknown == ALL
    assert monitor.take(entries(BLOTTER + ROW, config=CONFIG)).unknown == NONE


def test_a_bad_row_of_a_market_file_or_a_history_holds_nothing():
    monitor = Monitor().take(entries("date,quote,value\n2025-02-30,UST.PAR.2Y,0.04\n"))
    monitor.take(as_closes(entries(b'{"type":\n')))
    assert (monitor.unknown, monitor.risk()["counts"]["rejected"]) == (NONE, 2)


def test_a_bad_fpml_trade_that_no_key_places_holds_every_node():
    document = (
        '<dataDocument xmlns="http://www.fpml.org/FpML-5/confirmation" fpmlVersion="5-13"><trade/>'
        '<party id="us"><partyId>US</partyId></party></dataDocument>'
    )
    for keys, held in (("", ALL), ('book = "firm/eur"', EUR)):
        assert (
            Monitor().take(entries(document, config=f'{CONFIG}[fpml]\nparty = "US"\n{keys}')).unknown == held
        )


def test_a_confined_senders_junk_holds_its_own_nodes_alone():
    monitor = Monitor().confined("firm/usd", b"junk", without(swap("X", 1, version=9), "book"))
    monitor.send(swap("X", 1, "firm/eur"))
    assert monitor.unknown == monitor.restarted().unknown == monitor.exported().unknown == USD


@pytest.mark.parametrize("bad", [swap("X", 1, "firm/eur", rate=4), without(swap("X", 1), "book")])
def test_a_confined_sender_releases_no_other_desks_node(bad):
    assert "eur" in Monitor(bad).confined("firm/usd", swap("X", 1)).unknown


def test_one_desks_junk_does_not_replace_anothers():
    assert Monitor().confined("firm/eur", b"junk").confined("firm/usd", b"junk").unknown == ALL


def test_an_open_rejection_outlasts_any_number_of_others():
    monitor = Monitor(b"junk", {"type": "cancel", "id": "Z"}, *[tick("UST.PAR.2Y", 4)] * 1100)
    assert (len(monitor.open), len(monitor.engine.rejections.all)) == (2, 1002)


def test_a_flood_of_junk_is_folded_by_its_reach_and_counted():
    monitor = Monitor(*[b"junk"] * 150).restarted().confined("firm/usd", b"junk")
    monitor.send(b"more")
    *_, own, folded = monitor.open
    assert (len(monitor.open), own.within, folded.reason[:14]) == (102, ("firm/usd",), "51 more events")
    monitor.engine.rejections.dismiss(folded, "risk")
    assert monitor.send(b"again")[0]["id"] == folded.id
    assert monitor.open[-1].reason.startswith("1 more")


def test_past_the_bound_trades_are_folded_and_still_hold_their_own_books(monkeypatch):
    monkeypatch.setattr(rejections, "MOST_OPEN", 3)
    monitor = Monitor(*(swap(f"T{n}", 1, rate=4) for n in range(10)))
    monitor.send(*(swap(f"T{n}", 1) for n in range(3)))
    assert ([each.reason[:6] for each in monitor.open], monitor.unknown) == (["7 more"], USD)


def test_a_beaten_event_leaves_one_trace_and_a_redelivered_one_none():
    history = [swap("T", 1), swap("T", 2, version=2), cancel("T", 3)]
    monitor = Monitor(*history).restarted()
    assert (monitor.send(*history), monitor.engine.intake.cautions) == ([], [])
    assert monitor.send(swap("T", 900), swap("T", 900)) == []
    (caution,) = monitor.restarted().engine.intake.cautions
    assert (caution.node, "version 1 of 'T' came after version 3" in caution.text) == ("firm/usd/swaps", True)
    assert (monitor.replay.result.step.counts["beaten"], monitor.replay.is_whole) == (1, True)
    monitor.send(swap("T", 900, version=4))
    assert monitor.engine.intake.cautions == []


def test_traces_are_bounded_and_last_for_their_date():
    monitor = Monitor(*(swap(f"T{n}", 1, version=version) for version in (2, 1) for n in range(110)))
    assert len(monitor.engine.intake.cautions) == 100
    monitor.send(day("2025-02-11"))
    assert monitor.engine.intake.cautions == []


def test_a_cancel_of_an_unknown_id_stays_open_until_its_trade_comes():
    monitor = Monitor(swap("T", 1), swap("gone", 1), cancel("gone"))
    rejection, alert = monitor.send(cancel("Z"))
    assert ("no trade has the id 'Z'" in rejection["reason"], alert["kind"]) == (True, "rejected_event")
    assert (monitor.send(cancel("Z"), cancel("Z", 3)), monitor.risk()["counts"]["rejected"]) == ([], 0)
    for copy in (monitor.exported(), monitor.restarted(), monitor):
        assert ([each.trade for each in copy.open], copy.unknown) == (["Z"], NONE)
        copy.send(swap("Z", 1))
        assert copy.replay.is_whole


def test_a_cancel_is_no_stray_if_its_trade_was_rejected_or_its_row_states_the_trade():
    assert Monitor(swap("X", 1, rate=4), cancel("X")).open == []
    assert Monitor().take(entries(BLOTTER + ROW.replace("live", "cancelled"))).open == []
    assert len(Monitor().take(entries(BLOTTER + "X,,,,,,,,,cancelled\n")).open) == 1


@pytest.mark.parametrize("poison", [swap("T", 1, version=POISON), cancel("T", POISON)])
def test_a_mistyped_version_puts_its_book_in_doubt_until_it_is_voided_for_good(poison):
    amended = swap("T", 900, version=2)
    monitor = Monitor(swap("T", 10), poison, swap("T", 10))
    assert monitor.unknown == NONE
    assert f'"voids_version": {POISON}' in monitor.send(amended)[0]["reason"]
    monitor.send(poison)
    assert monitor.unknown == monitor.exported().unknown == USD
    assert monitor.states(amended | UNDO) == ["breach"]
    monitor.send(swap("T", 800, version=3))
    for copy in (monitor.restarted(), monitor.exported(), monitor):
        assert copy.send(poison, amended | UNDO) == []
        assert (copy.engine.trades.get("T").version, copy.open) == (3, [])
        assert copy.engine.trades.revision == monitor.engine.trades.revision


def test_an_undo_ends_alike_in_any_order_and_each_change_has_a_revision_of_its_own():
    events, ends = [swap("T", 10), swap("T", 1, version=POISON), swap("T", 20, version=2) | UNDO], set()
    for order in itertools.permutations(events):
        monitor = Monitor(*order)
        ends.add((monitor.engine.trades.get("T").version, monitor.engine.trades.revision, *monitor.unknown))
    ((version, revision),) = ends
    assert version == 2
    assert revision not in [Monitor(*events[:n]).engine.trades.revision for n in range(3)]


@pytest.mark.parametrize(
    ("events", "reason"),
    [
        ([swap("T", 20, version=5) | UNDO], "send this as version 6"),
        ([swap("T", 20, version=4) | UNDO], "send this as version 6"),
        ([swap("T", 10, version=5) | {"voids_version": POISON - 1}], "looks mistyped"),
        ([swap("T", 20, version=6) | {"voids_version": 6}], "is not above version 6"),
        (
            [
                swap("T", 20, version=6) | UNDO,
                swap("T", 20, version=7) | {"voids_version": 8},
                cancel("T", 8),
            ],
            "voided",
        ),
    ],
)
def test_an_undo_that_could_revive_or_lose_a_version_is_rejected(events, reason):
    (rejection,) = Monitor(swap("T", 10, version=5), swap("T", 1, version=POISON), *events).open
    assert reason in rejection.reason


def test_an_exercises_version_is_traced_doubted_and_voided_alike():
    monitor = Monitor(OPTION, exercise(2), exercise(1, False), exercise(POISON), exercise(3, False))
    assert [each.books for each in monitor.open] == [("firm/usd/swaps",)]
    monitor.send(exercise(3) | UNDO | {"date": "2025-06-02"})
    assert monitor.engine.trades.ruling("O").version == POISON
    monitor.send(exercise(3, False) | UNDO, exercise(0))
    assert "version 0 of the exercise of 'O'" in monitor.engine.intake.cautions[0].text
    for copy in (monitor.restarted(), monitor.exported()):
        copy.send(exercise(POISON))
        assert (copy.engine.trades.ruling("O").exercised, copy.open) == (False, [])


def test_the_snapshot_changes_with_each_ruling_whatever_the_order_or_restarts():
    rulings = [[], [exercise(1)], [exercise(1, False)], [exercise(2)]]
    assert len({Monitor(OPTION, *each).risk()["snapshot"] for each in rulings}) == 4
    one, other = Monitor(OPTION, exercise(1), exercise(2)), Monitor(exercise(2), OPTION, exercise(1))
    assert one.risk()["snapshot"] == other.risk()["snapshot"] == one.restarted().risk()["snapshot"]


def test_many_mistyped_versions_leave_a_revision_that_a_step_can_carry():
    assert (
        Monitor(*(cancel(f"T{n}", POISON) | {"if_held": True} for n in range(2100))).engine.trades.revision
        < 2**64
    )


def test_a_trade_that_is_cut_short_by_the_next_event_holds_its_book_in_any_order_of_keys():
    cut, other, quote = (
        json.dumps(each, sort_keys=True).encode()
        for each in (swap("N", 500), swap("E", 1, "firm/eur"), tick("UST.PAR.2Y", 0.042))
    )
    for at in range(1, len(cut), 7):
        for damaged in (cut[:at] + quote, cut[:at] + other, other[:at] + cut):
            session = session_with(CONFIG, *market(), damaged)
            assert session.limit("usd")["state"] == "unknown", damaged


@pytest.mark.parametrize(
    ("declared", "event"),
    [
        ("", swap("N", 500, 5)),
        ('hierarchy = ["firm/usd/swaps", "firm/eur"]', swap("N", 500, "firm/uds", rate="x")),
    ],
)
def test_a_rejected_trade_of_no_real_book_holds_those_that_it_may_be_for(declared, event):
    assert session_with(declared + CONFIG, *market(), event).limit("usd")["state"] == "unknown"
