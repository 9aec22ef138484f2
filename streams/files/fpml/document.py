"""An XML file's elements, read within limits and without entities, and marked so that none is dropped."""

import codecs
import re
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from itertools import islice
from typing import Any, TypeVar
from xml.sax import ContentHandler, SAXParseException
from xml.sax.handler import feature_namespaces

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from pricing.dates.days import FIRST_YEAR, LAST_YEAR
from streams.errors import InputError
from streams.files.source import OnRead, Source, wide_encoding

MAX_DEPTH = 64
MAX_ELEMENTS = 200_000  # in one trade; a 50-year monthly swap that lists its cash flows has about 15,000
MAX_TEXT = 1 << 20  # bytes of the file from one tag to the next

_Meaning = TypeVar("_Meaning")
_CHUNK = 1 << 16
_FPML_5 = "http://www.fpml.org/FpML-5/"
_OPENING = re.compile(rb"<\?xml|<!--|<!doctype|<[\w:.-]+(\s+[\w:.-]+\s*=|\s*>\s*<)")
_DECLARATION = re.compile(rb"\s*<\?xml[^>]*?(?:encoding\s*=\s*[\"']([\w.-]+)[^>]*)?\?>")


class FpmlError(InputError):
    """Why one trade cannot be taken."""

    def __init__(self, element: "Element", reason: str) -> None:
        super().__init__(f"<{element.name[:60]}> {reason}")
        self.line = element.line


@dataclass(slots=True, eq=False)
class Element:
    """A node of the XML tree. Looking a child up marks it as read."""

    name: str
    line: int
    id: str = ""
    href: str = ""
    text: str = ""
    children: list["Element"] = field(default_factory=list)
    is_read: bool = False

    def all(self, name: str) -> list["Element"]:
        found = [child for child in self.children if child.name == name]
        for child in found:
            child.is_read = True
        return found

    def get(self, name: str) -> "Element | None":
        found = self.all(name)
        if len(found) > 1:
            raise FpmlError(found[1], f"appears {len(found)} times in <{self.name}>; only one is modelled")
        return found[0] if found else None

    def __getitem__(self, name: str) -> "Element":
        if (found := self.get(name)) is None:
            raise FpmlError(self, f"has no <{name}>; export the trade in full, as in a confirmation")
        return found

    def walk(self) -> Iterator["Element"]:
        yield self
        for child in self.children:
            yield from child.walk()

    def accept(self) -> None:
        """Mark all of it as read, since nothing in it changes the value here."""
        for element in self.walk():
            element.is_read = True

    def number(self) -> float:
        if not re.fullmatch(r"[-+]?(\d{1,18}(\.\d*)?|\.\d+)([eE][-+]?\d\d?)?", self.text, re.ASCII):
            raise FpmlError(self, f"{self.text[:40]!r} is not a number; write one like 0.0425 or 25000000")
        return float(self.text)

    def whole(self) -> int:
        if not re.fullmatch(r"[-+]?\d{1,15}", self.text, re.ASCII):
            raise FpmlError(self, f"{self.text[:40]!r} is not a whole number; write one like 2")
        return int(self.text)

    def day(self) -> int:
        """An ordinal. XML lets a date carry a time zone, which does not move it."""
        match = re.fullmatch(r"(\d{4}-\d\d-\d\d)(Z|[-+]\d\d:\d\d)?", self.text, re.ASCII)
        try:
            value = date.fromisoformat(match[1] if match else "")
        except ValueError:
            raise FpmlError(self, f"{self.text[:40]!r} is not a date; write one like 2025-02-10") from None
        if not FIRST_YEAR < value.year < LAST_YEAR:
            raise FpmlError(
                self, f"{value} is outside the calendars; use {FIRST_YEAR + 1} to {LAST_YEAR - 1}"
            )
        return value.toordinal()

    def choice(self, meanings: Mapping[str, _Meaning]) -> _Meaning:
        """What its text means, in any letter case."""
        for word, meaning in meanings.items():
            if word.casefold() == self.text.casefold():
                return meaning
        raise FpmlError(self, f"{self.text[:40]!r} is not modelled; only {', '.join(meanings)} can be priced")

    def expect(self, *words: str) -> None:
        self.choice(dict.fromkeys(words))

    def flag(self) -> bool:
        return self.choice({"true": True, "false": False, "1": True, "0": False})


def is_xml(source: Source) -> bool:
    opening = islice(filter(None, map(bytes.strip, source.lines(1000))), 3)
    text = b" ".join(opening).lower()
    return _OPENING.match(text) is not None and not text.startswith((b"<!doctype html", b"<html"))


