"""What a reader of one file layout takes and gives, and the order of its entries."""

import pickle
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from datetime import UTC, date, datetime, tzinfo
from typing import NamedTuple, TypeVar

from pricing.conventions import Conventions
from streams.config.files import DateOrder as DateOrder
from streams.config.files import FilesConfig
from streams.config.settings import Settings
from streams.errors import InputError
from streams.events.inputs import Entry
from streams.files.source import OnRead

# Where an entry falls among those of other files: its valuation date, then its time.
Place = tuple[date, datetime]
Placed = Iterator[tuple[Place, Entry]]

START_OF_DAY = datetime.min.replace(tzinfo=UTC)
FIRST: Place = (date.min, START_OF_DAY)
LAST: Place = (date.max, START_OF_DAY)

_CONVENTIONS, _FILES = Conventions(), FilesConfig()
_Item = TypeVar("_Item")


class Options(NamedTuple):
    """What a reader needs besides the file: the configuration, the command's options, and callbacks."""

    dates: DateOrder | None = None
    on_read: OnRead | None = None
    settings: Settings | None = None
    warn: Callable[[str], None] = lambda message: None
    party: str | None = None  # whose side of an FpML trade to take
    only_book: str | None = "firm"  # of a blotter with no books, where there are no limits to say otherwise

    @property
    def zone(self) -> tzinfo:
        """Where a day ends."""
        return UTC if self.settings is None else self.settings.timezone

    @property
    def conventions(self) -> Conventions:
        return _CONVENTIONS if self.settings is None else self.settings.conventions

    @property
    def curves(self) -> list[str]:
        return [] if self.settings is None else list(self.settings.spec.curves)

    @property
    def files(self) -> FilesConfig:
        return _FILES if self.settings is None else self.settings.config.files


def in_order(placed: Iterable[tuple[Place, _Item]], name: str) -> Iterator[tuple[Place, _Item]]:
    """A stable sort by place, as publishers put the newest first. Past 32 MB it uses a temporary file."""
    keyed = ((pair[0][0].toordinal(), pair[0][1].timestamp(), pickle.dumps(pair)) for pair in placed)
    try:
        with closing(sqlite3.connect("", check_same_thread=False)) as store:
            store.executescript("pragma cache_size = -32000; create table placed (day, time, pair)")
            store.executemany("insert into placed values (?, ?, ?)", keyed)
            for (pair,) in store.execute("select pair from placed order by day, time, rowid"):
                yield pickle.loads(pair)
    except sqlite3.OperationalError as error:
        raise InputError(f"{name}: it cannot be sorted ({error}); set TMPDIR to a folder with room") from None
