import gzip
import json

import pytest

from streams.events import decoding
from streams.events.decoding import decode_each, decode_lines, encode, in_pieces
from streams.events.inputs import Entry, Trade, Unreadable
from tests.support.events import day, line, lines, swap, tick
from tests.support.tables import entries

TRADES = [swap(f"T{n}", 1) | {"tags": {"note": 'é ]}, {" \\'}} for n in range(300)]
ARRAYS = {
    "indented": json.dumps(TRADES, indent=2, ensure_ascii=False),
    "one line": json.dumps(TRADES),
    "in the margin": json.dumps(TRADES, indent=0),
    "one a line": "[\n" + ",\n".join(map(json.dumps, TRADES)) + ",\n]\n",
    "windows": "\ufeff" + json.dumps(TRADES, indent="\t").replace("\n", "\r\n"),
}


def over_http(body):
    return list(decode_lines(body, "request"))


def over_kafka(body):
    pieces = list(in_pieces(body, 20_000))
    assert max(len(piece) for _, piece in pieces) <= 30_000
    return [entry for first, piece in pieces for entry in decode_lines(piece, "request", first)]


def booked(read):
    return [entry.item.id for entry in read if isinstance(entry.item, Trade)]


def refused(read):
    return [entry for entry in read if isinstance(entry.item, Unreadable)]


@pytest.mark.parametrize("read", [over_http, over_kafka, entries])
@pytest.mark.parametrize("form", ARRAYS)
def test_an_array_is_read_with_the_line_on_which_each_event_opens(read, form):
    text = ARRAYS[form]
    found = read(text.encode())
    assert [(entry.item.id, entry.item.tags) for entry in found] == [(t["id"], t["tags"]) for t in TRADES]
    opening = text.rindex("{", 0, text.index('"T299"'))
    assert found[-1].line == text.count("\n", 0, opening) + 1


@pytest.mark.parametrize("save", [gzip.compress, lambda data: data.decode().encode("utf-16")])
def test_a_long_array_is_read_from_a_packed_or_wide_file(save):
    assert len(booked(entries(save(ARRAYS["one line"].encode())))) == 300


@pytest.mark.parametrize("read", [over_http, over_kafka, entries])
@pytest.mark.parametrize("form", ["indented", "one a line", "in the margin"])
def test_an_array_may_lie_between_lines_and_a_bad_element_is_rejected_alone(read, form):
    array = ARRAYS[form].replace('"T7"', '"T7", "time": 1').encode()
    found = read(lines([swap("first", 1), b"[]", array, swap("last", 1)]))
    assert (len(booked(found)), booked(found)[-1]) == (301, "last")
    assert [(entry.item.trade, entry.item.any_book) for entry in refused(found)] == [("T7", False)]


@pytest.mark.parametrize("form", ARRAYS)
def test_a_broken_array_leaves_a_few_rejections_and_loses_no_trade_in_silence(form):
    text = ARRAYS[form].encode()
    middle = text.index(b'"T5"')
    for at in range(middle, middle + 330, 3):
        for body in (text[:at], text[:at] + text[at + 1 :]):
            found = over_http(body)
            faults = [entry.item for entry in refused(found)]
            assert len(faults) <= 2, body[middle : at + 50]
            assert len(found) == 300 or any(fault.any_book for fault in faults)


def test_a_broken_array_names_its_line_and_the_lines_after_it_are_read():
    found = over_http(b"[\n  %b,\n  oops,\n  %b\n]\n%b" % tuple(line(swap(name, 1)) for name in "ABC"))
    (fault,) = refused(found)
    assert (booked(found), fault.line, fault.item.text[:4]) == (["A", "C"], 3, "oops")


def test_an_indented_array_that_has_lost_its_head_is_one_rejection():
    (entry,) = over_http(ARRAYS["indented"].encode()[2:])
    assert entry.item.any_book


@pytest.mark.parametrize(
    "unit",
    [b"x\n", b"x", b"[", b'"', b"{\n", b"[{\n", b'{"type"}\n', b"[" * 60_000 + b"\n", b'{"id":"T"}\n'],
    ids=lambda unit: repr(unit[:12]),
)
def test_the_work_on_junk_does_not_grow_with_its_size(monkeypatch, unit):
    tried, attempt = [], decoding._event
    monkeypatch.setattr(decoding, "_event", lambda text: tried.append(len(text)) or attempt(text))
    found = over_http(unit * ((16 << 20) // len(unit)))
    assert len(tried) < 17_000 and sum(tried[1:]) < 9 << 20
    assert len(found) <= 2049 and found[-1].item.any_book


@pytest.mark.parametrize("read", [over_http, over_kafka])
def test_events_and_broken_trades_are_found_amid_junk(read):
    junk, indented = b"x\n" * 300_000, json.dumps(swap("B", 1), indent=2).encode()
    found = read(
        junk.join([b"", *(each + b"\n" for each in (line(swap("A", 1)), indented, b'{"id":"C"')), b""])
    )
    assert [(entry.item.id, entry.line) for entry in found if isinstance(entry.item, Trade)] == [
        ("A", 300_001),
        ("B", 600_002),
    ]
    assert [entry.item.trade for entry in refused(found)] == [*[None] * 100, "C", None]
    assert found[-1].item.reason.startswith("1,199,900 more lines")


def test_a_flood_of_bad_ticks_holds_no_book_until_some_of_the_message_is_left_unread():
    for count, is_read in ((5000, True), (20_000, False)):
        found = over_http(lines([tick("UST.PAR.2Y", "x")] * count + [swap("T", 1)]))
        assert (booked(found) == ["T"], found[-1].item.any_book) == (is_read, not is_read)
    assert "the rest of the message was not read" in found[-1].item.reason


@pytest.mark.parametrize(
    ("first", "second", "held"),
    [
        (line(swap("A", 1, "a"))[:70], line(swap("B", 1, "b")), [("A", "a"), ("B", "b")]),
        (b'{"type":"trade","id":"A","book":', line(swap("B", 1, "b")), [("A", None), ("B", "b")]),
        (line(day("2025-02-10")), b'{"type":"tra', [(None, None)]),
        (b'{"ty', line(day("2025-02-10")), [(None, None)]),
    ],
)
def test_a_cut_line_that_ran_into_the_next_hides_neither(first, second, held):
    faults = [entry.item for entry in decode_each([first + second], "test")]
    assert [(fault.trade, fault.book) for fault in faults] == held
    assert [fault.any_book for fault in faults] == [book is None for _, book in held]


def test_tags_that_look_like_an_event_are_not_taken_for_one():
    (entry,) = over_http(line(swap("T", 1, rate="x") | {"tags": {"type": "trade"}}))
    assert (entry.item.trade, entry.item.any_book) == ("T", False)


def test_an_entry_that_is_passed_on_keeps_its_line_its_text_and_its_confinement():
    (valid,) = over_http(line(swap("T", 1)))
    for item in (valid.item, Unreadable("why", "text", "T", 2, None, True)):
        entry = Entry(item, "request", 7, ('a/"b"', "c"))
        assert over_http(encode(entry, 1)) == over_kafka(encode(entry, 1) + b"\n" * 30_000) == [entry]
