"""The daily changes that today's figures rest on, the inputs that they do not cover, and the forecasts."""

from collections.abc import Iterator, Mapping
from datetime import date
from itertools import groupby

import numpy as np

from pricing.arrays import Floats
from pricing.dates.days import Day, iso
from pricing.market.market import Market
from pricing.market.spec import PRICES
from pricing.statistics import volatility
from pricing.statistics.volatility import Forecast
from streams.config.freshness import FRESHNESS
from streams.config.scenarios import LEAST_CHANGES, Estimator, VarConfig
from streams.config.settings import Settings
from streams.engine.scenarios.history import QuoteHistory


class Window:
    """`changes` is `dates` by `quotes`, which are those in use today. A blind quote's are zero.

    `blind` and `doubts` are by the market's input, and hold for whatever is built on it too.
    """

    def __init__(self, settings: Settings, history: QuoteHistory, market: Market, today: Day) -> None:
        config = settings.config.var or VarConfig()
        self._config, self._today = config, today
        used = {quote for built in market.inputs.values() for quote in built.quotes}
        self.quotes = tuple(name for name, q in settings.quotes.items() if name in used and q.group != PRICES)
        self._days = history.days(today, config.closes_kept)
        self._all_changes = history.changes(self._days, self.quotes)
        self.dates = tuple(self._days[-config.window :])
        changes = self._all_changes[-config.window :]
        unknown = np.isnan(changes)
        self.changes: Floats = np.where(unknown.any(axis=0), 0.0, changes)
        lacking = {
            quote: f"{quote} has history for only {len(changes) - count} of the last {len(changes)} daily "
            "changes; load its history"
            for quote, count in zip(self.quotes, unknown.sum(axis=0).tolist(), strict=True)
            if count
        }
        stopped, still = self._without_moves(market)
        self.blind = by_input(market, lacking, stopped)
        flat = {
            quote: f"{quote} did not move in the whole window; load its history"
            for quote, moved in zip(self.quotes, np.abs(self.changes).sum(axis=0), strict=True)
            if not moved and len(changes) >= FRESHNESS.history_still_days
        }
        self.doubts = by_input(market, flat, still)
        if self.dates and today - self.dates[-1] > FRESHNESS.history_gap_days:
            old = f"the history ends on {iso(self.dates[-1])}; load the closes since then"
            self.doubts = dict.fromkeys(market.inputs, old) | self.doubts

    def shortage(self, needed: int) -> str | None:
        if len(self.dates) >= needed:
            return None
        return (
            f"history is too short: {len(self.dates)} of {needed} daily changes before {iso(self._today)}; "
            "load more closes"
        )

    def forecast(self, estimator: Estimator) -> Forecast | None:
        """None if there are too few changes for it."""
        config = self._config
        if self.shortage(LEAST_CHANGES[estimator]):
            return None
        if estimator == "rolling":
            return volatility.rolling(self.changes, config.rolling_days)
        if estimator == "ewma":
            return volatility.ewma(self.changes, config.decay)
        if estimator == "garch":
            return volatility.garch(self.changes, self.sample, config.decay)
        return volatility.pca_garch(self.changes, self.sample, config.components, config.decay)

    @property
    def sample(self) -> Floats:
        """What GARCH is fitted to: the window as it stood when the quarter began, if there was enough."""
        today = date.fromordinal(self._today)
        opened = date(today.year, today.month - (today.month - 1) % 3, 1).toordinal()
        earlier = self._all_changes[: np.searchsorted(self._days, opened)][-self._config.window :]
        if len(earlier) < LEAST_CHANGES["garch"]:
            return self.changes
        return np.where(self.changes.any(axis=0), np.nan_to_num(earlier), 0.0)

    def _without_moves(self, market: Market) -> tuple[dict[str, str], dict[str, str]]:
        """Quotes carry over, so a history that has run out looks like a calm market.

        A curve that stood still throughout, or while other curves moved, has stopped. The rest are doubts.
        """
        place = {quote: column for column, quote in enumerate(self.quotes)}
        moved = {
            name: np.asarray(self.changes[:, columns].any(axis=1))
            for name, built in market.inputs.items()
            if (columns := [place[quote] for quote in built.quotes if quote in place])
        }
        any_curve = np.any([moved[name] for name in market.curves], axis=0)
        stopped, still = {}, {}
        for name, days in moved.items():
            for first, stop in _long_rests(days.tolist()):
                why = (
                    f"{name} did not move from {iso(self.dates[first])} to {iso(self.dates[stop - 1])}; "
                    "load its history"
                )
                if name in market.curves and (
                    not days.any() or any_curve[first:stop].sum() >= FRESHNESS.history_still_days
                ):
                    stopped[name] = why
                else:
                    still[name] = why
        return stopped, still


def by_input(market: Market, of_quotes: Mapping[str, str], of_inputs: Mapping[str, str]) -> dict[str, str]:
    """For each input, the first reason among its quotes, itself and the inputs that it is built on."""
    reasons: dict[str, str] = {}
    for name, built in market.inputs.items():
        found = [*map(of_quotes.get, built.quotes), of_inputs.get(name), *map(reasons.get, built.built_on)]
        if reason := next(filter(None, found), None):
            reasons[name] = reason
    return reasons


def _long_rests(moved: list[bool]) -> Iterator[tuple[int, int]]:
    stop = 0
    for moving, run in groupby(moved):
        first, stop = stop, stop + len(list(run))
        if not moving and stop - first >= FRESHNESS.history_still_days:
            yield first, stop
