"""Standard output and error for a live monitor, which must never wait for whoever reads them."""

import fcntl
import io
import logging
import os
import select
import stat
import sys
import termios
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from math import inf

from prometheus_client.core import CounterMetricFamily
from prometheus_client.registry import Collector

from streams.config.freshness import FRESHNESS
from streams.engine.data_quality import DataQualityIssue

log = logging.getLogger(__name__)

MOST_WAITING_BYTES = 32 << 20
_WARN_SECONDS = 10  # after the last line was dropped, so that a step and a scrape both see it
_PATIENCE_SECONDS, _MOST_FLUSH_SECONDS = 3, 15  # at a stop: for a reader that takes nothing, and in all
_UNREAD = "its reader does not keep up"


class Outlet(io.TextIOBase):
    """A text stream that takes whole lines at once, and counts in `dropped` those that it could not pass on.

    A file is written in line. Anything else may block, so a thread writes it, and the oldest lines give way.
    """

    encoding = "utf-8"

    def __init__(self, descriptor: int, name: str, most_bytes: int = MOST_WAITING_BYTES) -> None:
        self.name, self.dropped = name, 0
        self._descriptor, self._most_bytes = descriptor, most_bytes
        mode = os.fstat(descriptor).st_mode
        self._is_file = stat.S_ISREG(mode)
        self._is_sized_pipe = stat.S_ISFIFO(mode) and sys.platform == "linux"
        self._changed = threading.Condition()
        self._unfinished = ""
        self._waiting: deque[bytes] = deque()
        self._size = self._unwritten = 0  # the bytes that wait; the lines that wait or are being written
        self._moved_at, self._dropped_at = time.monotonic(), -inf
        self._is_dropping, self._cause = False, _UNREAD
        self._is_talking = False  # the log may be this very stream, and must not set off more of itself
        if not self._is_file:
            threading.Thread(target=self._pass_on, name=name, daemon=True).start()

    def isatty(self) -> bool:
        return os.isatty(self._descriptor)

    def write(self, text: str) -> int:
        with self._changed:
            lines, end, self._unfinished = (self._unfinished + text).rpartition("\n")
        if end:
            self.put((lines + end).encode(errors="backslashreplace"))
        return len(text)

    def put(self, lines: bytes) -> None:
        if self._is_file:
            return self._send(lines)
        lost = 0
        with self._changed:
            if not self._unwritten:
                self._moved_at = time.monotonic()
            self._waiting.append(lines)
            self._size += len(lines)
            while self._size > self._most_bytes and len(self._waiting) > 1:
                lost += self._take().count(b"\n")
            self._unwritten += lines.count(b"\n") - lost
            self._changed.notify_all()
        return self._drop(lost, _UNREAD) if lost else None

    @property
    def warning(self) -> str | None:
        """It has no count, since each change in its words is an alert, and so one more line."""
        now = time.monotonic()
        if self._is_dropping or now - self._dropped_at < _WARN_SECONDS:
            return (
                f"lines for {self.name} are being dropped ({self._cause}), though the monitor goes on; mend "
                "what takes them, and see curvewatch_dropped_lines_total for how many"
            )
        if self._unwritten and now - self._moved_at > FRESHNESS.silence_seconds:
            return f"nothing is reading {self.name}, so its lines wait and will be dropped; mend its reader"
        return None

    def drain(self, patience_seconds: float = _PATIENCE_SECONDS) -> bool:
        """At a stop: waits for as long as the reader takes lines. Gives whether the stream still works."""
        started = time.monotonic()
        with self._changed:
            while self._unwritten:
                until = min(max(self._moved_at, started) + patience_seconds, started + _MOST_FLUSH_SECONDS)
                if (left := until - time.monotonic()) <= 0:
                    break
                self._changed.wait(left)
            unwritten = self._unwritten
        works = not (unwritten or self._is_dropping)
        if lost := self.dropped + unwritten:
            log.warning("%d lines for %s were dropped in all", lost, self.name, extra={"dropped": lost})
        return works

    def _take(self) -> bytes:
        self._size -= len(lines := self._waiting.popleft())
        return lines

    def _pass_on(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
            # A pipe takes this much whole or not at all, so a stop cannot leave half a line in it.
            room = self._capacity() if self._is_sized_pipe and not self._unread() else select.PIPE_BUF
            with self._changed:
                lines = bytearray(self._take())
                while self._waiting and len(lines) + len(self._waiting[0]) <= room:
                    lines += self._take()
            if len(lines) > room and self._is_sized_pipe:
                self._make_room(len(lines))
            self._send(bytes(lines))
            with self._changed:
                self._unwritten -= lines.count(b"\n")
                self._moved_at = time.monotonic()
                self._changed.notify_all()

    def _make_room(self, size: int) -> None:
        """Waits until the pipe is empty or closed, and widens it as far as the system lets us."""
        closed, unread, pause_ms = select.poll(), self._unread(), 1
        closed.register(self._descriptor, select.POLLERR)
        while unread and not closed.poll(pause_ms):
            was, unread, pause_ms = unread, self._unread(), min(2 * pause_ms, 50)
            if unread < was:
                self._moved_at = time.monotonic()
        if size > self._capacity():
            with suppress(OSError):
                fcntl.fcntl(self._descriptor, fcntl.F_SETPIPE_SZ, size)

    def _capacity(self) -> int:
        return fcntl.fcntl(self._descriptor, fcntl.F_GETPIPE_SZ)

    def _unread(self) -> int:
        return int.from_bytes(fcntl.ioctl(self._descriptor, termios.FIONREAD, bytes(4)), sys.byteorder)

    def _send(self, lines: bytes) -> None:
        sent = 0
        try:
            while sent < len(lines):
                try:
                    sent += os.write(self._descriptor, lines[sent:])
                except BlockingIOError:  # whoever shares it has made it non-blocking
                    select.select([], [self._descriptor], [])
        except OSError as error:
            if self._is_file and (half := sent - lines.rfind(b"\n", 0, sent) - 1):
                with suppress(OSError):
                    os.ftruncate(self._descriptor, os.lseek(self._descriptor, -half, os.SEEK_CUR))
            cause = "it is closed" if isinstance(error, BrokenPipeError) else str(error.strerror)
            return self._drop(lines.count(b"\n", sent), cause)
        if self._is_dropping and not self._waiting and not self._is_talking:
            self._is_dropping = False
            self._say("%s takes lines again; %d have been dropped", self.name, self.dropped)
        return None

    def _drop(self, lines: int, cause: str) -> None:
        with self._changed:
            self.dropped += lines
            was_dropping, self._is_dropping = self._is_dropping, True
            self._cause, self._dropped_at = cause, time.monotonic()
        if not was_dropping and not self._is_talking:
            self._say("%s", self.warning)

    def _say(self, message: str, *values: object) -> None:
        self._is_talking = True
        try:
            log.warning(message, *values, extra={"dropped": self.dropped})
        finally:
            self._is_talking = False


class Outlets(Collector):
    """A process's outlets, as the monitor's warnings and metrics tell of them."""

    def __init__(self, *outlets: Outlet) -> None:
        self._outlets = outlets

    @property
    def issues(self) -> list[DataQualityIssue]:
        return [
            DataQualityIssue(f"output/{outlet.name}", warning)
            for outlet in self._outlets
            if (warning := outlet.warning)
        ]

    def collect(self) -> Iterator[CounterMetricFamily]:
        meaning = "Lines of output or of the log that could not be written."
        family = CounterMetricFamily("curvewatch_dropped_lines", meaning, labels=["stream"])
        for outlet in self._outlets:
            family.add_metric([outlet.name], outlet.dropped)
        yield family
