"""Simulated daily closes, and the scenarios that they give."""

from datetime import date

import numpy as np

from pricing.market.builder import MarketBuilder
from streams.engine.scenarios.history import QuoteHistory
from streams.engine.scenarios.scenario_set import scenario_set
from tests.support.events import CURVES, RATES, settings

TODAY = date(2025, 2, 10).toordinal()
FULL = f"""{CURVES}
[curves.EUR-ESTR]
quotes = ["EUR-ESTR.OIS.2Y", "EUR-ESTR.OIS.10Y"]
[fx]
quotes = ["FX.EURUSD"]
[vols.USD-SOFR]
quotes = ["USD-SOFR.SWAPTION.1Y.10Y", "USD-SOFR.SWAPTION.5Y.10Y"]
[models.UST]
mean_reversion = 0.05
volatility = 0.01
"""
LEVELS = RATES | {"EUR-ESTR.OIS.2Y": 0.02, "EUR-ESTR.OIS.10Y": 0.023, "FX.EURUSD": 1.05}
LEVELS |= {"USD-SOFR.SWAPTION.1Y.10Y": 0.01, "USD-SOFR.SWAPTION.5Y.10Y": 0.009}


def weekdays(count):
    """The last so many before TODAY."""
    return [day for day in range(TODAY - 2 * count - 7, TODAY) if date.fromordinal(day).weekday() < 5][
        -count:
    ]


def walk(count, levels=RATES, seed=1):
    """Each quote moves by about 1% of itself a day, most of that together with the others."""
    random = np.random.default_rng(seed)
    steps = 0.01 * random.standard_normal((count, 1)) + 0.003 * random.standard_normal((count, len(levels)))
    paths = np.exp(steps.cumsum(axis=0)) * list(levels.values())
    return {
        day: dict(zip(levels, row, strict=True))
        for day, row in zip(weekdays(count), paths.tolist(), strict=True)
    }


def market_of(config, values, today=TODAY):
    groups = {
        group: {quote.name: values[quote.name] for quote in quotes if quote.name in values}
        for group, quotes in config.spec.groups.items()
    }
    return MarketBuilder(config.spec).build(today, groups, {})


def scenarios_of(text, closes, values=RATES, today=TODAY):
    config = settings(text)
    history = QuoteHistory(config)
    history.update(closes, {})
    return scenario_set(config, history, market_of(config, values, today))
