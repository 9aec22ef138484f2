"""Scenario runs: the day's scenarios, and a shard's books revalued under them and since the close."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from math import isnan
from typing import NamedTuple

import msgspec
import numpy as np

from pricing.arrays import Floats
from pricing.dates.days import Day
from pricing.market.builder import MarketBuilder
from pricing.market.market import Market
from pricing.risk.position import Position
from pricing.scenarios.explain import AMENDED_TRADES, NEW_TRADES, PARTS, Explainer, PnlExplain
from pricing.scenarios.revaluation import ScenarioBook, Scenarios
from streams.config.scenarios import VarConfig
from streams.config.settings import Settings
from streams.engine.closes import CloseHistory
from streams.engine.scenarios.history import QuoteHistory
from streams.engine.scenarios.scenario_set import ScenarioSet, scenario_set
from streams.engine.scenarios.var import unit_loadings
from streams.events.outputs import stable_id

Changes = Mapping[str, Position | None]

DEALT = [NEW_TRADES, AMENDED_TRADES]


class ScenarioPlan(NamedTuple):
    """The day's scenarios. Whoever has the same date, closes and live quotes comes to the same `key`."""

    key: str
    today: Day | None
    version: int  # of the closes
    live: frozenset[str]  # the quotes that were in use
    scenarios: ScenarioSet
    unit: Floats  # takes a row of risk to its P&L for a unit change of each quote


class ScenarioRun(msgspec.Struct, frozen=True, eq=False):
    """One shard's P&L by book, in every scenario and since the close. Every array adds across shards."""

    plan_key: str = msgspec.field(name="basis")
    snapshot: str
    today: Day | None
    time: datetime | None
    values: dict[str, dict[str, float]]  # the market's quotes, by group
    books: tuple[str, ...]
    rows: np.ndarray
    pnl: np.ndarray
    by_greeks: tuple[int, ...]
    failed: dict[int, str]  # by scenario
    close: Day | None
    explained: tuple[str, ...]  # books again, with those that are empty by now
    parts: np.ndarray
    delta: np.ndarray
    runner: str  # a new one starts `since_booked` from nothing
    since_booked: dict[str, float]  # by book: what the changes since the close have made since it saw them
    revision: int | None = None  # of the trades


