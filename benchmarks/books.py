"""Simulated books, with the market and the configuration that value them."""

import random
from datetime import UTC, date, datetime, timedelta

import msgspec
from dateutil.relativedelta import relativedelta

from pricing import Swap
from streams.config.settings import settings_from
from streams.events.decoding import decode
from streams.events.inputs import Entry, Fixing, NewDay, Tick, Trade
from streams.pipeline.replay import Replay
from tests.support import markets

TODAY = date(2025, 2, 10)
OPENS = datetime(2025, 2, 10, 14, tzinfo=UTC)
TENORS = ["1W", "2W", "1M", "2M", "3M", "4M", "5M", "6M", "9M", "1Y", "18M"]
TENORS += [f"{years}Y" for years in (2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30, 40)]
RATES = markets.quotes("USD-SOFR.OIS", TENORS)
FIXINGS = markets.fixings(TODAY)


def simulated_swaps(count, rng):
    """Whole years from 1 to 30, starting on any day from two years back to one year ahead."""
    for _ in range(count):
        start = TODAY + timedelta(rng.randint(-730, 365))
        end = start + relativedelta(years=rng.randint(1, 30))
        side, rate = rng.choice(["pay", "receive"]), round(rng.uniform(0.03, 0.05), 5)
        yield Swap("USD-SOFR", side, rng.randint(1, 100) * 1e6, start, end, rate)


def book_path(number):
    return f"firm/desk{number % 4}/book{number}"


def trade_events(instruments, books):
    return (Trade(f"T{n}", 1, book_path(n % books), held) for n, held in enumerate(instruments))


def swap_events(count, books):
    """The same swaps every time, dealt round the books."""
    return trade_events(simulated_swaps(count, random.Random(1)), books)


def market_events(vols=None):
    fixings = (Fixing("USD-SOFR", *fixing) for fixing in FIXINGS.items())
    return [NewDay(TODAY), *fixings, *(Tick(*quote) for quote in (RATES | (vols or {})).items())]


def config(books, vols=None):
    """As TOML would give it. Every node has limits on dv01, gamma, each delta and each key rate."""
    paths = [book_path(n) for n in range(books)]
    nodes = ["firm", *sorted({path.rpartition("/")[0] for path in paths}), *paths]
    limits = [
        {"id": f"{node} {measure}", "node": node, "measure": measure, "limit": 1e8}
        for node in nodes
        for measure in ("dv01", "delta", "key_rate", "gamma", *(["vega"] if vols else []))
    ]
    tables = {"curves": {"USD-SOFR": {"quotes": list(RATES)}}, "limits": limits}
    return tables | ({"vols": {"USD-SOFR": {"quotes": list(vols)}}} if vols else {})


def lines_of(events):
    return map(msgspec.json.encode, events)


def play(replay, lines):
    """Decode and apply them, and end the step."""
    return list(replay.run(Entry(decode(line), "benchmark", 0) for line in lines))


def started(books, vols=None):
    """A replay that has its market, and no trades yet."""
    replay = Replay(settings_from(config(books, vols)))
    play(replay, lines_of(market_events(vols)))
    return replay


def ticks(vols=None):
    """Without end, ten a second, each within a basis point of the open. One in four is a volatility's."""
    rng, opening, count = random.Random(2), RATES | (vols or {}), 0
    while True:
        quote = rng.choice(list(vols if vols and count % 4 == 3 else RATES))
        yield Tick(
            quote, opening[quote] + rng.uniform(-1e-4, 1e-4), time=OPENS + timedelta(seconds=count / 10)
        )
        count += 1
