"""The bad-tick screen: it holds back a lone jump, and nothing else."""

from collections.abc import Mapping
from datetime import datetime

import msgspec

from pricing.arrays import BP
from pricing.curves.quotes import Quote
from pricing.dates.days import Day
from streams.config.settings import Settings
from streams.engine.state import State


class QuoteState(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """A quote's last accepted value (None: withdrawn), and its last tick's time and valuation date."""

    value: float | None
    time: datetime | None
    day: Day | None
    held: float | None = None
    since: datetime | None = None  # of the value, while a later tick is held

    @property
    def latest(self) -> float | None:
        return self.value if self.held is None else self.held


class TickScreen:
    """Every quote's state. A jump is held until its next tick bears it out, or a neighbour goes half way."""

    def __init__(self, settings: Settings, state: State) -> None:
        self._settings = settings
        self._state = state
        self._jump = settings.config.market.max_jump_bp * BP + 1e-12
        self._table = state.table("quotes", QuoteState)
        for name in self._table.rows.keys() - settings.quotes.keys():
            del self._table.rows[name]
        self._changed = set(settings.spec.groups)
        self.held = {name for name, quoted in self._table.rows.items() if quoted.held is not None}
        # A neighbour's move counts from the end of the round in which this quote was last accepted. A round
        # is a run of ticks with one time and no quote twice, so it does not depend on how ticks are batched.
        self._marks: dict[str, Mapping[str, QuoteState]] = {}
        self._round = set(self._table.rows)
        self._round_time: datetime | None = None
        self._end_round(None)

    @property
    def quotes(self) -> Mapping[str, QuoteState]:
        return self._table.rows

    def apply(self, quote: Quote, value: float | None, time: datetime | None, today: Day | None) -> None:
        if time != self._round_time or quote.name in self._round:
            self._end_round(time)
        self._round.add(quote.name)
        self._changed.add(quote.group)
        last = self._table.rows.get(quote.name)
        if last is None or not self._is_jump(quote, last, value, today):
            self._accept(quote.name, QuoteState(value, time, today))
        else:
            self._table.put(quote.name, QuoteState(last.value, time, today, value, last.since or last.time))
            self.held.add(quote.name)
        if self.held:
            self._release(today)
            if quote.name in self.held:
                self._state.count("ticks_held")

    def take_changed(self) -> set[str]:
        """The groups in which any quote's state has changed since the last call."""
        changed, self._changed = self._changed, set()
        return changed

    def open_day(self, time: datetime, *, rewind: bool) -> None:
        """Date the ticks that came before any clock. With `rewind`, later ticks count as new again."""
        for name, quoted in self._table.rows.items():
            if quoted.time is None or (rewind and quoted.time > time):
                self._table.put(name, msgspec.structs.replace(quoted, time=time, day=None))
                self._changed.add(self._settings.quotes[name].group)

    def _is_jump(self, quote: Quote, last: QuoteState, value: float | None, today: Day | None) -> bool:
        if (
            value is None
            or last.value is None
            or (last.day != today and not quote.is_a_slip(last.value, value))
        ):
            return False
        move = quote.rate(value) - quote.rate(last.value)
        if last.held is not None:
            held_move = quote.rate(last.held) - quote.rate(last.value)
            if move / held_move >= 0.5:
                return False
        return abs(move) > self._jump

    def _accept(self, name: str, quoted: QuoteState) -> None:
        self._table.put(name, quoted)
        self.held.discard(name)

    def _release(self, today: Day | None) -> None:
        for name in [name for name in self.held if self._confirmed(self._settings.quotes[name], today)]:
            quoted = self._table.rows[name]
            self._accept(name, QuoteState(quoted.held, quoted.time, quoted.day))
            self._round.add(name)
            self._changed.add(self._settings.quotes[name].group)

    def _confirmed(self, quote: Quote, today: Day | None) -> bool:
        rows, marks = self._table.rows, self._marks.get(quote.name, {})
        live = [
            other
            for other in self._settings.spec.groups[quote.group]
            if other.name in rows and rows[other.name].value is not None
        ]
        live.sort(key=lambda other: other.years_out(today))
        place = live.index(quote)
        jump = _move(quote, rows[quote.name].value, rows[quote.name].held)
        return any(
            _move(other, marks[other.name].value, rows[other.name].latest) / jump >= 0.5
            for other in live[max(place - 1, 0) : place + 2]
            if other is not quote and other.name in marks
        )

    def _end_round(self, time: datetime | None) -> None:
        marks = dict(self._table.rows)
        for name in self._round - self.held:
            self._marks[name] = marks
        self._round, self._round_time = set(), time


def _move(quote: Quote, before: float | None, after: float | None) -> float:
    return 0.0 if before is None or after is None else quote.rate(after) - quote.rate(before)
