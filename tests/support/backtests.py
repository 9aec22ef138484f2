"""Simulated histories of closes, and a backtest of events held in memory."""

import random
from datetime import date

import msgspec

from streams.backtest.runner import backtest_hedging
from streams.backtest.selection import BacktestRequest
from streams.events.decoding import decode_each
from tests.support import events, mixed
from tests.support.quantlib import GOVERNMENT, from_ql, to_ql

MIXED = mixed.CONFIG.replace("steps = 40", "steps = 40\nvolatility = 0.01")  # spares two fits at each close


def business_days(first, last):
    ends = (to_ql(date.fromisoformat(day)) for day in (first, last))
    return [from_ql(day) for day in GOVERNMENT.businessDayList(*ends)]


def wander(days, quotes, seed=1, daily=0.0006):
    """By day, the quotes after a common shock and a small one each. Only curves move."""
    draw, history = random.Random(seed), {}
    for day in days:
        common = draw.gauss(0, daily)
        history[day] = quotes = {
            name: value + (common + draw.gauss(0, daily / 5)) * (".PAR." in name or ".OIS." in name)
            for name, value in quotes.items()
        }
    return history


def closes(history, on=None):
    """`on` has the other events of some dates."""
    return [
        event
        for day, quotes in history.items()
        for event in (
            events.day(str(day)),
            *(events.tick(*quote) for quote in quotes.items()),
            *(on or {}).get(str(day), ()),
        )
    ]


def run(config, given, *policies, **request):
    lines = [events.line(event) for event in given]
    found = backtest_hedging(
        events.settings(config),
        lambda: decode_each(lines, "test"),
        BacktestRequest(policies=policies, **request),
    )
    return msgspec.json.decode(msgspec.json.encode(found))


def column(found, policy, name):
    return [day[name] for day in found["policies"][policy]["days"]]
