"""Full revaluation of a book of swaps in many scenarios, against a loop over them in QuantLib."""

import random
from statistics import median

import numpy as np

from benchmarks.books import FIXINGS, RATES, TODAY, config, simulated_swaps
from benchmarks.race import check_agreement, faster, timed
from benchmarks.steps import AGREEMENT
from pricing.market.builder import MarketBuilder
from pricing.risk.position import Position
from pricing.scenarios.moves import QuoteMoves
from pricing.scenarios.revaluation import ScenarioBook, Scenarios
from streams.config.settings import settings_from
from tests.support import quantlib

TRADES, BOOKS, SCENARIOS = 10_000, 20, 500
SAMPLE = 10  # the scenarios that QuantLib is timed on


def simulated_moves(count):
    """Level, slope and a little of each quote's own, in basis points, with fat tails."""
    rng = np.random.default_rng(1)
    factors = rng.standard_t(4, (count, 2)) @ [np.full(len(RATES), 5.0), np.linspace(-3, 3, len(RATES))]
    return QuoteMoves(tuple(RATES), factors + rng.normal(0, 0.5, factors.shape))


def rows(quick):
    swaps, moves = list(simulated_swaps(TRADES, random.Random(1))), simulated_moves(SCENARIOS)
    columns = settings_from(config(BOOKS)).columns
    known = {"USD-SOFR": {day.toordinal(): rate for day, rate in FIXINGS.items()}}
    market = MarketBuilder(columns.spec).build(TODAY.toordinal(), {"USD-SOFR": RATES}, known)
    book = ScenarioBook(columns)
    book.update(market.context, {f"T{n}": Position(f"book{n % BOOKS}", swap) for n, swap in enumerate(swaps)})
    runs = [timed(lambda: book.run(Scenarios(market, moves, columns))) for _ in range(5)]

    reference = quantlib.Reference(TODAY, RATES, FIXINGS)
    built = [reference.swap(swap, telescopic=True) for swap in swaps]

    def reprice(changes):
        reference.curve.freeze()  # or every quote would notify every swap
        reference.bump(dict(zip(moves.quotes, changes, strict=True)))
        reference.curve.unfreeze()
        return sum(swap.NPV() for swap in built)

    today, notional = sum(swap.NPV() for swap in built), sum(swap.notional for swap in swaps)
    sample = [timed(lambda changes=changes: reprice(changes)) for changes in moves.changes[:SAMPLE]]
    for pnl, (_, value) in zip(runs[0][1].pnl.sum(axis=0), sample, strict=False):
        check_agreement("a scenario's P&L", pnl, value - today, AGREEMENT * notional)
    ours, theirs = (median(seconds for seconds, _ in each) for each in (runs, sample))
    yield faster(f"{SCENARIOS} scenarios in full, {TRADES:,} swaps", ours, theirs * SCENARIOS, 300)
