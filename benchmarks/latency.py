"""From when a tick was due to be sent until its alerts are out, while hedgers and VaR run beside it.

Every tick is timed to its acknowledgement, which comes after the alerts are stored and printed.
"""

import asyncio
import gc
import time
from collections import Counter
from datetime import timedelta
from itertools import islice
from statistics import median, quantiles

import numpy as np

from benchmarks import serving
from benchmarks.books import (
    OPENS,
    RATES,
    TODAY,
    config,
    lines_of,
    market_events,
    play,
    started,
    swap_events,
    ticks,
)
from benchmarks.race import Row, check_agreement, duration, times, within
from benchmarks.steps import step_times, total_pv
from streams.events.inputs import Close, Tick
from tests.support.processes import eventually

SWAPS, BOOKS, A_SECOND, SECONDS = 100_000, 100, 200, 30
SWUNG, SWING = "USD-SOFR.OIS.30Y", 0.001


def simulated_closes():
    days = [day for back in range(720, 0, -1) if (day := TODAY - timedelta(back)).weekday() < 5][-501:]
    rng = np.random.default_rng(1)
    moves = 1e-4 * (
        5 * rng.standard_normal((len(days), 1)) + 0.3 * rng.standard_normal((len(days), len(RATES)))
    )
    levels = np.array(list(RATES.values())) + moves.cumsum(axis=0) - moves.sum(axis=0)
    return [
        Close(day, dict(zip(RATES, row, strict=True))) for day, row in zip(days, levels.tolist(), strict=True)
    ]


def schedule():
    """Once a second one quote swings, which takes a limit into breach or out of it."""
    small = (tick for tick in ticks() if tick.quote != SWUNG)
    for n, tick in enumerate(islice(small, A_SECOND * SECONDS)):
        second, place = divmod(n, A_SECOND)
        quote, value = (
            (SWUNG, RATES[SWUNG] + SWING * (second % 2)) if place == 0 else (tick.quote, tick.value)
        )
        yield Tick(quote, value, time=OPENS + timedelta(hours=1, seconds=n / A_SECOND))


def swinging_limit(replay):
    """On the swung quote's delta, half way between its two values."""
    values = []
    for shift in (0.0, SWING):
        play(replay, lines_of([Tick(SWUNG, RATES[SWUNG] + shift)]))
        values.append(abs(replay.result.rows[0, replay.settings.columns.delta[SWUNG]]))
    terms = {"measure": "delta", "bucket": SWUNG, "limit": float(np.mean(values)), "warn": 1, "hysteresis": 0}
    return {"id": "swinging", "node": "firm", **terms}


async def send_on_time(port, lines):
    """Over kept connections, each tick at its own time whatever became of the last."""
    idle = [await asyncio.open_connection("127.0.0.1", port) for _ in range(8)]

    async def send(line, due):
        reader, writer = idle.pop() if idle else await asyncio.open_connection("127.0.0.1", port)
        writer.write(
            b"POST /events HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: %d\r\n\r\n%s" % (len(line), line)
        )
        await reader.readuntil(b'"rejected":[]}')
        idle.append((reader, writer))
        return time.perf_counter() - due

    began, sending = time.perf_counter() + 0.1, []
    for n, line in enumerate(lines):
        due = began + n / A_SECOND
        await asyncio.sleep(due - time.perf_counter() - 0.001)  # the loop's timer is good only to 1 ms
        time.sleep(max(due - time.perf_counter(), 0))  # noqa: ASYNC251
        sending.append(asyncio.create_task(send(line, due)))
        await asyncio.sleep(0)
    return await asyncio.wait_for(asyncio.gather(*sending), 120)


def waits_on(tables, lines, pv):
    with serving.scratch() as folder, serving.embedded(folder, tables) as live:
        serving.load(
            live.wait_until_ready(), [*simulated_closes(), *market_events(), *swap_events(SWAPS, BOOKS)]
        )
        eventually(lambda: live.risk()["nodes"]["firm"].get("var", True), 600, "the first VaR")
        waits = asyncio.run(send_on_time(int(live.url.rpartition(":")[2]), lines))
        check_agreement("the last PV", serving.firm_pv(live), pv, 10.0)
        return waits, Counter(output["type"] for output in live.outputs)


def rows(quick):
    play(replay := started(BOOKS), lines_of(swap_events(SWAPS, BOOKS)))
    step, lines = median(step_times(replay, islice(ticks(), 500))), list(lines_of(schedule()))
    alone = config(BOOKS)
    alone["limits"].append(swinging_limit(replay))
    beside = alone | {
        "var": {},
        "hedges": [{"node": "firm", "book": "firm/hedges", "instruments": list(RATES)[-12:]}],
    }
    beside["limits"] = [*alone["limits"], {"id": "var", "node": "firm", "measure": "var", "limit": 1e12}]
    play(replay, lines[-1000:])
    pv, replay = total_pv(replay), None
    gc.freeze()  # the sender must not pause
    waits, seen = waits_on(beside, lines, pv)
    work = (
        f"Live tick to alert, p99, embedded, {SWAPS:,} swaps, {A_SECOND} ticks a second, with hedgers and VaR"
    )
    yield within(work, quantiles(waits, n=100)[-1], step, 5, "a step")
    outputs = f"{seen['alert']} alerts and {seen['proposal']} proposals in {SECONDS} s"
    yield Row(
        "The same: the median, and the worst", f"{duration(median(waits))}; {duration(max(waits))}. {outputs}"
    )
    waits, _ = waits_on(alone, lines, pv)
    tail = quantiles(waits, n=100)[-1]
    yield Row(
        "The same with nothing beside it: p99, and the median",
        f"{duration(tail)}: {times(tail / step)} a step; {duration(median(waits))}",
    )
