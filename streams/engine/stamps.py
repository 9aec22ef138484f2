"""Tells a tick that is late from one that follows a stamp in the future."""

from datetime import datetime

import msgspec
from msgspec.structs import replace

from streams.config.freshness import FRESHNESS
from streams.engine.state import State


class Gap(msgspec.Struct, frozen=True, omit_defaults=True):
    """A quote's last long pause between stamps, and the run of late ticks that has since fallen in it."""

    start: datetime
    end: datetime
    late: int = 0
    last_late: datetime | None = None


class Stamps:
    """Ticks that are delivered again fall in no gap, and those that are merely late seldom come in order."""

    def __init__(self, state: State) -> None:
        self._gaps = state.table("stamps", Gap)
        self.doubted = {name: gap for name, gap in self._gaps.rows.items() if gap.late > 1}

    def note(self, name: str, before: datetime | None, time: datetime) -> None:
        """Takes the time of a tick that is not late, and that of the one before."""
        if before is not None and time - before > FRESHNESS.stamp_gap:
            self._put(name, Gap(before, time))
        elif (gap := self._gaps.rows.get(name)) is not None and gap.late:
            self._put(name, Gap(gap.start, gap.end))

    def note_late(self, name: str, time: datetime) -> datetime | None:
        """If this tick shows that the quote's stamps were ahead, gives its last true one."""
        if (
            (gap := self._gaps.rows.get(name)) is None
            or not gap.start < time < gap.end
            or time == gap.last_late
        ):
            return None
        late = gap.late + 1 if gap.last_late is None or time > gap.last_late else 1
        if late < FRESHNESS.ticks_against_a_stamp or gap.end - time < FRESHNESS.stamp_lead:
            self._put(name, replace(gap, late=late, last_late=time))
            return None
        self.forget(name)
        return gap.start

    def forget(self, name: str) -> None:
        self._gaps.drop(name)
        self.doubted.pop(name, None)

    def _put(self, name: str, gap: Gap) -> None:
        self._gaps.put(name, gap)
        self.doubted.pop(name, None)
        if gap.late > 1:
            self.doubted[name] = gap
