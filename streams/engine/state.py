"""The engine's stored state, as named tables that remember which of their keys changed."""

from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from types import UnionType
from typing import Any, Generic, TypeVar

import msgspec

_Record = TypeVar("_Record")

Stored = Mapping[str, Mapping[str, bytes]]  # by table, then by key
Change = tuple[str, str, bytes | None]  # table, key, and the record as JSON or None if it is gone


class StateTable(Generic[_Record]):
    """Records by key. Read `rows` directly; write through `put` and `drop`."""

    def __init__(self, rows: dict[str, _Record]) -> None:
        self.rows = rows
        self.changed: dict[str, None] = {}

    def put(self, key: str, record: _Record) -> None:
        self.rows[key] = record
        self.changed[key] = None

    def drop(self, key: str) -> None:
        if self.rows.pop(key, None) is not None:
            self.changed[key] = None

    def sort(self, key: Callable[[_Record], Any]) -> None:
        """Rows come from the store in no order."""
        self.rows = dict(sorted(self.rows.items(), key=lambda item: (key(item[1]), item[0])))

    def newest(self, also: Mapping[str, _Record], most: int = 50) -> list[_Record]:
        """The last records, newest first, and then those of `also` that are older."""
        return list((dict(islice(reversed(self.rows.items()), most)) | dict(also)).values())


class State:
    """All the tables. A first start and a recovery are one path: on the first, they are empty."""

    def __init__(self, stored: Stored | None = None) -> None:
        self._stored = dict(stored or {})
        self._tables: dict[str, StateTable[Any]] = {}
        self.counts = self.table("counts", int)

    def table(self, name: str, schema: type[_Record] | UnionType) -> StateTable[_Record]:
        if name not in self._tables:
            decode, stored = msgspec.json.Decoder(schema).decode, self._stored.pop(name, {})
            self._tables[name] = StateTable({key: decode(record) for key, record in stored.items()})
        return self._tables[name]

    def size(self, name: str) -> int:
        return len(self._tables[name].rows)

    def count(self, name: str) -> int:
        self.counts.put(name, self.counts.rows.get(name, 0) + 1)
        return self.counts.rows[name]

    def take_changes(self) -> Iterator[Change]:
        for name, table in self._tables.items():
            changed, table.changed = table.changed, {}
            for key in changed:
                yield name, key, msgspec.json.encode(table.rows[key]) if key in table.rows else None
