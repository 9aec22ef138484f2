"""What the monitor's step at the end of a date adds to the history that VaR rests on."""

from streams.config.settings import Settings
from streams.engine.risk_engine import Step
from streams.engine.scenarios.history import QuoteHistory
from streams.engine.scenarios.runner import needed


def catch_up(history: QuoteHistory, settings: Settings, step: Step) -> bool:
    """Gives it the closes so far and this date's own. False if no curve ticked, so that there is none."""
    market, quoted = step.snapshot.market, step.snapshot.quoted
    closes = dict(needed(settings, step.close_history, market.today).closes)
    curves = (quoted.get(quote.name) for quote in settings.spec.curve_quotes)
    if market.today is not None and any(last and last.day == market.today for last in curves):
        closes[market.today] = {name: last.value for name, last in quoted.items() if last.value is not None}
    history.update(closes, market.fixings)
    return market.today in closes
