"""A user's file as bytes or lines, whatever its compression, byte-order mark and line endings."""

import codecs
import gzip
import io
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

from streams.errors import InputError

MAX_PACKING = 500  # times its stored size; gzip itself can reach 1,032
MAX_WHOLE_BYTES = 256 << 20  # of a file that has to be held in memory

_ALWAYS_UNPACKED = 16 << 20
_CHUNK = 1 << 16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# Byte by byte, since a UTF-8 file that was edited on Windows has some of each.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}

OnRead = Callable[[int], None]


class Source:
    """A file, or with `content`, bytes in memory that `path` only names. It can be read more than once."""

    def __init__(self, path: Path | str, content: bytes | None = None) -> None:
        self.name = str(path)
        self._path, self._is_gzip = Path(path), False
        self.ends_mid_line = False  # known once its lines have been read
        try:
            if content is None and not self._path.is_file():
                with self._path.open("rb") as pipe:
                    content = self._whole(iter(lambda: pipe.read(_CHUNK), b""), MAX_WHOLE_BYTES).getvalue()
            self._content = content
            self.size = self._path.stat().st_size if self._content is None else len(self._content)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; check the path") from None

    def open_bytes(self, most: int = MAX_WHOLE_BYTES) -> BinaryIO:
        """All of it, decompressed but not decoded. Raises `InputError` past `most` bytes."""
        return self._whole(self._chunks(), most)

    @cached_property
    def opening(self) -> bytes:
        """The first bytes. A gzip is unpacked to its end, so that a bad one is refused before any is used."""
        chunks = self._chunks()
        first = next(chunks, b"")
        if self._is_gzip:
            deque(chunks, maxlen=0)
        return first

    def lines(self, longest: int, on_read: OnRead | None = None) -> Iterator[bytes]:
        """The lines, each cut one past `longest`. UTF-16 and UTF-32 become UTF-8; other bytes stay."""
        rest, encoding = b"", wide_encoding(self.opening)
        try:
            for chunk in _as_utf8(self._chunks(on_read), encoding):
                *whole, rest = (rest + chunk).splitlines(keepends=True) or [b""]
                if _is_plain(joined := b"".join(whole)) and max(map(len, whole), default=0) <= longest:
                    yield from joined.splitlines()
                else:
                    yield from (_bare(line)[: longest + 1] for line in whole)
                if len(rest) > longest + 4 and not rest.endswith((b"\r", b"\n")):
                    rest = rest[: longest + 4]
        except UnicodeError as error:
            raise self._broken(error) from None
        self.ends_mid_line = not rest.endswith((b"\r", b"\n"))
        if rest:
            yield _bare(rest)[: longest + 1]

    def whole_lines(self, on_read: OnRead | None = None) -> Iterator[bytes]:
        """The lines, however long, of a file that is held in memory for it."""
        try:
            text = self._whole(_as_utf8(self._chunks(on_read), wide_encoding(self.opening)), MAX_WHOLE_BYTES)
        except UnicodeError as error:
            raise self._broken(error) from None
        for line in text:
            yield from map(_bare, line.splitlines())

    def _chunks(self, on_read: OnRead | None = None) -> Iterator[bytes]:
        try:
            with self._path.open("rb") if self._content is None else io.BytesIO(self._content) as file:
                self._is_gzip = file.read(2) == b"\x1f\x8b"
                file.seek(0)
                stream, done, unpacked = gzip.GzipFile(fileobj=file) if self._is_gzip else file, 0, 0
                while chunk := stream.read(_CHUNK):
                    if on_read is not None:
                        on_read(file.tell() - done)
                    done, unpacked = file.tell(), unpacked + len(chunk)
                    check_packing(self.name, done, unpacked)
                    yield chunk
        except (OSError, EOFError, zlib.error) as error:
            raise self._broken(error) from None

    def _whole(self, chunks: Iterator[bytes], most: int) -> io.BytesIO:
        whole = io.BytesIO()
        for chunk in chunks:
            whole.write(chunk)
            check_size(self.name, whole.tell(), most)
        whole.seek(0)
        return whole

    def _broken(self, error: Exception) -> InputError:
        return InputError(f"{self.name}: it cannot be read to its end ({error}); save it again")


def check_packing(name: str, stored: int, unpacked: int) -> None:
    if unpacked > max(_ALWAYS_UNPACKED, MAX_PACKING * stored):
        raise InputError(
            f"{name}: it unpacks to over {MAX_PACKING} times its size, which no real data does; "
            "if it is sound, unpack it or save it as CSV"
        )


def check_size(name: str, size: int, most: int) -> None:
    if size > most:
        raise InputError(f"{name}: it holds over {most >> 20} MiB, the limit for this kind of file; split it")


def decode_text(line: bytes, code_page: str | None) -> tuple[str, bool]:
    """UTF-8 if it can be, and whether Windows-1252 had to be assumed instead."""
    try:
        return line.decode(), False
    except UnicodeDecodeError:
        if code_page is not None:
            return line.decode(code_page, "backslashreplace"), False
        return line.decode(errors="surrogateescape").translate(_WINDOWS_1252), True


def code_page_warning(name: str) -> str:
    return (
        f"{name}: it is not UTF-8, so its names are read as Windows-1252; if they look wrong, save it as "
        'UTF-8, or name its code page in [files], like encoding = "cp1251"'
    )


def _is_plain(text: bytes) -> bool:
    return b"\x1a" not in text and codecs.BOM_UTF8 not in text


def _bare(line: bytes) -> bytes:
    """Files that were joined have marks within, and DOS ends a file with Ctrl-Z."""
    return line.rstrip(b"\r\n\x1a").removeprefix(codecs.BOM_UTF8)


def wide_encoding(opening: bytes) -> str | None:
    """UTF-16 or UTF-32, by its mark or by the zeros of its first letters."""
    encoding = next((name for mark, name in _MARKS if opening.startswith(mark)), None)
    if encoding is None and len(opening) >= 4 and opening[:4].count(0) == 2:
        return "utf-16-be" if opening[0] == 0 else "utf-16-le"
    return encoding


def _as_utf8(chunks: Iterator[bytes], encoding: str | None) -> Iterator[bytes]:
    if encoding is None:
        yield from chunks
    else:
        decoder = codecs.getincrementaldecoder(encoding)()
        yield from (decoder.decode(chunk).encode() for chunk in chunks)
        decoder.decode(b"", final=True)
