"""Loading books of swaps and stepping them, against QuantLib building them and its PV-only pass."""

import random
from statistics import median

import numpy as np

from benchmarks.books import (
    FIXINGS,
    RATES,
    TODAY,
    lines_of,
    play,
    simulated_swaps,
    started,
    ticks,
    trade_events,
)
from benchmarks.race import Row, check_agreement, duration, faster, timed, times, within
from benchmarks.steps import AGREEMENT, in_numpy, race, side_by_side, total_pv
from pricing.curves.term_pricer import TermTable
from pricing.dates.schedule import schedule
from tests.support import quantlib


def loaded(swaps, books):
    """The time from lines of JSON to the end of their first step, and the replay."""
    replay, lines = started(books), list(lines_of(trade_events(swaps, books)))
    schedule.cache_clear()
    return timed(lambda: play(replay, lines))[0], replay


def against_quantlib(swaps, books):
    """QuantLib's time to build them; the row for NumPy alone; our step; and its pass."""
    _, replay = loaded(swaps, books)
    reference = quantlib.Reference(TODAY, RATES, FIXINGS)
    building, built = timed(lambda: [reference.swap(swap, telescopic=True) for swap in swaps])
    notional = sum(swap.notional for swap in swaps)
    stream = ticks()
    raced = race(replay, stream, reference.set_quote, lambda: sum(s.NPV() for s in built), notional)
    return building, in_numpy(replay, stream), *raced


def one_read(swaps, books, context):
    """The time to multiply a vector into a matrix of books by distinct terms, and its shape."""
    table = TermTable()
    for swap in {(swap.start, swap.end): swap for swap in swaps}.values():
        table.numbers(swap.resolve(context).flows[0].terms)
    matrix, vector = np.ones((books, len(table.terms))), np.ones(len(table.terms))
    return median(timed(lambda: matrix @ vector)[0] for _ in range(200)), matrix.shape


def rows(quick):
    swaps = list(simulated_swaps(100_000, random.Random(1)))
    load, replay = loaded(swaps, 100)
    step, thin_step = side_by_side([replay, thin := loaded(swaps, 2000)[1]], stream := ticks())
    notional = sum(swap.notional for swap in swaps)
    check_agreement("the thin books' PV", total_pv(thin), total_pv(replay), AGREEMENT * notional)
    thin_in_numpy = in_numpy(thin, stream)
    read, (books, terms) = one_read(swaps, 100, replay.result.step.snapshot.market.context)

    _, plain, *small = against_quantlib(swaps[:10_000], 20)
    yield faster("A step, 10,000 swaps in 20 books", *small, 150)
    yield plain
    building, plain, ours, theirs = against_quantlib(swaps, 100)
    yield faster("A step, 100,000 swaps in 100 books", ours, theirs, 400)
    yield Row(
        f"The same, in reads of the book matrix ({books} by {terms:,})",
        f"{times(ours / read)} one read ({duration(read)})",
    )
    yield plain
    yield within("A step, 100,000 swaps in 2,000 thin books", thin_step, step, 5, "the step with 100 books")
    yield thin_in_numpy
    yield faster("Loading 100,000 swaps", load, building, 5)
