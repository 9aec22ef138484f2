"""The market's state: ticks, fixings and days in; calibrated curves, and what is wrong with them, out."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import UTC, date, datetime, timedelta
from math import sqrt
from typing import NamedTuple

from msgspec.structs import replace

from pricing.arrays import BP
from pricing.curves.curve import Curve
from pricing.dates.days import Day, check_range
from pricing.market.builder import MarketBuilder
from pricing.market.market import Market
from streams.config.freshness import FRESHNESS
from streams.config.settings import Settings
from streams.engine import jumps
from streams.engine.clock import Clock
from streams.engine.closes import CloseStore
from streams.engine.data_quality import INCOMPLETE, STALE, WAITING, DataQualityIssue
from streams.engine.stamps import Stamps
from streams.engine.state import State
from streams.engine.tick_screen import QuoteState, TickScreen
from streams.events.inputs import Fixing, NewDay, Tick


class MarketSnapshot(NamedTuple):
    """The market of one step, with its quotes as they last ticked and what is wrong with its inputs."""

    time: datetime | None
    market: Market
    quoted: Mapping[str, QuoteState]
    absent: dict[str, str]  # why each quote plays no part
    issues: list[DataQualityIssue]  # of the inputs that are stale or missing
    closed: frozenset[str] = frozenset()  # the groups of quotes that are outside their trading hours

    def issues_of(self, name: str) -> list[DataQualityIssue]:
        return [issue for issue in self.issues if name in issue.inputs]


class MarketState:
    """The latest quotes and fixings, from which each step's snapshot is built."""

    def __init__(self, settings: Settings, state: State, clock: Clock, closes: CloseStore) -> None:
        self._settings, self._state, self._clock, self._closes = settings, state, clock, closes
        self._screen = TickScreen(settings, state, closes)
        self._stamps = Stamps(state)
        self._left = state.table("left_quotes", QuoteState)  # as they were when their date was left
        self._builder = MarketBuilder(settings.spec)
        self._fixings = state.table("fixings", Fixing)
        self._rates: dict[str, dict[Day, float]] = {}
        for fixing in self._fixings.rows.values():
            self._rates.setdefault(fixing.index, {})[fixing.date.toordinal()] = fixing.value
        self._usable: dict[str, dict[Day, float]] = {}  # replaced whenever a past fixing changes
        self._usable_on: Day | None = None
        self._corrected: set[str] = set()
        # A curve's last quotes that calibrated. They are stored only while its newer ones fail.
        self._fallback = state.table("last_good", dict[str, float])
        self._good: dict[str, Mapping[str, float]] = {
            name: {quote: value for quote, value in values.items() if quote in settings.quotes}
            for name, values in self._fallback.rows.items()
        }
        self._values: dict[str, Mapping[str, float]] = {}  # by group; replaced when one of its quotes ticks
        self._oldest: dict[str, datetime | None] = {}
        ages = settings.quote_ages
        self._stale_after = {
            name: FRESHNESS.quote_age(age.seconds, wall=clock.wall) for name, age in ages.items()
        }
        self._hours = {name: age.hours for name, age in ages.items() if age.hours is not None}
        self._checked: dict[str, tuple[Curve, tuple[str, float] | None]] = {}  # each one's absurd forward

    def apply(self, event: NewDay | Tick | Fixing, arrival: datetime | None) -> None:
        """Applies a market event, or raises if it must be rejected."""
        if isinstance(event, Tick):
            self._tick(event, arrival or self._clock.stamp)
        elif isinstance(event, Fixing):
            self._fix(event)
        else:
            was = self._clock.date
            went_back, now = self._clock.set_date(event.date), self._clock.now
            self._screen.rewrite(lambda _, last: last if last.time else replace(last, time=now, day=None))
            if went_back and was is None:
                self.rewind()

    def rewind(self, lead: timedelta = timedelta()) -> None:
        """Quotes stamped after now would make every true tick look late, and would never grow old."""
        if (now := self._clock.now) is not None:
            self._restamp(now + lead, lambda _: now, keep_day=self._clock.wall)

    def follow_wall(self, back: timedelta) -> None:
        """The wall clock has been put back. Quotes that ticked meanwhile keep their true age."""
        if (now := self._clock.now) is not None:
            self._restamp(now, lambda time: min(time - back, now), keep_day=True)

    def has_traded(self, day: date) -> bool:
        """Whether a curve has ticked on this valuation date, with a time to match."""
        quoted = (self._screen.quotes.get(quote.name) for quote in self._settings.spec.curve_quotes)
        return any(
            last and last.day == day.toordinal() and last.time and self._clock.is_on(last.time, day)
            for last in quoted
        )

    def last_stamped(self) -> date | None:
        """The date that the latest tick of a curve is stamped with."""
        curves = (self._screen.quotes.get(quote.name) for quote in self._settings.spec.curve_quotes)
        latest = max((last.time for last in curves if last and last.day and last.time), default=None)
        return None if latest is None else self._clock.date_of(latest)

    def as_of(self, day: date) -> dict[str, QuoteState]:
        """The quotes, as if they had ticked on that valuation date."""
        return {name: replace(last, day=day.toordinal()) for name, last in self._screen.quotes.items()}

    def stopped(self, quoted: Mapping[str, QuoteState] | None = None) -> list[str]:
        """At a close: the quotes that were old when the rest of their market last ticked, or it closed."""
        quoted, stopped = quoted or self._screen.quotes, []
        latest = max((last.time for last in quoted.values() if last.time), default=None)
        for group, quotes in self._settings.spec.groups.items():
            live = ((quote.name, quoted.get(quote.name)) for quote in quotes)
            times = {name: last.time for name, last in live if last and last.time and last.value is not None}
            if times and latest is not None:
                age, hours = self._stale_after[group], self._hours.get(group)
                since = max(times.values()) - age if hours is None else hours.earlier(latest, age)
                stopped += [name for name, time in times.items() if time < since]
        return stopped

    def leave(self) -> None:
        for name, quoted in self._screen.quotes.items():
            self._left.put(name, quoted)

    def come_back(self, day: date) -> dict[str, QuoteState]:
        """Gives the quotes as they were left, or as they have since ticked with stamps on that `day`.

        Those that have not ticked since are as they were again.
        """
        left = dict(self._left.rows)
        for name, last in self._screen.quotes.items():
            if last.day is not None and last.time is not None and self._clock.is_on(last.time, day):
                left[name] = replace(last, day=day.toordinal())
        today, clock = self._clock.date, self._clock

        def restored(name: str, last: QuoteState) -> QuoteState:
            if last.day is None:
                was = left.get(name, last)
                return was if (was.value, was.held) == (last.value, last.held) else last
            return (
                replace(last, day=clock.today)
                if today and last.time and clock.is_on(last.time, today)
                else last
            )

        self._screen.rewrite(restored)
        if times := [last.time for last in left.values() if last.time is not None]:
            self._clock.resume(max(times))
        return left

    def forget_left(self) -> None:
        for name in list(self._left.rows):
            self._left.drop(name)

    def snapshot(self) -> MarketSnapshot:
        """Rebuild whatever changed since the last one."""
        today, now, spec = self._clock.today, self._clock.now, self._settings.spec
        self._gather()
        fixings = {} if today is None else self._fixings_before(today)
        market = self._builder.build(today, self._values, fixings, now, self._good)
        for name in spec.curves if today is not None else ():
            if name not in market.failed:
                self._good[name] = self._values[name]
                self._fallback.drop(name)
            elif self._fallback.rows.get(name) != (good := dict(self._good.get(name, {}))):
                self._fallback.put(name, good)
        absent, issues = dict(self._absent(market)), list(self._issues(market, now))
        closed = frozenset(name for name, hours in self._hours.items() if now and not hours.is_open(now))
        return MarketSnapshot(now, market, dict(self._screen.quotes), absent, issues, closed)

    def closing(self, day: Day, quoted: Mapping[str, QuoteState] | None = None) -> dict[str, float] | None:
        """The day's closing quotes, or None if no curve has ticked on that date: it was then a holiday."""
        quoted, spec = quoted or self._screen.quotes, self._settings.spec
        ticked = {last.day for quote in spec.curve_quotes if (last := quoted.get(quote.name))}
        is_first = self._closes.book_close is None
        if day not in ticked and not (is_first and None in ticked):  # ticks may come before the first date
            return None
        values = {name: x for name, last in quoted.items() if (x := last.in_use) is not None}
        # A slip that confirmed itself is among those that did, and shows in a curve that cannot be believed.
        earlier = {
            name: last.before for name, last in quoted.items() if name in values and last.before is not None
        }
        if earlier or is_first or self._fallback.rows or any(found for _, found in self._checked.values()):
            for name, blamed in self._unsound(day, values):
                own = {quote.name for quote in spec.groups[name]}
                if mended := {quote: earlier[quote] for quote in own & earlier.keys()}:
                    values |= mended
                elif blamed is not None:
                    del values[blamed]
                else:
                    values = {quote: x for quote, x in values.items() if quote not in own}
                    values |= self._good.get(name, {})
        return values

    def _unsound(self, day: Day, values: Mapping[str, float]) -> list[tuple[str, str | None]]:
        """The curves that these quotes fail to give, or make absurd; and in that case the quote to blame."""
        spec = self._settings.spec
        by_curve = {
            name: {quote.name: values[quote.name] for quote in curve.quotes if quote.name in values}
            for name, curve in spec.curves.items()
        }
        market = MarketBuilder(spec).build(day, by_curve, self._rates)
        absurd = (
            (name, jumps.absurd_forward(self._settings, curve)) for name, curve in market.curves.items()
        )
        failed = [(name, None) for name in spec.curves if name in market.failed]
        return [*failed, *((name, found[0]) for name, found in absurd if found)]

    def _restamp(self, after: datetime, to: Callable[[datetime], datetime], *, keep_day: bool) -> None:
        def restamped(name: str, last: QuoteState) -> QuoteState:
            if last.time is None or last.time <= after:
                return last
            time = to(last.time)
            self._stamps.forget(name)
            since, held_at = (each and min(each, time) for each in (last.since, last.held_at))
            return replace(last, time=time, day=last.day if keep_day else None, since=since, held_at=held_at)

        self._screen.rewrite(restamped)

    def _gather(self) -> None:
        quoted = self._screen.quotes
        for group in self._screen.take_changed():
            live = [(quote.name, quoted.get(quote.name)) for quote in self._settings.spec.groups[group]]
            self._values[group] = {name: x for name, last in live if last and (x := last.in_use) is not None}
            times = (last.time for _, last in live if last and last.value is not None)
            self._oldest[group] = min(filter(None, times), default=None)

    def _absent(self, market: Market) -> Iterator[tuple[str, str]]:
        for group, quotes in self._settings.spec.groups.items():
            values = market.values.get(group, {})
            unbuilt = group in market.missing
            if unbuilt or len(values) < len(quotes) or market.left_out:
                for name in (quote.name for quote in quotes):
                    if name in market.left_out:
                        yield name, market.left_out[name]
                    elif unbuilt or name not in values:
                        yield name, "it is not in use" if name in self._values[group] else "it has no value"

    def _issues(self, market: Market, now: datetime | None) -> Iterator[DataQualityIssue]:
        for name, reason in market.missing.items():
            yield DataQualityIssue(name, reason, INCOMPLETE if name in market.failed else WAITING, (name,))
        old = self._old(now) if now is not None else {}
        stale: dict[str, dict[str, DataQualityIssue]] = {}
        for name, built in market.inputs.items():  # each comes after those that it is built on
            found = [
                *self._faults(name, market),
                *(issue for up in built.built_on for issue in stale.get(up, {}).values()),
            ]
            found += self._behind_a_stamp(name, built.quotes) if self._stamps.doubted else ()
            if self._screen.held or old:
                found[:0] = [
                    *self._held(name, built.quotes),
                    *self._not_ticking(name, built.quotes, old, now),
                ]
            stale[name] = {issue.reason: issue._replace(subject=name, inputs=(name,)) for issue in found}
            yield from stale[name].values()

    def _faults(self, name: str, market: Market) -> Iterator[DataQualityIssue]:
        built, quotes = market.inputs[name], self._settings.quotes
        for reason in built.issues:
            newest = self._values.get(name, {})  # if they failed, the market has older ones
            moves = (quotes[q].rate(newest.get(q, x)) - quotes[q].rate(x) for q, x in built.quotes.items())
            yield _stale(name, reason, built.quotes, max(map(abs, moves), default=0.0) / BP)
        if (curve := market.curves.get(name)) is not None:
            if name not in self._checked or self._checked[name][0] is not curve:
                self._checked[name] = curve, jumps.absurd_forward(self._settings, curve)
            if (absurd := self._checked[name][1]) is not None:
                remedy = "check that quote and the one before"
                reason = f"the forward rate up to {absurd[0]} is absurd, at {absurd[1]:.0%}; {remedy}"
                yield _stale(name, reason, built.quotes, FRESHNESS.gross_doubt_bp)

    def _held(self, name: str, used: Mapping[str, float]) -> Iterator[DataQualityIssue]:
        for quote in map(self._settings.quotes.__getitem__, sorted(self._screen.held)):
            last = self._screen.quotes[quote.name]
            if quote.name in used or (last.value is None and quote.group == name):
                assert last.reference is not None and last.held is not None
                moved = f"{quote.name} jumped from {last.reference:g} to {last.held:g}"
                reason = f"{moved}; held until it is confirmed"
                jump = abs(quote.rate(last.held) - quote.rate(last.reference))
                yield _stale(name, reason, [quote.name] if quote.name in used else used, jump / BP)

    def _behind_a_stamp(self, name: str, used: Mapping[str, float]) -> Iterator[DataQualityIssue]:
        for quote in sorted(self._stamps.doubted.keys() & used.keys()):
            stamp = f"{self._stamps.doubted[quote].end.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
            reason = (
                f"ticks of {quote} are ignored as late, behind one stamped {stamp}; check the feed's clock"
            )
            yield _stale(name, reason, [quote], 0.0)

    def _old(self, now: datetime) -> dict[str, datetime]:
        """The quotes that have not ticked for too long, with their times."""
        old: dict[str, datetime] = {}
        for group, oldest in self._oldest.items():
            if oldest is not None and now - oldest > (age := self._stale_after[group]):
                since = self._hours[group].earlier(now, age) if group in self._hours else now - age
                times = ((name, self._screen.quotes[name].time) for name in self._values[group])
                old |= {name: time for name, time in times if time is not None and time < since}
        return old

    def _not_ticking(
        self, name: str, used: Mapping[str, float], old: Mapping[str, datetime], now: datetime | None
    ) -> Iterator[DataQualityIssue]:
        if now is not None and (own := [quote for quote in used if quote in old]):
            time, first = min((old[quote], quote) for quote in own)
            others = f", and {len(own) - 1} more like it are old" if len(own) > 1 else ""
            reason = f"{first} has not ticked since {time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}{others}"
            yield _stale(name, reason, own, FRESHNESS.doubt_bp * sqrt((now - time).days))

    def _tick(self, tick: Tick, now: datetime | None) -> None:
        quote = self._settings.quotes.get(self._settings.config.aliases.get(tick.quote, tick.quote))
        if quote is None:
            self._state.count("ticks_unlisted")
            return
        if tick.value is not None:
            quote.check(tick.value, self._settings.conventions)
        last, time = self._screen.quotes.get(quote.name), tick.time
        if time is None:
            time = max(filter(None, (now, last.time if last else None)), default=None)
            if quote.name in self._stamps.doubted:
                self._stamps.forget(quote.name)
        else:
            self._clock.check_credible(time)
            if self._is_late(quote.name, time, last):
                self._state.count("ticks_late")
                return
            if last is not None and time == last.time and tick.value == last.latest:
                return  # a repeat
        self._state.count("ticks")
        self._screen.apply(quote, tick.value, time, self._clock.today)

    def _is_late(self, name: str, time: datetime, last: QuoteState | None) -> bool:
        """One stamp in the future must not make every true tick after it late."""
        clock, known = self._clock, None if last is None else last.time
        is_late = known is not None and time < known
        if clock.wall:
            return is_late and known is not None and (clock.is_ahead(time) or not clock.is_ahead(known))
        before = clock.before_stamp(time)
        if before is None and is_late:
            before = self._stamps.note_late(name, time)
        if before is not None:
            clock.put_back(now := max(before, time))
            self._restamp(now, lambda _: min(before, time), keep_day=True)
            is_late = is_late and known is not None and known <= now
        if not is_late:
            self._stamps.note(name, known, time)
        return is_late

    def _fix(self, fixing: Fixing) -> None:
        conventions = self._settings.conventions
        conventions.index(fixing.index)
        check_range("date", fixing.date)
        conventions.check_rate(f"the {fixing.index} fixing", fixing.value)
        key, day = f"{fixing.index}/{fixing.date}", fixing.date.toordinal()
        known = self._fixings.rows.get(key)
        if known is not None and (known == fixing or self._is_older(fixing.time, known.time)):
            return
        self._fixings.put(key, fixing)
        if known is not None and known.value == fixing.value:
            return
        self._rates.setdefault(fixing.index, {})[day] = fixing.value
        if self._usable_on is not None and day < self._usable_on:
            self._corrected.add(fixing.index)

    def _is_older(self, time: datetime | None, known: datetime | None) -> bool:
        """A time that is far ahead by mistake must not shut out every correction."""
        if time is None or known is None or time >= known:
            return False
        return self._clock.is_ahead(time) or not self._clock.is_ahead(known)

    def _fixings_before(self, today: Day) -> dict[str, dict[Day, float]]:
        if changed := self._corrected if today == self._usable_on else set(self._rates):
            self._usable = self._usable | {index: dict(self._rates[index]) for index in changed}
        self._usable_on, self._corrected = today, set()
        return self._usable


def _stale(name: str, reason: str, quotes: Iterable[str], reach_bp: float) -> DataQualityIssue:
    reach_bp = max(round(reach_bp, -1), FRESHNESS.doubt_bp)
    return DataQualityIssue(name, reason, STALE, (name,), quotes=tuple(quotes), reach_bp=reach_bp)
