"""What became of each option: as an event said, or by default once it has expired."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date

from msgspec.structs import replace

from pricing.dates.days import Day, check_range
from pricing.errors import PricingError
from pricing.instruments.option import Option
from streams.config.freshness import FRESHNESS
from streams.engine.market import MarketSnapshot
from streams.engine.state import State
from streams.errors import InputError
from streams.events.inputs import Cancel, Exercise, Trade

BY_DEFAULT = 0  # the version of a ruling that the monitor made itself, so that any event overrules it


class Exercises:
    """Each option's ruling: the exercise or lapse that is in force for it."""

    def __init__(self, state: State, trades: Mapping[str, Trade | Cancel]) -> None:
        self._table = state.table("exercises", Exercise)
        self._trades = trades
        self._expiring: defaultdict[date, set[str]] = defaultdict(set)
        self._soonest = date.max  # of the expiries that a market could still rule on
        self.has_met_an_expiry = False
        for event in trades.values():
            self._watch(event)

    def ruling(self, trade_id: str) -> Exercise | None:
        return self._table.rows.get(trade_id)

    def apply(self, event: Exercise) -> bool:
        """Whether it is now the ruling in force. Raises if it must be rejected."""
        check_range("date", event.date)
        trade, known = self._trades.get(event.id), self._table.rows.get(event.id)
        if isinstance(trade, Trade):
            if not isinstance(trade.instrument, Option):
                raise InputError(f"trade {event.id!r} has nothing to exercise; check the id")
            if event.exercised and not trade.instrument.allows(event.date):
                dates = ", ".join(map(str, trade.instrument.schedule()[-3:]))
                raise InputError(
                    f"trade {event.id!r} cannot be exercised on {event.date}; its last dates are {dates}"
                )
        if known is None or event.version > known.version:
            self._table.put(event.id, event)
            if trade is not None:
                self._watch(trade)
        elif event.version == known.version and replace(event, time=known.time) != known:
            raise InputError(
                f"version {event.version} of this exercise is already held with other content; raise it"
            )
        return known is None or event.version >= known.version

    def note(self, old: Trade | Cancel | None, new: Trade | Cancel) -> None:
        """A default ruling goes with the terms that it was made on."""
        if isinstance(old, Trade) and (not isinstance(new, Trade) or old.instrument != new.instrument):
            ruling = self._table.rows.get(new.id)
            if ruling is not None and ruling.version == BY_DEFAULT:
                self._table.drop(new.id)
        self._watch(new)

    def _watch(self, event: Trade | Cancel) -> None:
        option = event.instrument if isinstance(event, Trade) else None
        if isinstance(option, Option) and option.exercised_by_default:
            self._expiring[expiry := option.schedule()[-1]].add(event.id)
            self._soonest = min(self._soonest, expiry)

    def undo_from(self, day: date) -> list[str]:
        """The date has gone back, so default rulings on options that are live again are dropped."""
        undone = [
            key
            for key, ruling in self._table.rows.items()
            if ruling.version == BY_DEFAULT and ruling.date >= day
        ]
        for trade_id in undone:
            self._table.drop(trade_id)
            if (trade := self._trades.get(trade_id)) is not None:
                self._watch(trade)
        self._soonest = date.min
        return undone

    def rule_on_expired(
        self, now: MarketSnapshot, earlier: MarketSnapshot | None
    ) -> Iterator[tuple[Trade, Exercise]]:
        """Each is exercised if it was in the money, on whichever of the two markets is nearer its expiry."""
        today = now.market.today or 0
        if today <= self._soonest.toordinal():
            return
        for expiry in sorted(day for day in self._expiring if day.toordinal() < today):
            seen = [each for each in (earlier, now) if each and _is_near(each.market.today, expiry)]
            for trade_id in sorted(self._expiring.pop(expiry)):
                trade = self._trades[trade_id]
                if not isinstance(trade, Trade) or not self._is_open(trade, expiry):
                    continue
                self.has_met_an_expiry = True
                if verdicts := [verdict for each in seen if (verdict := _judge(trade, expiry, each))]:
                    _, exercised = min(verdicts, key=lambda verdict: verdict[0])
                    self._table.put(trade_id, ruling := Exercise(trade_id, expiry, exercised, BY_DEFAULT))
                    yield trade, ruling
                else:
                    self._expiring[expiry].add(trade_id)
        self._soonest = min(
            (day for day in self._expiring if day.toordinal() >= today - FRESHNESS.expiry_days),
            default=date.max,
        )

    def _is_open(self, trade: Trade, expiry: date) -> bool:
        option, known = trade.instrument, self._table.rows.get(trade.id)
        if not isinstance(option, Option) or option.schedule()[-1] != expiry:
            return False
        return known is None or not option.is_settled_by(known.date, known.exercised)


def _is_near(day: Day | None, expiry: date) -> bool:
    return day is not None and abs(day - expiry.toordinal()) <= FRESHNESS.expiry_days


def _judge(trade: Trade, expiry: date, snapshot: MarketSnapshot) -> tuple[int, bool] | None:
    """How many days from expiry its curves last ticked, and whether it is in the money on them."""
    market, option = snapshot.market, trade.instrument
    assert market.context is not None and isinstance(option, Option)
    try:
        judged = option.to_judge_by(market.context).resolve(market.context)
        payoffs = (
            each.size * min(market.worth(unit.flows) for unit in each.units) for each in judged.payoffs
        )
        gain = sum(map(market.worth, judged.flows)) + sum(payoffs)
    except PricingError:
        return None
    curves = {name for flows in judged.all_flows() for name in flows.block[:2]}
    ticked = min((_last_ticked(curve, snapshot) for curve in curves), default=market.context.today)
    return (abs(ticked - expiry.toordinal()), gain > 0) if _is_near(ticked, expiry) else None


def _last_ticked(curve: str, snapshot: MarketSnapshot) -> Day:
    quoted = (snapshot.quoted[quote] for quote in snapshot.market.inputs[curve].quotes)
    return max(last.day or (last.time.toordinal() if last.time else 0) for last in quoted)