class Document:
    """An FpML file, which is parsed again each time that its parts are asked for."""

    def __init__(self, source: Source, warn: Callable[[str], None]) -> None:
        self.name = source.name
        self.root = ""
        self._size = source.size
        self._content = _as_utf8(source.open_bytes().read(), source.name, warn)

    def parts(self, wanted: Container[str] | None = None, on_read: OnRead | None = None) -> Iterator[Element]:
        """The root's children, or those of these names. Only one is in memory at a time."""
        parser = DefusedExpatParser(forbid_dtd=True)
        parser.setFeature(feature_namespaces, True)
        parser.setContentHandler(builder := _Builder(self, parser, wanted))
        try:
            for start in range(0, len(self._content), _CHUNK):
                parser.feed(chunk := self._content[start : start + _CHUNK])
                builder.note_fed(len(chunk))
                if on_read is not None:
                    on_read(len(chunk) * self._size // len(self._content))
                yield from builder.take()
            parser.close()
        except DefusedXmlException:
            raise InputError(
                f"{self.name} line {parser.getLineNumber()}: it has a DOCTYPE, which FpML never needs; "
                "entities and external references are turned off, so remove it"
            ) from None
        except SAXParseException as error:
            raise InputError(
                f"{self.name} line {error.getLineNumber()}: not well-formed XML ({error.getMessage()}); "
                "export it again, one document a file"
            ) from None
        yield from builder.take()


def _as_utf8(content: bytes, name: str, warn: Callable[[str], None]) -> bytes:
    """Without its declaration, but with its lines where they were."""
    encoding = _encoding(content, name, warn)
    try:
        content = content.decode(encoding).rstrip("\x1a\0").encode()  # as some Windows tools end a file
    except (UnicodeError, LookupError) as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{name} line {line}: it is not in {encoding}; save it as UTF-8") from None
    declared = _DECLARATION.match(content := content.removeprefix(codecs.BOM_UTF8))
    return b"\n" * declared[0].count(b"\n") + content[declared.end() :] if declared else content


def _encoding(content: bytes, name: str, warn: Callable[[str], None]) -> str:
    """An editor that saves in another encoding leaves the declaration as it was, so the bytes count first."""
    if wide := wide_encoding(content):
        return wide
    readable = content.decode(errors="ignore")
    declared = _DECLARATION.match(content)
    if len(readable.encode()) == len(content):
        return "UTF-8"
    if declared and declared[1] and b"utf" not in declared[1].lower():
        return declared[1].decode()
    if not readable.isascii():  # UTF-8 with a stray byte, which a code page would garble
        return "UTF-8"
    warn(f"{name}: it is not UTF-8, so it is read as Windows-1252; if names look wrong, save it as UTF-8")
    return "cp1252"


class _Builder(ContentHandler):
    def __init__(self, document: Document, parser: Any, wanted: Container[str] | None) -> None:
        super().__init__()
        self._document, self._parser, self._wanted = document, parser, wanted
        self._open: list[Element] = []
        self._done: list[Element] = []
        self._depth = self._elements = self._since_a_tag = 0

    def take(self) -> list[Element]:
        done, self._done = self._done, []
        return done

    def note_fed(self, size: int) -> None:
        self._since_a_tag += size
        if self._since_a_tag > MAX_TEXT + _CHUNK:
            raise self._error(f"a text, comment or tag is over {MAX_TEXT >> 20} MB; remove it")

    def startElementNS(self, name: tuple[str | None, str], qname: str | None, attrs: Any) -> None:
        space, local = name
        is_fpml = (space or "").startswith(_FPML_5)
        self._depth, self._since_a_tag = self._depth + 1, 0
        self._elements = self._elements + 1 if self._depth > 2 else 0
        if self._depth > MAX_DEPTH:
            raise self._error(f"the XML is nested more than {MAX_DEPTH} deep, which no trade is; check it")
        if self._elements > MAX_ELEMENTS:
            raise self._error(f"one trade has over {MAX_ELEMENTS:,} elements, which none needs; check it")
        if self._depth == 1:
            if not is_fpml:
                raise self._error(
                    f"<{local[:60]}> is XML, but not in the namespace of FpML 5; export FpML 5, CSV or xlsx"
                )
            self._document.root = local
        elif self._open or (self._depth == 2 and (self._wanted is None or local in self._wanted)):
            element = Element(
                local if is_fpml else f"{local} (not FpML's)",
                self._parser.getLineNumber(),
                attrs.get((None, "id"), "").strip(),
                attrs.get((None, "href"), "").strip(),
            )
            if self._open:
                self._open[-1].children.append(element)
            self._open.append(element)

    def endElementNS(self, name: tuple[str | None, str], qname: str | None) -> None:
        self._depth, self._since_a_tag = self._depth - 1, 0
        if self._open:
            element = self._open.pop()
            element.text = " ".join(element.text.split())
            if not self._open:
                self._done.append(element)

    def characters(self, content: str) -> None:
        if self._open and not self._open[-1].children:
            self._open[-1].text += content

    def _error(self, reason: str) -> InputError:
        return InputError(f"{self._document.name} line {self._parser.getLineNumber()}: {reason}")
