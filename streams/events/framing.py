"""Framing: text cut into the texts of its events, whether they are lines, indented objects or an array."""

import re
from collections.abc import Iterable, Iterator

MAX_LINE_BYTES = 1 << 16
MAX_DEPTH = 32

# Its first line, its text, and if it is where an array breaks off, how.
Frame = tuple[int, bytes, str | None]

_KEPT_BYTES = 2 * MAX_LINE_BYTES  # of a frame that is too long anyway
_MOST_BLOCK_BYTES = 256 << 20
_LOOK_BACK_BYTES = 4096
_OPEN, _CLOSE = b"{}"


def _nested(depth: int) -> bytes:
    """The pattern of whatever lies between two brackets. It never backtracks, and a lost quote stops it."""
    inner = rb"|[\[{]%b[\]}]" % _nested(depth - 1) if depth else b""
    return rb'(?:[^"\\\[\]{}]++|"(?:[^"\\\n]++|\\.)*+"(?=\s*+[:,\]}])%b)*+' % inner


_OBJECT = re.compile(rb"\{%b\}" % _nested(MAX_DEPTH - 1))
_ARRAY = re.compile(rb"\[\s*+(?=[{\]]|\Z)")
_BLANK = re.compile(rb"\s*+(?:\[\s*+\]\s*+)*+")
_COMMA = re.compile(rb"\s*+,?\s*+")
_MARGIN = re.compile(rb"\n[{}\[]")
_KEY = re.compile(rb'"(?:type|id|book)"')
# What is no longer inside a broken array: another one, an indented event, or a line with no comma after it.
_OUTSIDE = re.compile(rb'\n(?:\[|(?<![,\[]\n)\{\n|[ \t]*+\{ *"[^\n]*\}[ \t]*+$(?!\s*+[\],]))', re.MULTILINE)


def opens_array(text: bytes) -> bool:
    return _ARRAY.match(text.lstrip()) is not None


class Frames:
    """The frames of some text. While it `skims`, it passes over lines that can hold no event and no trade."""

    def __init__(self, text: bytes, first_line: int) -> None:
        self._text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text
        self._at = self._counted = 0
        self._next_key = -1
        self.line = first_line  # the last that was reached
        self.skims, self.skimmed = False, 0

    def __iter__(self) -> Iterator[Frame]:
        text = self._text
        while (start := self._next_start()) < len(text):
            if self.skims and start > self._next_key and self._skim(start):
                continue
            if text[start] != _OPEN and (array := _ARRAY.match(text, start)):
                yield from self._elements(array.end())
                continue
            self._at = self._end_of_line(start)
            first = text[start : min(self._at, start + _KEPT_BYTES)]
            if first[-1] == _CLOSE and first[0] == _OPEN:
                yield self._line_at(start), first, None
            elif start and text[start - 1] in b" \t" and not first.startswith(b'{"'):
                yield self._break(start, "this line is indented, but nothing above it is open")
            elif first.rstrip() == b"{":
                yield self._indented(start)
            else:
                yield self._line_at(start), first, None

    def _next_start(self) -> int:
        if self._text.startswith(b"\n{", self._at):
            return self._at + 1
        blank = _BLANK.match(self._text, self._at)
        assert blank is not None
        return blank.end()

    def _elements(self, at: int) -> Iterator[Frame]:
        text = self._text
        while found := _OBJECT.match(text, at, at + MAX_LINE_BYTES):
            yield self._line_at(at), found[0], None
            comma = _COMMA.match(text, found.end())
            assert comma is not None
            at = comma.end()
        if text.startswith(b"]", at):
            self._at = at + 1
        elif at == len(text):
            yield self._break(len(text.rstrip()) - 1, "the array is cut short")
        else:
            yield self._break(
                at,
                "the array goes on here with something that is no whole object "
                f"of at most {MAX_LINE_BYTES:,} bytes and {MAX_DEPTH} levels",
            )

    def _break(self, at: int, how: str) -> Frame:
        outside = _OUTSIDE.search(self._text, at)
        self._at = len(self._text) if outside is None else outside.start()
        return self._line_at(at), self._text[at : at + MAX_LINE_BYTES], how

    def _indented(self, start: int) -> Frame:
        """An object that ends with a brace in the margin, or else where the next one starts."""
        text = self._text
        if (margin := _MARGIN.search(text, self._at)) is None:
            self._at = len(text)
        else:
            self._at = self._end_of_line(margin.end()) if margin[0][1] == _CLOSE else margin.start()
        return self._line_at(start), text[start : min(self._at, start + _KEPT_BYTES)], None

    def _skim(self, start: int) -> bool:
        """Moves to the next line with a telling key, or to where its object opens. False if that is here."""
        text = self._text
        if (key := _KEY.search(text, start)) is None:
            self._next_key = resume = len(text)
        else:
            self._next_key, earliest = key.start(), max(start - 1, key.start() - _LOOK_BACK_BYTES, 0)
            openings = (text.rfind(sign, earliest, key.start()) for sign in (b"\n{\n", b"\n[\n", b"\n[{\n"))
            resume = min([text.rfind(b"\n", start, key.start()), *(at for at in openings if at >= 0)]) + 1
        if resume <= start:
            return False
        first = self._line_at(start)
        self.skimmed += self._line_at(resume - 1) - first + 1
        self._at = resume
        return True

    def _end_of_line(self, at: int) -> int:
        end = self._text.find(b"\n", at)
        return len(self._text) if end < 0 else end

    def _line_at(self, at: int) -> int:
        self.line += self._text.count(b"\n", self._counted, at)
        self._counted = at
        return self.line


def frames_of(lines: Iterable[bytes], first_line: int) -> Iterator[Frame]:
    """The frames of a file of any length. Only an indented object or an array is held in memory."""
    start, block, is_array = 0, bytearray(), False
    for number, line in enumerate(lines, first_line):
        edge = line[:1]
        if block and ((edge == b"{" and not is_array) or len(block) > _MOST_BLOCK_BYTES):
            yield from Frames(bytes(block), start)
            block.clear()
        if not block:
            if edge == b"{" and line[-1] == _CLOSE:
                yield number, line, None
                continue
            start, is_array = number, False
        block += line + b"\n"
        if edge in (b"[", b"]"):
            is_array = opens_array(line) and not line.rstrip().endswith(b"]")
    yield from Frames(bytes(block), start)
