"""A backtest's notes on what was amiss."""

from datetime import date

from streams.engine.risk_engine import Step

_MOST = 10


class Notes:
    """Reasons with the closes at which each held, so that each is said once."""

    def __init__(self) -> None:
        self._dates: dict[str, dict[date, None]] = {}

    def add(self, day: date, reason: str) -> None:
        self._dates.setdefault(reason, {})[day] = None

    def lines(self) -> list[str]:
        said = [f"{_when(list(dates))}: {reason}" for reason, dates in self._dates.items()]
        return said if len(said) <= _MOST else [*said[:_MOST], f"and {len(said) - _MOST:,} more like these"]


def rejected(step: Step) -> list[str]:
    return [f"rejected {item.source} line {item.line}: {item.reason}" for item in step.rejections]


def _when(dates: list[date]) -> str:
    return str(dates[0]) if len(dates) == 1 else f"{len(dates):,} closes from {dates[0]} to {dates[-1]}"
