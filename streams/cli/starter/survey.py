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
    """`values` are those in force at the end, and `days` counts the dates on which each curve ticked."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        self.date: date | None = None
        self.values: dict[str, float] = {}
        self.days: defaultdict[str, set[date]] = defaultdict(set)
        self.fixings: dict[str, dict[Day, float]] = {}
        held: dict[str, Trade | Cancel] = {}
        refused_in: dict[str, None] = {}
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
                refused_in[event.book.strip()] = None
        self.has_refusals = bool(refused_in)
        self.trades = [event for event in held.values() if isinstance(event, Trade)]
        self.books = sorted({*(trade.book for trade in self.trades), *refused_in})

    def _tick(self, tick: Tick) -> None:
        if tick.value is None:
            self.values.pop(tick.quote, None)
        else:
            self.values[tick.quote] = tick.value
            if self.date is not None:
                self.days[tick.quote.partition(".")[0]].add(self.date)


class Needs:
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
        parts = instrument.resolve(context)
        self.curves.update(list({name: None for flows in parts.all_flows() for name in flows.block[:2]}))
        self.vols.update(
            list(
                {
                    claim.source: None
                    for claim in parts.payoffs
                    if claim.kernel == "optionlet" and claim.source
                }
            )
        )
        self.prices.update(claim.mark for claim in parts.payoffs if claim.mark)
        modelled = [claim.block for claim in parts.payoffs if claim.kernel != "optionlet" and claim.source]
        modelled += [parts.right.flows.block] if parts.right else []
        self.models.update(list({block.discount: None for block in modelled}))
