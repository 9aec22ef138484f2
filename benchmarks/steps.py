"""Time whole steps of `replay`, alone or against QuantLib repricing the same trades after the same tick."""

from itertools import islice
from statistics import median
from unittest.mock import patch

from benchmarks.books import lines_of, play
from benchmarks.race import Row, check_agreement, duration, timed, times
from pricing import loops
from pricing.risk.columns import PV

TICKS_A_ROUND = 100
AGREEMENT = 1e-12  # of the total notional


def step_times(replay, ticks):
    return [timed(lambda line=line: play(replay, [line]))[0] for line in lines_of(ticks)]


def total_pv(replay):
    return float(replay.result.rows[replay.result.hierarchy.row_of["firm"], PV])


def race(replay, ticks, set_quote, reprice, notional, rounds=7):
    """The median step, and the median of QuantLib's passes, of which there is one a round."""
    ours, theirs = [], []
    for _ in range(rounds):
        *others, last = batch = list(islice(ticks, TICKS_A_ROUND))
        ours += step_times(replay, batch)
        for tick in others:
            set_quote(tick.quote, tick.value)
        seconds, total = timed(lambda last=last: (set_quote(last.quote, last.value), reprice())[1])
        theirs.append(seconds)
        check_agreement("the total PV", total_pv(replay), total, AGREEMENT * notional)
    return median(ours), median(theirs)


def side_by_side(replays, ticks, rounds=5):
    """Each one's median step. They take turns, so that a busy spell slows all alike."""
    seconds = [[] for _ in replays]
    for _ in range(rounds):
        batch = list(islice(ticks, TICKS_A_ROUND))
        for replay, own in zip(replays, seconds, strict=True):
            own += step_times(replay, batch)
    return list(map(median, seconds))


def in_numpy(replay, ticks, rounds=5):
    """The row that justifies the compiled loops: the same steps with and without them, in turns."""
    work, compiled, plain = "The same without the compiled loops", [], []
    if loops.compiled is None:
        return Row(work, "they were not built, so that is the row above")
    for _ in range(rounds):
        compiled += step_times(replay, islice(ticks, TICKS_A_ROUND))
        with patch.object(loops, "compiled", None):
            plain += step_times(replay, islice(ticks, TICKS_A_ROUND))
    return Row(work, f"{duration(median(plain))}: {times(median(plain) / median(compiled))} as long")
