"""The market's state: ticks, fixings and days in; calibrated curves, and what is wrong with them, out."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import NamedTuple

from pricing.dates.days import Day, check_range
from pricing.market.builder import MarketBuilder
from pricing.market.market import Market
from streams.config.freshness import FRESHNESS
from streams.config.settings import Settings
from streams.engine.clock import Clock
from streams.engine.data_quality import INCOMPLETE, STALE, WAITING, DataQualityIssue
from streams.engine.state import State
from streams.engine.tick_screen import QuoteState, TickScreen
from streams.errors import InputError
from streams.events.inputs import Fixing, NewDay, Tick


class MarketSnapshot(NamedTuple):
    """The market of one step, with its quotes as they last ticked and what is wrong with its inputs."""

    time: datetime | None
    market: Market
    quoted: Mapping[str, QuoteState]
    absent: dict[str, str]  # why each quote plays no part
    issues: list[DataQualityIssue]  # of the inputs that are stale or missing

    def issues_of(self, name: str) -> list[DataQualityIssue]:
        return [issue for issue in self.issues if name in issue.inputs]


class MarketState:
    """The latest quotes and fixings, from which each step's snapshot is built."""

    def __init__(self, settings: Settings, state: State, clock: Clock) -> None:
        self._settings, self._state, self._clock = settings, state, clock
        self._screen = TickScreen(settings, state)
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
        self._stale_after = FRESHNESS.quote_age(settings.config.market.stale_after_seconds, wall=clock.wall)

    def apply(self, event: NewDay | Tick | Fixing, arrival: datetime | None) -> None:
        """Applies a market event, or raises if it must be rejected."""
        if isinstance(event, Tick):
            self._tick(event, arrival or self._clock.stamp)
        elif isinstance(event, Fixing):
            self._fix(event)
        else:
            went_back = self._clock.set_date(event.date)
            if self._clock.now is not None:
                self._screen.open_day(self._clock.now, rewind=went_back)

    def rewind(self, now: datetime) -> None:
        """Quotes stamped after `now` would make every true tick look late, and would never grow old."""
        self._screen.open_day(now, rewind=True)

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
        return MarketSnapshot(now, market, dict(self._screen.quotes), absent, issues)

    def closing(self, day: Day, *, is_first: bool) -> dict[str, float] | None:
        """The day's closing quotes, or None if no curve has ticked on that date: it was then a holiday."""
        quoted = self._screen.quotes
        ticked = {last.day for quote in self._settings.spec.curve_quotes if (last := quoted.get(quote.name))}
        if day not in ticked and not (is_first and None in ticked):  # ticks may come before the first date
            return None
        return {name: last.value for name, last in quoted.items() if last.value is not None}

    def _gather(self) -> None:
        quoted = self._screen.quotes
        for group in self._screen.take_changed():
            live = [(quote.name, quoted.get(quote.name)) for quote in self._settings.spec.groups[group]]
            self._values[group] = {name: last.value for name, last in live if last and last.value is not None}
            self._oldest[group] = min((last.time for _, last in live if last and last.time), default=None)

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
        stale: dict[str, dict[str, None]] = {}
        for name, built in market.inputs.items():  # each comes after those that it is built on
            inherited = (reason for parent in built.built_on for reason in stale.get(parent, ()))
            stale[name] = dict.fromkeys([*built.issues, *self._old_or_held(built.quotes, now), *inherited])
            for reason in stale[name]:
                yield DataQualityIssue(name, reason, STALE, (name,))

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
        elif not self._clock.is_credible(time):
            raise InputError(
                f"time {time.isoformat()} is far from the valuation date and time; correct it, "
                "or send that day's day event first"
            )
        elif last is not None and last.time is not None:
            if time < last.time:
                self._state.count("ticks_late")
                return
            if time == last.time and tick.value == last.latest:
                return  # a repeat, which must not pass for the confirmation of a held jump
        self._state.count("ticks")
        self._screen.apply(quote, tick.value, time, self._clock.today)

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
        return self._clock.is_credible(known) or not self._clock.is_credible(time)

    def _fixings_before(self, today: Day) -> dict[str, dict[Day, float]]:
        if changed := self._corrected if today == self._usable_on else set(self._rates):
            self._usable = self._usable | {index: dict(self._rates[index]) for index in changed}
        self._usable_on, self._corrected = today, set()
        return self._usable

    def _old_or_held(self, used: Mapping[str, float], now: datetime | None) -> list[str]:
        quoted, reasons = self._screen.quotes, []
        for name in sorted(self._screen.held & used.keys()) if self._screen.held else ():
            last = quoted[name]
            reasons.append(f"{name} jumped from {last.value:g} to {last.held:g}; held until it is confirmed")
        since = None if now is None else now - self._stale_after
        if since is not None and any(time is not None and time < since for time in self._oldest.values()):
            old = [(time, name) for name in used if (time := quoted[name].time) is not None and time < since]
            if old:
                time, name = min(old)
                others = f", and {len(old) - 1} more like it are old" if len(old) > 1 else ""
                reasons.append(
                    f"{name} has not ticked since {time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}{others}"
                )
        return reasons
