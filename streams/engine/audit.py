"""The audit trail: numbered entries, which are only ever added."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from streams.engine.clock import Clock
from streams.engine.state import State
from streams.events.books import may_see
from streams.events.outputs import as_json
from streams.events.workflow import AuditEntry, Command, Note, Refusal

_NEVER = datetime(1970, 1, 1, tzinfo=UTC)
_MOST_REACHES = 1000


class Audit:
    """The audit trail, and the time that the workflow goes by."""

    def __init__(self, state: State, clock: Clock) -> None:
        self._clock = clock
        self._table = state.table("audit", AuditEntry)
        self.wall = _NEVER  # stands in until events have given a time
        self._seen: dict[tuple[str, ...], tuple[int, list[int]]] = {}  # by reach: how far read, and its own

    @property
    def now(self) -> datetime:
        return self._clock.now or self.wall

    def __len__(self) -> int:
        return len(self._table.rows)

    def add(
        self, action: str, node: str | None, subject: str, text: str, record: object, by: str | None = None
    ) -> None:
        entry = AuditEntry(
            number=len(self) + 1,
            time=self.now,
            date=self._clock.date,
            action=action,
            by=by,
            node=node,
            subject=subject,
            text=text,
            details=as_json(record),
        )
        self._table.put(str(entry.number), entry)

    def numbers(self, nodes: tuple[str, ...] | None) -> Sequence[int]:
        """Those of the entries that someone who is confined to `nodes` may see, in order."""
        if nodes is None:
            return range(1, len(self) + 1)
        read, own = self._seen.pop(nodes, (0, []))
        own += (entry.number for entry in self.after(read) if _is_within(entry, nodes))
        self._seen[nodes] = len(self), own
        if len(self._seen) > _MOST_REACHES:
            del self._seen[next(iter(self._seen))]
        return own

    def after(self, number: int, nodes: tuple[str, ...] | None = None, skip: int = 0) -> Iterator[AuditEntry]:
        numbers = self.numbers(nodes)
        return self._entries(numbers[bisect_right(numbers, number) + skip :])

    def newest_first(self, nodes: tuple[str, ...]) -> Iterator[AuditEntry]:
        return self._entries(self.numbers(nodes)[::-1])

    def _entries(self, numbers: Sequence[int]) -> Iterator[AuditEntry]:
        rows = self._table.rows
        return (rows[str(n)] for n in numbers if str(n) in rows)

    def note(self, command: Command, *, needs_reason: bool = False) -> Note:
        if needs_reason and not command.reason.strip():
            raise Refusal("invalid", "a reason is needed for the audit trail; say why")
        return Note(command.by, self.now, command.reason.strip())


def _is_within(entry: AuditEntry, nodes: tuple[str, ...]) -> bool:
    """A rejection may have held several desks' books, and a limit may have come from another node."""
    was = entry.details.get("before") or {}
    named = [entry.node, *entry.details.get("books", ()), was.get("node", entry.node)]
    return all(may_see(node, nodes) for node in named)


def check_reach(command: Command, node: str) -> None:
    if not may_see(node, command.nodes):
        raise Refusal(
            "forbidden",
            f"{command.by} is confined to {', '.join(command.nodes or ())}; ask someone who is not",
        )


def because(text: str, note: Note) -> str:
    return f"{text}: {note.reason}" if note.reason else text
