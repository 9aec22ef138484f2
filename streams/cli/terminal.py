"""The terminal: results on standard output, and on standard error the progress of reading input files."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import msgspec
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

from streams.cli.options import DateOrderName
from streams.cli.render.tables import plain
from streams.config.settings import Settings
from streams.files.layout import DateOrder, Options
from streams.files.source import Source

_LONG_INPUT_BYTES = 100_000


def print_stderr(message: str) -> None:
    print(plain(message), file=sys.stderr)


class Stdout:
    """Standard output, reserved for results.

    Whatever else is written there goes to standard error: HiGHS prints from C, which would break JSON.
    """

    def __init__(self) -> None:
        sys.stdout.flush()
        self._file = self._open(os.dup(1))
        os.dup2(2, 1)
        self.console = Console(
            file=self._file, markup=False, highlight=False, emoji=False, width=1000, soft_wrap=True
        )

    def json(self, content: object) -> None:
        print(msgspec.json.encode(content).decode(), file=self._file, flush=True)

    def _open(self, descriptor: int) -> TextIO:
        return os.fdopen(descriptor, "w", encoding="utf-8", errors="backslashreplace")


class InputFiles:
    """The files that a command reads. Within `with`, long ones show a progress bar on a terminal."""

    def __init__(self, paths: Sequence[Path], dates: DateOrderName | None, party: str | None) -> None:
        self.sources = [Source(path) for path in paths]
        size = sum(source.size for source in self.sources)
        self._progress = Progress(
            "reading",
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            disable=size < _LONG_INPUT_BYTES or not sys.stderr.isatty(),
        )
        self._task = self._progress.add_task("", total=size)
        self._dates: DateOrder | None = None if dates is None else dates.value
        self._party = party
        self._warned: set[str] = set()

    def __enter__(self) -> "InputFiles":
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._progress.disable:
            self._progress.stop()

    def restart(self, settings: Settings | None) -> Options:
        """The readers' options for one more pass over the files, with the bar back at zero."""
        self._progress.reset(self._task)
        return Options(
            self._dates,
            lambda size: self._progress.advance(self._task, size),
            settings,
            self._warn,
            self._party,
        )

    def _warn(self, message: str) -> None:
        if message not in self._warned:  # a file may be read twice
            self._warned.add(message)
            print_stderr(f"warning: {message}")

    @contextmanager
    def paused(self, out: Console) -> Iterator[None]:
        """Take the bar off the screen while a result is written there."""
        if shares_screen := out.is_terminal and not self._progress.disable:
            self._progress.stop()
        yield
        if shares_screen:
            self._progress.start()