class ScenarioPlanner:
    """Builds and caches what all shards in a process share: the plan, its markets, and the last close's."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.columns = settings.columns.with_pairs(())  # a reload of the limits may change the pairs
        self._quotes, self._builder = QuoteHistory(settings), MarketBuilder(settings.spec)
        self._plan: ScenarioPlan | None = None
        self._moved: tuple[object, Scenarios] | None = None  # each after its cache key
        self._close: tuple[object, Market] | None = None

    def plan(self, market: Market, history: CloseHistory) -> ScenarioPlan:
        live = sorted(quote for built in market.inputs.values() for quote in built.quotes)
        key = stable_id(market.today, history.version, live)
        if self._plan is None or self._plan.key != key:
            config = self.settings.config
            found = self.scenario_set(market, history if config.var or config.stress else CloseHistory())
            unit = unit_loadings(found, market, self.columns)
            self._plan = ScenarioPlan(key, market.today, history.version, frozenset(live), found, unit)
        return self._plan

    def scenario_set(self, market: Market, history: CloseHistory) -> ScenarioSet:
        self._quotes.update(needed(self.settings, history, market.today).closes, market.fixings)
        return scenario_set(self.settings, self._quotes, market)

    def moved(self, market: Market, plan: ScenarioPlan) -> Scenarios:
        key = plan.key, market.context, dict(market.values)
        if self._moved is None or self._moved[0] != key:
            self._moved = key, Scenarios(market, plan.scenarios.moves, self.columns)
        return self._moved[1]

    def close(self, market: Market, history: CloseHistory) -> Market | None:
        if not (quotes := history.last_close):
            return None
        key = history.book_close, quotes, market.context
        if self._close is None or self._close[0] != key:
            values = {
                group: {quote.name: quotes[quote.name] for quote in listed if quote.name in quotes}
                for group, listed in self.settings.spec.groups.items()
            }
            self._close = key, self._builder.build(history.book_close, values, market.fixings)
        return self._close[1]


class ScenarioRunner:
    """Makes one shard's scenario runs. No earlier runner of the shard may have had its `name` today."""

    def __init__(self, planner: ScenarioPlanner, name: str) -> None:
        self._planner, self._name = planner, name
        self._book, self._explainer = ScenarioBook(planner.columns), Explainer(planner.columns)
        self._changes: dict[str, Position | None] = {}
        self._close: Day | None = None
        self._dealt: dict[str, float] = {}  # by book, as of the last run
        self._since_booked: defaultdict[str, float] = defaultdict(float)

    def note(self, changes: Changes) -> None:
        self._changes.update(changes)

    def run(self, market: Market, history: CloseHistory, opening: Changes, revision: int) -> ScenarioRun:
        """Revalues the books in every scenario. `opening` has the changed trades as at the close."""
        changes, self._changes = self._changes, {}
        close = self._planner.close(market, history)
        if history.book_close != self._close:
            self._close, self._dealt, self._since_booked = history.book_close, {}, defaultdict(float)
            self._name += "+"
        if changes and close is not None and any(self._dealt.values()):
            self._accrue(self._explainer.run(close, market))
        self._book.update(market.context, changes)
        self._explainer.update(changes, opening)
        plan = self._planner.plan(market, history)
        moved = self._planner.moved(market, plan)
        found = self._book.run(moved)
        quotes = len(self._planner.settings.spec.curve_quotes)
        explained = None if close is None else self._explainer.run(close, market)
        if explained is not None:
            self._dealt = {} if changes else self._dealt
            self._accrue(explained)
        return ScenarioRun(
            plan.key,
            snapshot_name(market, revision),
            market.today,
            market.time,
            {group: dict(values) for group, values in market.values.items()},
            tuple(found.books),
            np.nan_to_num(found.rows),
            found.pnl,
            tuple(found.by_greeks),
            dict(moved.failed),
            None if close is None else close.today,
            () if explained is None else tuple(explained.books),
            np.zeros((0, len(PARTS))) if explained is None else explained.parts,
            np.zeros((0, quotes)) if explained is None else explained.delta,
            self._name,
            {book: made for book, made in self._since_booked.items() if made},
            revision,
        )

    def _accrue(self, explained: PnlExplain) -> None:
        """Between two runs on the same trades, only the market moves the value of the day's dealing."""
        for book, dealt in zip(explained.books, explained.parts[:, DEALT].sum(axis=1).tolist(), strict=True):
            if not isnan(dealt):
                self._since_booked[book] += dealt - self._dealt.get(book, dealt)
                self._dealt[book] = dealt


def snapshot_name(market: Market, revision: int) -> str:
    """The same for the same quotes, fixings and trades, on any worker and in a replay."""
    fixings = () if market.context is None else market.context.past_fixings
    return stable_id(market.today, msgspec.to_builtins(market.values, order="sorted"), revision, *fixings)


def is_wanted(settings: Settings, market: Market, history: CloseHistory) -> bool:
    config = settings.config
    return market.context is not None and bool(config.var or config.stress or history.book_close is not None)


def needed(settings: Settings, history: CloseHistory, today: Day | None) -> CloseHistory:
    """The history, cut to the closes that today's figures can rest on."""
    config = settings.config
    recent = sorted(day for day in history.closes if today is not None and day < today)
    days = {*recent[-(config.var or VarConfig()).closes_kept :], history.book_close}
    days = days.union(*(stress.days_kept for stress in config.stress))
    return history._replace(
        closes={day: history.closes[day] for day in days if day and day in history.closes}
    )
