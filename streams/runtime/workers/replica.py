"""A side process that holds its own copy of some tables, kept up by sending it only their changes."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from streams.runtime.workers.process import SideProcess

_Result = TypeVar("_Result")
Changes = Mapping[Any, Any]  # None removes a key

_AT_ONCE = 200  # pickling holds the interpreter, so a large book goes over in pieces that no tick notices


class Replica:
    """`take` runs in the side process, and applies one table's changes to whatever is held there."""

    def __init__(self, take: Callable[[Any, Changes], None], time_limit: float) -> None:
        self._take = take
        self._process = SideProcess(time_limit)
        self._held: defaultdict[Hashable, dict[Any, Any]] = defaultdict(dict)
        self._unsent: dict[Hashable, dict[Any, Any]] = {}

    def note(self, table: Hashable, changes: Changes) -> None:
        if changes:
            self._unsent.setdefault(table, {}).update(changes)
            apply(self._held[table], changes)

    def reset(self, table: Hashable, rows: Changes) -> None:
        held = self._held[table]
        gone = dict.fromkeys(held.keys() - rows.keys())
        self.note(table, gone | {key: row for key, row in rows.items() if held.get(key) is not row})

    async def run(self, job: Callable[[], _Result], time_limit: float | None = None) -> _Result:
        """The job sees the changes noted before this call, and no later one."""
        unsent, self._unsent, sent = self._unsent, {}, False
        try:
            for table, changes in unsent.items():
                rows = iter(changes.items())
                while piece := dict(islice(rows, _AT_ONCE)):
                    await self._process.run(partial(self._take, table, piece))
            sent = True
            return await self._process.run(job, time_limit)
        except Exception as error:
            if not sent or isinstance(error, BrokenProcessPool | TimeoutError):
                self.close()
            raise

    def close(self) -> None:
        """The next job starts a new process, and sends it everything."""
        self._process.close()
        self._unsent = {table: dict(rows) for table, rows in self._held.items()}


def apply(rows: dict[Any, Any], changes: Changes) -> None:
    for key, row in changes.items():
        if row is None:
            rows.pop(key, None)
        else:
            rows[key] = row
