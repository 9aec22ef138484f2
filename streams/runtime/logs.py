"""Logs on standard error: a JSON object a line, or plain text for a person at a terminal."""

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from datetime import UTC, datetime
from typing import TextIO

from streams.runtime.secrets import redact

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "data"}
_REPEAT_SECONDS = 30


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **{name: value for name, value in vars(record).items() if name not in _STANDARD},
        }
        if record.exc_info and record.exc_info[1] is not None:
            fields["exception"] = self.formatException(record.exc_info)
        return json.dumps({name: _plain(value) for name, value in fields.items()})


def _plain(value: object) -> object:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value if isinstance(value, int | float) else redact(str(value))


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return redact(super().format(record))


class _NoEchoes(logging.Filter):
    """While a broker is away, its clients say so many times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._said: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        place = record.pathname, record.lineno
        if (
            not record.name.startswith("streams")
            and record.created - self._said.get(place, 0) < _REPEAT_SECONDS
        ):
            return False
        self._said[place] = record.created
        return True


def configure(style: str | None) -> None:
    """Sets up logging. With no `style`, it is text on a terminal and JSON elsewhere."""
    handler = logging.StreamHandler()
    as_text = sys.stderr.isatty() if style is None else style == "text"
    handler.setFormatter(_Text("%(asctime)s %(levelname)s %(message)s") if as_text else _Json())
    handler.addFilter(_NoEchoes())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("streams").setLevel(logging.INFO)
    logging.getLogger("kafka").setLevel(logging.CRITICAL)  # its errors are raised too, and reported once


@contextmanager
def diverted(stream: TextIO) -> Iterator[None]:
    """Sends there the log, and whatever a library prints."""
    own = [handler for handler in logging.root.handlers if type(handler) is logging.StreamHandler]
    before = [handler.setStream(stream) for handler in own]
    try:
        with redirect_stdout(stream), redirect_stderr(stream):
            yield
    finally:
        for handler, was in zip(own, before, strict=True):
            handler.setStream(was)
