"""What a user's files hold, and what their trades need of a market."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.days import FIRST_DAY, Day, check_range
from pricing.errors import PricingError
from pricing.instruments.swaption import Swaption
from streams.events.inputs import Cancel, Entry, Fixing, NewDay, Tick, Trade, Unreadable


class Survey:
    """The date, quotes, fixings and trades that files end with. `days` are those when each curve ticked."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        self.date: date | None = None
        self.values: dict[str, float] = {}
        self.days: defaultdict[str, set[date]] = defaultdict(set)
        self.fixings: dict[str, dict[Day, float]] = {}
        held: dict[str, Trade | Cancel] = {}
        rejected_books: dict[str, None] = {}
        for entry in entries:
            event = entry.item
            if isinstance(event, Tick):
                self._tick(event)
            elif isinstance(event, NewDay):
                with suppress(PricingError):
                    check_range("date", event.date)
                    self.date = event.date
            elif isinstance(event, Fixing):
                self.fixings.setdefault(event.index, {})[event.date.toordinal()] = event.value
            elif isinstance(event, Trade | Cancel):
                held[event.id] = max(held.get(event.id, event), event, key=lambda each: each.version)
            elif isinstance(event, Unreadable) and event.book:
                rejected_books[event.book.strip()] = None
        self.has_rejections = bool(rejected_books)
        self.trades = [event for event in held.values() if isinstance(event, Trade)]
        self.books = sorted({*(trade.book for trade in self.trades), *rejected_books})

    def _tick(self, tick: Tick) -> None:
        if tick.value is None:
            self.values.pop(tick.quote, None)
        else:
            self.values[tick.quote] = tick.value
            if self.date is not None:
                self.days[tick.quote.partition(".")[0]].add(self.date)


class MarketNeeds:
    """How many trades use each curve, volatility surface, model and marking price."""

    def __init__(self, survey: Survey, conventions: Conventions) -> None:
        self.curves, self.vols = Counter[str](), Counter[str]()
        self.models, self.prices = Counter[str](), Counter[str]()
        # With every fixing taken as known, a trade that lacks one still shows what else it needs.
        today = (survey.date or date(2000, 1, 3)).toordinal()
        fixings = dict.fromkeys(conventions.indices, dict.fromkeys(range(FIRST_DAY + 30, today), 0.0))
        context = Context(today, today + 1, conventions, fixings)
        for trade in survey.trades:
            with suppress(PricingError, ArithmeticError, LookupError):  # the trial run says what is wrong
                self._add(trade, context)

    def _add(self, trade: Trade, context: Context) -> None:
        instrument = trade.instrument
        instrument.check(context.conventions)
        if isinstance(instrument, Swaption) and instrument.expiry.toordinal() < context.today:
            instrument = instrument.swap  # as it may have been exercised
        resolved = instrument.resolve(context)
        sourced = [payoff for payoff in resolved.payoffs if payoff.source]
        modelled = [payoff.block for payoff in sourced if payoff.kernel != "optionlet"]
        modelled += [resolved.right.flows.block] if resolved.right else []
        _count_once(self.curves, (name for flows in resolved.all_flows() for name in flows.block[:2]))
        _count_once(self.vols, (payoff.source for payoff in sourced if payoff.kernel == "optionlet"))
        _count_once(self.models, (block.discount for block in modelled))
        self.prices.update(payoff.mark for payoff in resolved.payoffs if payoff.mark)


def _count_once(counts: Counter[str], names: Iterable[str | None]) -> None:
    counts.update(name for name in dict.fromkeys(names) if name is not None)
