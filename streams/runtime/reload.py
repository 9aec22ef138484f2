"""The configuration in force, which follows its file as far as it safely can."""

import asyncio
import logging
from collections.abc import Callable
from pathlib import Path

from streams.config.settings import RELOADABLE, Settings
from streams.errors import InputError
from streams.files.config_file import load_settings

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5


class ConfigFile:
    """The configuration's file and its `settings`. `error` says why the file is not in force."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._loaded = self._content()
        self.settings = load_settings(path)
        self.error: str | None = None

    async def watch(self, on_change: Callable[[], None]) -> None:
        """A change must stand for two polls, since half a file can be valid and lack limits."""
        last = self._loaded
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            content = await asyncio.to_thread(self._content)
            if content == last != self._loaded:
                self._loaded = content
                await asyncio.to_thread(self._reload)
                on_change()
            last = content

    def _content(self) -> bytes | None:
        try:
            return self._path.read_bytes() if self._path.is_file() else None
        except OSError:
            return None

    def _reload(self) -> None:
        try:
            self.settings, self.error = self._allowed(load_settings(self._path)), None
            log.info("the configuration was reloaded", extra={"limits": len(self.settings.config.limits)})
        except InputError as error:
            self.error = f"the old configuration stays in force: {error}"
            log.error("%s", self.error)

    def _allowed(self, new: Settings) -> Settings:
        if fixed := [key for key in new.differs_from(self.settings) if key not in RELOADABLE]:
            raise InputError(f"{self._path}: {', '.join(fixed)} changed; undo that, or restart the monitor")
        if self.settings.config.users and not new.config.users:
            raise InputError(f"{self._path}: with no users anyone could book trades; keep one, or restart")
        return new
