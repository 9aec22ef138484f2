"""A pre-trade check of one swap, from its bytes to the answer's, against a step on the same book."""

from itertools import islice
from statistics import median

import msgspec
import numpy as np

from benchmarks.books import book_path, lines_of, play, started, swap_events, ticks
from benchmarks.race import check_agreement, timed, within
from benchmarks.steps import step_times
from streams.engine.pre_trade import PreTradeChecker, read_ticket
from streams.events.decoding import decode_lines


def rows(quick):
    for count, books in ((10_000, 20), (100_000, 100)):
        play(replay := started(books), lines_of(swap_events(count, books)))
        checker, moves, steps, times = PreTradeChecker(), ticks(), [], {True: [], False: []}

        def check(line, replay=replay, checker=checker):
            ticket = read_ticket(decode_lines(line, "benchmark"), replay.engine.trades)
            msgspec.json.encode(verdict := checker.check(replay.result, ticket))
            return verdict

        for n, trade in enumerate(swap_events(400, 1)):
            steps += step_times(replay, islice(moves, 1))  # so that each check meets a new market
            size = 1e13 / trade.instrument.notional if n % 2 else 1.0
            trade = msgspec.structs.replace(
                trade, id="new", book=book_path(0), instrument=trade.instrument.times(size * 0.99)
            )
            seconds, verdict = timed(lambda line=msgspec.json.encode(trade): check(line))  # noqa: B008
            times[verdict.allowed].append(seconds)
        play(replay, lines_of([trade]))
        booked = replay.result.table.rows(replay.result.usage)
        found = {(row.id, row.bucket): row.value for row in booked}
        gap = np.abs([row.value - found[row.id, row.bucket] for row in verdict.after]).max()
        check_agreement("the gap between a check's figures and the booked ones", gap, 0.0, 0.01)
        for allowed, what in ((True, "allowed"), (False, "refused, with the largest size")):
            yield within(
                f"A one-swap check at {count:,} swaps, {what}",
                median(times[allowed]),
                median(steps),
                2,
                "a step",
            )
