"""A simulated history of closes that ends on the default market."""

from datetime import date, timedelta

import numpy as np

from tests.support.events import RATES, day, tick
from tests.support.mixed import QUOTES

TODAY = date(2025, 2, 10)
VAR = "[var]\nconfidence = 0.95\nwindow = 50\n"
STRESS = '[[stress]]\nid = "up"\nshift_bp = 100\n[[stress]]\nid = "down"\nshift_bp = -100\n'


def closes(count=51, seed=1):
    """By date, oldest first: the weekdays before today."""
    days = [then for back in range(2 * count, 0, -1) if (then := TODAY - timedelta(back)).weekday() < 5][
        -count:
    ]
    rng = np.random.default_rng(seed)
    moves = 1e-4 * (6 * rng.standard_normal((count, 1)) + 1.5 * rng.standard_normal((count, len(RATES))))
    levels = np.array(list(RATES.values())) + moves.cumsum(axis=0) - moves.sum(axis=0)
    return {then: dict(zip(RATES, row, strict=True)) for then, row in zip(days, levels.tolist(), strict=True)}


def as_days(history):
    return [
        event
        for then, quotes in history.items()
        for event in (day(str(then)), *map(tick, quotes, quotes.values()))
    ]


def as_closes(history):
    return [{"type": "close", "date": str(then), "quotes": quotes} for then, quotes in history.items()]


def mixed_closes():
    """The same days for the mixed market: each quote moves by about 1.5% of itself a day."""
    days, rng = list(closes()), np.random.default_rng(2)
    moves = 0.012 * rng.standard_normal((len(days), 1)) + 0.003 * rng.standard_normal(
        (len(days), len(QUOTES))
    )
    levels = np.array(list(QUOTES.values())) * np.exp(moves.cumsum(axis=0) - moves.sum(axis=0))
    return {
        then: dict(zip(QUOTES, row, strict=True)) for then, row in zip(days, levels.tolist(), strict=True)
    }
