"""The audit trail: numbered entries, which are only ever added."""

from collections.abc import Iterator
from datetime import UTC, datetime

from streams.engine.clock import Clock
from streams.engine.state import State
from streams.events.books import may_see
from streams.events.outputs import as_json
from streams.events.workflow import AuditEntry, Command, Note, Refusal

_NEVER = datetime(1970, 1, 1, tzinfo=UTC)


class Audit:
    """The audit trail, and the time that the workflow goes by."""

    def __init__(self, state: State, clock: Clock) -> None:
        self._clock = clock
        self._table = state.table("audit", AuditEntry)
        self.wall = _NEVER  # stands in until events have given a time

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

    def after(self, number: int) -> Iterator[AuditEntry]:
        rows = self._table.rows
        return (rows[str(n)] for n in range(max(number, 0) + 1, len(rows) + 1) if str(n) in rows)

    def note(self, command: Command, *, needs_reason: bool = False) -> Note:
        if needs_reason and not command.reason.strip():
            raise Refusal("invalid", "a reason is needed for the audit trail; say why")
        return Note(command.by, self.now, command.reason.strip())


def check_reach(command: Command, node: str) -> None:
    if not may_see(node, command.nodes):
        raise Refusal(
            "forbidden",
            f"{command.by} is confined to {', '.join(command.nodes or ())}; ask someone who is not",
        )


def because(text: str, note: Note) -> str:
    return f"{text}: {note.reason}" if note.reason else text
