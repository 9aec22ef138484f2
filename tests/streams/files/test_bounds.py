"""Limits on size, nesting and decompression, and files of kinds that are not read."""

import gzip
import io
import tracemalloc
import zipfile
from collections import deque

import pytest

from streams import InputError
from streams.files import workbook as xlsx
from streams.files.config_file import MAX_BYTES, load_settings
from streams.files.layout import Options
from streams.files.merge import read_files
from streams.files.source import Source
from tests.support.tables import entries, faults, workbook

SHEET = "xl/worksheets/sheet1.xml"


def rewritten(change):
    original = zipfile.ZipFile(io.BytesIO(workbook([["Date", "DGS10"], ["2025-02-14", 4.5]])))
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in original.namelist():
            archive.writestr(name, change(original.read(name)) if name == SHEET else original.read(name))
    return saved.getvalue()


def test_a_gzip_that_unpacks_beyond_reason_is_refused_before_a_line_is_used():
    source = Source("file", gzip.compress(b'{"type":"day","date":"2025-02-14"}\n' + b"\n" * (20 << 20)))
    with pytest.raises(InputError, match="unpacks to over 500 times"):
        read_files([source], Options())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml + b" " * (20 << 20), "unpacks to over 500 times"),
        (lambda xml: b'<!DOCTYPE x [<!ENTITY a "b">]>' + xml, "declares XML entities"),
        (lambda xml: xml.replace(b"<sheetData>", b"<a>" * 100), "nested more than 64 deep"),
        (lambda xml: xml.replace(b'<row r="2"', b'<row r="2000000000"'), "over 1,048,576 rows"),
        (lambda xml: xml.replace(b'r="B2"', b'r="ZZZ2"'), "16,384 columns"),
        (lambda xml: xml[:-40], "damaged"),
    ],
    ids=range(6),
)
def test_a_workbook_past_a_limit_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        entries(rewritten(change))


def test_a_workbook_that_understates_its_size_is_read_to_its_end():
    assert len(entries(rewritten(lambda xml: xml.replace(b"A1:B2", b"A1:A1")))) == 2


def test_a_workbook_is_held_to_its_unpacked_size(monkeypatch):
    monkeypatch.setattr(xlsx, "MAX_WHOLE_BYTES", 1 << 20)
    with pytest.raises(InputError, match="over 1 MiB"):
        entries(rewritten(lambda xml: xml + b" " * (1 << 20)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * (MAX_BYTES + 1), "over 4 MiB"),
        ("a = " + "[" * 10_000, "nested more than 32 deep"),
        ("a." * 100_000 + "a = 1", "nested more than 32 deep"),
        ("a = " + "9" * 10_000, "not valid TOML"),
    ],
    ids=range(4),
)
def test_a_configuration_past_a_limit_is_refused(text, message, tmp_path):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_settings(tmp_path / "c.toml")


def test_deep_json_is_refused_by_line():
    assert "nested more than 32 deep" in faults('{"tags":' + "[" * 10_000)[1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "save it as xlsx"),
        (b"%PDF-1.7\n", "a PDF"),
        (b"PK\x03\x04 cut off", "damaged"),
        (b'[\n"day"\n]', "a JSON list"),
    ],
    ids=range(4),
)
def test_another_kind_of_file_is_named(content, message):
    with pytest.raises(InputError, match=message):
        entries(content)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("id,book,kind,curve,date,amount,note", "T{},firm,fee,UST,2027-03-01,1,"),
        ("date,quote,value,note", "2025-02-14,UST.PAR.{}D,0.04,"),
    ],
    ids=["blotter", "history"],
)
def test_a_large_table_is_not_held_in_memory(header, row, tmp_path):
    rows = (row.format(n).replace("2025", str(2025 - n // 20)) + "x" * 8000 for n in range(1200))
    (path := tmp_path / "large.csv").write_text("\n".join([header, *rows]))
    tracemalloc.start()
    try:
        (last,) = deque(enumerate(read_files([Source(path)], Options()), 1), maxlen=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (last[0] >= 1200, peak < path.stat().st_size / 2) == (True, True)
