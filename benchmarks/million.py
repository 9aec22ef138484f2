"""A million swaps in one replay: its memory, a step, a booking and the date roll."""

import random
import resource
import sys
from datetime import timedelta
from itertools import islice
from statistics import median

from benchmarks.books import (
    FIXINGS,
    RATES,
    TODAY,
    book_path,
    lines_of,
    play,
    simulated_swaps,
    started,
    swap_events,
    ticks,
)
from benchmarks.race import Row, check_agreement, duration, timed, within
from benchmarks.steps import AGREEMENT, side_by_side
from pricing.risk.columns import PV
from streams.events.decoding import decode
from streams.events.inputs import Entry, Fixing, NewDay, Trade
from tests.support import quantlib

TRADES, BOOKS = 1_000_000, 100
TICKS, TICKS_A_STEP = 1_000_000, 100  # as the live monitor takes all that wait
MOST_GB, FLAT_MB = 1.5, 10


def resident_mb():
    """Now where the system tells that, and otherwise at its peak."""
    if sys.platform != "linux":
        return peak_mb()
    with open("/proc/self/statm") as pages:
        return int(pages.read().split()[1]) * resource.getpagesize() / 1e6


def peak_mb():
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )


def loaded(count):
    play(replay := started(BOOKS), lines_of(swap_events(count, BOOKS)))
    return replay


def growth_over_ticks(replay, moves):
    for step in range(TICKS // TICKS_A_STEP + 1):
        lines = lines_of(islice(moves, TICKS_A_STEP))
        replay.run_as_one_step(Entry(decode(line), "benchmark", 0) for line in lines)
        if step == 0:
            before = resident_mb()
    return resident_mb() - before


def booking_times(replays):
    """The median time from a new trade's line to the end of its step, in each. None is in the first book."""
    swaps = enumerate(simulated_swaps(300, random.Random(3)))
    lines = list(lines_of(Trade(f"N{n}", 1, book_path(1 + n % (BOOKS - 1)), swap) for n, swap in swaps))
    return [median(timed(lambda r=r, line=line: play(r, [line]))[0] for line in lines) for r in replays]


def first_book(replay):
    """What QuantLib needs to value it, and our PV. All the books would be too many for it to hold."""
    market, row = replay.result.step.snapshot.market, replay.result.hierarchy.row_of[book_path(0)]
    return replay.engine.clock.date, dict(market.values["USD-SOFR"]), float(replay.result.rows[row, PV])


def check_first_book(swaps, fixings, day, quotes, ours):
    reference = quantlib.Reference(day, quotes, fixings)
    theirs = sum(reference.swap(swap, telescopic=True).NPV() for swap in swaps)
    check_agreement(f"the first book's PV on {day}", ours, theirs, AGREEMENT * sum(s.notional for s in swaps))


def rows(quick):
    if quick:
        return
    replay, moves, fixing = loaded(TRADES), ticks(), Fixing("USD-SOFR", TODAY, RATES["USD-SOFR.OIS.1W"])
    growth, resident, before = growth_over_ticks(replay, moves), resident_mb(), first_book(replay)
    roll, _ = timed(lambda: play(replay, lines_of([NewDay(TODAY + timedelta(1)), fixing])))
    peak, after = peak_mb(), first_book(replay)
    play(replay, lines_of([NewDay(TODAY)]))

    step, base = side_by_side([replay, loaded(TRADES // 10)], ticks())
    booking, base_booking = booking_times([replay, loaded(TRADES // 100)])
    swaps = [trade.instrument for trade in islice(swap_events(TRADES, BOOKS), 0, None, BOOKS)]
    for figures in (before, after):
        check_first_book(swaps, FIXINGS | {TODAY: fixing.value}, *figures)

    yield within(
        f"A step, {TRADES:,} swaps in {BOOKS} books", step, base, 1.5, f"the step at {TRADES // 10:,}"
    )
    yield within(
        f"Booking one trade at {TRADES:,}", booking, base_booking, 2, f"its cost at {TRADES // 100:,}"
    )
    measured = f"{resident / 1e3:.2f} GB, and {peak / 1e3:.2f} GB at the peak of a load and a date roll"
    yield Row(
        f"Memory of `replay` at {TRADES:,} swaps", measured, f"under {MOST_GB} GB", peak < MOST_GB * 1e3
    )
    yield Row(f"Its growth over {TICKS:,} ticks", f"{growth:.1f} MB", f"under {FLAT_MB} MB", growth < FLAT_MB)
    yield Row(f"The date roll in `replay`, {TRADES:,} swaps", duration(roll))
