"""The bad-tick screen: it holds back a lone jump, and nothing else."""

from collections.abc import Callable, Mapping
from datetime import datetime
from statistics import fmean

import msgspec
from msgspec.structs import replace

from pricing.curves.quotes import Quote
from pricing.dates.days import Day
from pricing.market.spec import FX, PRICES
from streams.config.freshness import FRESHNESS
from streams.config.settings import Settings
from streams.engine import jumps
from streams.engine.closes import CloseStore
from streams.engine.state import State


class QuoteState(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """A quote's last accepted value (None: withdrawn), and its last tick's time and valuation date."""

    value: float | None
    time: datetime | None
    day: Day | None
    held: float | None = None
    since: datetime | None = None  # the time of the value, while a later tick is held
    held_at: datetime | None = None
    allowed: float | None = None  # the threshold that the held tick passed
    before: float | None = None  # the value before it was withdrawn, or confirmed its own jump today
    stand_in: float | None = None  # while a day's first tick is held: the value, moved with its neighbours

    @property
    def in_use(self) -> float | None:
        return self.value if self.stand_in is None else self.stand_in

    @property
    def latest(self) -> float | None:
        return self.value if self.held is None else self.held

    @property
    def reference(self) -> float | None:
        """What its next tick is judged against."""
        return self.before if self.value is None else self.value


class TickScreen:
    """Every quote's state. A jump is held until a later tick of its own, or a neighbour, bears it out."""

    def __init__(self, settings: Settings, state: State, closes: CloseStore) -> None:
        self._settings, self._state, self._closes = settings, state, closes
        self._jump = jumps.threshold(settings)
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
        day, close = closes.latest_before(max((last.day or 0 for last in self.quotes.values()), default=0))
        at_close = {name: QuoteState(value, None, day) for name, value in close.items()}
        for name in self.held:  # a restart must not keep its neighbours from bearing it out
            is_first = self.quotes[name].stand_in is not None and name in close
            self._marks[name] = at_close if is_first else dict(self.quotes)

    @property
    def quotes(self) -> Mapping[str, QuoteState]:
        return self._table.rows

    def apply(self, quote: Quote, value: float | None, time: datetime | None, today: Day | None) -> None:
        name = quote.name
        if time != self._round_time or name in self._round:
            self._end_round(time)
        self._round.add(name)
        self._changed.add(quote.group)
        last = self._table.rows.get(name) or self._at_last_close(name, today)
        if last is None or (reference := last.reference) is None:
            self._put(name, QuoteState(value, time, today))
        elif value is None:  # the level that it left still judges the tick that brings it back
            self._put(
                name, QuoteState(None, time, last.day if last.value is None else today, before=reference)
            )
        elif abs(move := quote.rate(value) - quote.rate(reference)) <= self._jump:
            before = last.before if last.value is not None and last.day == today else None
            self._put(name, QuoteState(value, time, today, before=before))
        else:
            self._put(name, self._after_jump(quote, last, QuoteState(value, time, today), move))
        if self.held:
            self._release(today)
            if name in self.held:
                self._state.count("ticks_held")

    def take_changed(self) -> set[str]:
        """The groups in which any quote's state has changed since the last call."""
        changed, self._changed = self._changed, set()
        return changed

    def rewrite(self, change: Callable[[str, QuoteState], QuoteState]) -> None:
        for name, quoted in self._table.rows.items():
            if (changed := change(name, quoted)) is not quoted:
                self._put(name, changed)
                self._changed.add(self._settings.quotes[name].group)

    def _at_last_close(self, name: str, today: Day | None) -> QuoteState | None:
        """A quote that has never ticked may still be in a history that was loaded."""
        day, quotes = self._closes.latest_before(today)
        if name not in quotes:
            return None
        self._marks[name] = {other: QuoteState(value, None, day) for other, value in quotes.items()}
        return QuoteState(None, None, day, before=quotes[name])

    def _after_jump(self, quote: Quote, last: QuoteState, tick: QuoteState, move: float) -> QuoteState:
        reference = last.reference
        assert tick.value is not None and reference is not None
        allowed = self._threshold(quote, last, reference, tick)
        is_back = last.before is not None and abs(_move(quote, last.before, tick.value)) <= self._jump
        if abs(move) <= allowed or is_back:
            return tick
        held_at = tick.time
        if last.held is not None and (held := _move(quote, reference, last.held)) and 0.5 <= move / held <= 2:
            held_at = last.held_at or last.time
            is_later = bool(tick.time and held_at and tick.time - held_at >= FRESHNESS.repeat)
            if is_later or (tick.value != last.held and abs(move) <= jumps.GROSS * self._jump):
                return replace(tick, before=reference)
        since = last.since or last.time
        stand_in = last.stand_in if last.day == tick.day else last.value
        return QuoteState(
            last.value, tick.time, tick.day, tick.value, since, held_at, allowed, last.before, stand_in
        )

    def _threshold(self, quote: Quote, last: QuoteState, reference: float, tick: QuoteState) -> float:
        assert tick.value is not None
        if quote.is_a_slip(reference, tick.value):
            return self._jump
        if last.day == tick.day:
            return last.allowed or self._jump
        days = abs(tick.day - last.day) if tick.day and last.day else 1
        marks, group = self._marks.get(quote.name, {}), self._settings.spec.groups[quote.group]
        alone = not any(other.name in marks for other in group if other is not quote)
        return jumps.overnight_threshold(
            self._settings, quote, (reference, tick.value), tick.day, days, alone=alone
        )

    def _put(self, name: str, quoted: QuoteState) -> None:
        self._table.put(name, quoted)
        if quoted.held is None:
            self.held.discard(name)
        else:
            self.held.add(name)

    def _release(self, today: Day | None) -> None:
        """Takes each held tick that a neighbour now bears out."""
        rows, quotes = self._table.rows, self._settings.quotes
        for name, moves in {
            name: self._neighbours_moves(quotes[name], today) for name in sorted(self.held)
        }.items():
            quote, own = quotes[name], rows[name]
            jump, allowed = _move(quote, own.reference, own.held), own.allowed or self._jump
            if any(jumps.bears_out(move, jump, allowed) for move in moves.values()):
                self._put(name, QuoteState(own.held, own.time, own.day))
                self._round.add(name)
            elif own.stand_in is not None and own.value is not None and own.held is not None:
                sound = [
                    move
                    for other, move in moves.items()
                    if other not in self.held and rows[other].day == today
                ]
                share = fmean(sound) / jump if sound and quote.group not in (FX, PRICES) else 0.0
                if (stand_in := own.value + share * (own.held - own.value)) != own.stand_in:
                    self._put(name, replace(own, stand_in=stand_in))
            if rows[name] is not own:
                self._changed.add(quote.group)

    def _neighbours_moves(self, quote: Quote, today: Day | None) -> dict[str, float]:
        rows, marks = self._table.rows, self._marks.get(quote.name, {})
        group = self._settings.spec.groups[quote.group]
        live = (other for other in group if other.name in rows and rows[other.name].latest is not None)
        return {
            other.name: _move(other, marks[other.name].in_use, rows[other.name].latest)
            for other in jumps.neighbours(quote, live, today)
            if other.name in marks
        }

    def _end_round(self, time: datetime | None) -> None:
        marks = dict(self._table.rows)
        for name in self._round - self.held:
            if marks[name].value is not None or name not in self._marks:
                self._marks[name] = marks
        self._round, self._round_time = set(), time


def _move(quote: Quote, before: float | None, after: float | None) -> float:
    return 0.0 if before is None or after is None else quote.rate(after) - quote.rate(before)
