"""The data folder's marker: it lies outside Redis's own files, so that their loss can be told."""

import logging
import os
from contextlib import suppress
from pathlib import Path

from streams.errors import InputError

log = logging.getLogger(__name__)

_NAME, _DIGITS = "has-state", 20


class Marker:
    """Says that there is a stored state, and the `serial` number of its last acknowledged write.

    It is written after Redis has synced that write, and is not itself synced until it is closed. So a power
    cut may leave it behind the state, but only a loss of acknowledged writes can leave it ahead.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / _NAME
        self.exists = os.path.exists(self._path)
        try:
            written = self._path.read_bytes()[:_DIGITS] if self.exists else b""
        except OSError as error:
            raise InputError(f"{self._path}: {error.strerror}; let this user read the data folder") from None
        self.serial = int(written) if written.isdigit() else 0  # in format 1 it is empty
        self._is_behind = False

    def __enter__(self) -> "Marker":
        self._file = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o666)
        self.note(self.serial)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            os.fsync(self._file)
        os.close(self._file)

    def note(self, serial: int) -> None:
        """In place and at one width, so that it is never found empty and needs no room on the disk."""
        self.serial = serial
        try:
            os.pwrite(self._file, b"%0*d\n" % (_DIGITS, serial), 0)
            self._is_behind = False
        except OSError as error:
            if not self._is_behind:
                log.warning(
                    "%s: %s; until it is written, a loss may go unnoticed", self._path, error.strerror
                )
            self._is_behind = True
