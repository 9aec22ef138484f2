"""Markets from flat quotes, and books from instruments as dictionaries."""

from datetime import date

import msgspec
import numpy as np

from pricing.instruments.kinds import AnyInstrument
from pricing.market.builder import MarketBuilder
from pricing.risk.book import NettedBook
from pricing.risk.columns import PV
from pricing.risk.position import Position
from pricing.scenarios.moves import QuoteMoves, moved
from pricing.scenarios.revaluation import ScenarioBook, Scenarios
from tests.support import events, mixed

TODAY = date(2025, 2, 10)


def position(terms, book="a", decision=None):
    instrument = msgspec.convert(terms, AnyInstrument) if isinstance(terms, dict) else terms
    return Position(book, instrument, decision)


def own_books(instruments):
    return {name: position(terms, name) for name, terms in instruments.items()}


def config_of(quotes, extra=""):
    """For quotes on one curve, with any volatilities."""
    curve, vols = (
        next(iter(quotes)).split(".")[0],
        [name for name in quotes if ".SWAPTION." in name or ".CAP." in name],
    )
    text = f"[curves.{curve}]\nquotes = {[name for name in quotes if name not in vols]}\n{extra}\n"
    return text + (f"[vols.{curve}]\nquotes = {vols}\n" if vols else "")


class BookFactory:
    def __init__(self, config=mixed.CONFIG, quotes=mixed.QUOTES, fixings=None):
        self.columns = events.settings(config).columns
        self.spec, self.quotes = self.columns.spec, quotes
        self.builder = MarketBuilder(self.spec)
        self.fixings = {
            index: {day.toordinal(): rate for day, rate in rates.items()}
            for index, rates in (fixings or {}).items()
        }

    def market(self, changed=None, day=TODAY):
        """None withdraws a quote."""
        quotes = self.quotes | (changed or {})
        values = {
            group: {quote.name: quotes[quote.name] for quote in listed if quotes.get(quote.name) is not None}
            for group, listed in self.spec.groups.items()
        }
        return self.builder.build(day.toordinal(), values, self.fixings)

    def random_moves(self, count, size=8.0, seed=1):
        """A common move and a little of each quote's own; exchange rates move by a tenth as much."""
        names, rng = tuple(self.quotes), np.random.default_rng(seed)
        changes = size * (rng.normal(size=(count, 1)) + 0.2 * rng.normal(size=(count, len(names))))
        return QuoteMoves(names, changes * [0.1 if name.startswith("FX.") else 1.0 for name in names])

    def after(self, names, changes):
        """Prices stay."""
        context = self.market().context
        return {
            name: moved(self.spec.quotes[name], self.quotes[name], change, context)
            for name, change in zip(names, changes, strict=True)
            if self.spec.quotes[name].group != "prices"
        }

    def values(self, positions, markets):
        """Books by markets, from the ordinary netted book with every tree run again."""
        book, values = NettedBook(self.columns), []
        for n, market in enumerate(markets):
            book.update(market.context, {} if n else positions)
            book.early_exercise.run_due(market, self.columns)
            values.append(book.value(market, self.columns, theta=False)[:, PV])
        return np.array(values).T

    def loop(self, positions, moves):
        markets = [self.market(), *(self.market(self.after(moves.quotes, row)) for row in moves.changes)]
        values = self.values(positions, markets)
        return values[:, 1:] - values[:, :1]

    def run(self, positions, moves):
        market, book = self.market(), ScenarioBook(self.columns)
        book.update(market.context, positions)
        return book.run(Scenarios(market, moves, self.columns))
