"""Each quote's volatility by every estimator, as it stands after the last close of some files."""

import datetime
from collections.abc import Iterable

import msgspec
import numpy as np

from pricing.arrays import Floats
from pricing.market.spec import FX
from pricing.statistics import volatility
from streams.backtest.closes import update_history
from streams.backtest.notes import rejected
from streams.config.scenarios import LEAST_CHANGES, VarConfig
from streams.config.settings import Settings
from streams.engine.risk_engine import RiskEngine
from streams.engine.scenarios.history import HistoryWindow, QuoteHistory
from streams.engine.state import State
from streams.errors import InputError
from streams.events.inputs import Entry


class QuoteVolatility(msgspec.Struct, frozen=True):
    """One quote's volatility by estimator, in `unit`; None where history is too short for the estimator."""

    unit: str
    daily: dict[str, float | None]
    annual: dict[str, float | None]
    garch: dict[str, float] | None


class PrincipalComponent(msgspec.Struct, frozen=True):
    """A principal component of the quotes' daily changes."""

    share: float  # of the variance of the standardised changes
    loadings: dict[str, float]


class Volatilities(msgspec.Struct, frozen=True):
    """The result of `curvewatch volatility`."""

    date: datetime.date
    changes: int
    estimator: str  # of `correlation`
    quotes: dict[str, QuoteVolatility]
    correlation: dict[str, dict[str, float]]
    components: list[PrincipalComponent]
    whole: bool
    notes: list[str]


def volatilities(settings: Settings, entries: Iterable[Entry]) -> Volatilities:
    var = settings.config.var or VarConfig()
    engine, history = RiskEngine(settings, State()), QuoteHistory(settings)
    for entry in entries:
        engine.apply(entry)
    step, day = engine.open_step(), engine.clock.date
    if day is None:
        raise InputError("these files hold no valuation date; add a history of quotes, or give --date")
    update_history(history, settings, step)
    market = step.snapshot.market
    window = HistoryWindow(settings, history, market, day.toordinal() + 1)
    forecasts = {estimator: window.forecast(estimator) for estimator in LEAST_CHANGES}
    estimator = var.estimator if forecasts[var.estimator] else "ewma"
    if (chosen := forecasts[estimator]) is None:
        raise InputError(str(window.shortage(LEAST_CHANGES[estimator])))
    blind = {quote for name in window.blind for quote in market.inputs[name].quotes}
    shown = {quote: column for column, quote in enumerate(window.quotes) if quote not in blind}
    fitted = volatility.fit_garch(window.sample, var.decay) if forecasts["garch"] else None
    quotes = {}
    for quote, n in shown.items():
        daily = {name: found.volatilities[-1, n] if found else None for name, found in forecasts.items()}
        quotes[quote] = QuoteVolatility(
            "percent" if settings.quotes[quote].group == FX else "bp",
            {name: None if size is None else float(size) for name, size in daily.items()},
            {
                name: None if size is None else float(volatility.annualised(size))
                for name, size in daily.items()
            },
            None if fitted is None else {name: float(by[n]) for name, by in fitted._asdict().items()},
        )

    def by_quote(figures: Floats) -> dict[str, float]:
        return {quote: float(figures[column]) for quote, column in shown.items()}

    correlation = volatility.correlation(chosen.covariance)
    shares, axes = volatility.principal_components(window.sample)
    faults = [*dict.fromkeys(window.blind.values()), *rejected(step)]
    caveats = dict.fromkeys(why for name, why in window.caveats.items() if name not in window.blind)
    short = [f"{name}: {why}" for name, least in LEAST_CHANGES.items() if (why := window.shortage(least))]
    return Volatilities(
        date=day,
        changes=len(window.dates),
        estimator=estimator,
        quotes=quotes,
        correlation={quote: by_quote(correlation[column]) for quote, column in shown.items()},
        components=[
            PrincipalComponent(float(shares[n]), by_quote(axes[:, n]))
            for n in np.flatnonzero(shares[: var.components])
        ],
        whole=not faults,
        notes=[*faults, *short, *caveats, *market.missing.values()],
    )
