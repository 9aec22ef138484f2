"""One sensitivity run of Open Source Risk Engine, against a load and a step on the same swaps.

Set ORE_PYTHON to an interpreter that has `open-source-risk-engine` installed.
"""

import csv
import os
import random
import subprocess
from collections import Counter
from itertools import islice
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks import ore_files
from benchmarks.books import lines_of, play, simulated_swaps, started, ticks, trade_events
from benchmarks.race import Row, check_agreement, duration, timed, times
from benchmarks.steps import AGREEMENT, step_times, total_pv

TRADES, BOOKS = 10_000, 20
WORK = f"One sensitivity run of Open Source Risk Engine, {TRADES:,} swaps"
RUN = """
import sys, time, ORE
started = time.process_time()
(parameters := ORE.Parameters()).fromFile(sys.argv[1])
(app := ORE.OREApp(parameters)).run()
print(app.version(), time.process_time() - started)
"""


def totals(path, figure, by):
    """Of one column of a report, by another."""
    found = Counter()
    with path.open() as lines:
        for row in csv.DictReader(lines):
            found[row[by]] += float(row[figure])
    return found.values()


def rows(quick):
    if not (python := os.environ.get("ORE_PYTHON")):
        yield Row(WORK, "skipped: set ORE_PYTHON to an interpreter that has `open-source-risk-engine`")
        return
    swaps = list(simulated_swaps(TRADES, random.Random(1)))
    with TemporaryDirectory() as name:
        command = [python, "-c", RUN, ore_files.write(folder := Path(name), swaps)]
        version, seconds = subprocess.check_output(command, text=True).split()[-2:]
        values = totals(folder / "npv.csv", "NPV", "NpvCurrency")
        deltas = totals(folder / "sensitivity.csv", "Delta", "Factor_1")

    replay, lines = started(BOOKS), list(lines_of(trade_events(swaps, BOOKS)))
    load, _ = timed(lambda: play(replay, lines))
    notional, firm = sum(swap.notional for swap in swaps), replay.result.rows[0]
    check_agreement("the total PV", total_pv(replay), sum(values), AGREEMENT * notional)
    # Its deltas are one-sided bumps, which over 30 years are 0.15% off the derivative.
    parallel = firm[replay.settings.columns.key_rates].sum()
    check_agreement("the zero rates' delta", parallel, sum(deltas), 2e-3 * sum(map(abs, deltas)))
    step, theirs = median(step_times(replay, islice(ticks(), 500))), float(seconds)
    ours = f"{times(theirs / load)} our load and first step, and {times(theirs / step)} each step after"
    yield Row(WORK, f"{duration(theirs)} in version {version}: {ours}")
