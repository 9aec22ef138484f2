"""The trades that have changed since the last scenario run, revalued in full as the check revalues them."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing.arrays import Floats
from pricing.errors import PricingError
from pricing.instruments.option import Option
from pricing.instruments.resolved import ResolvedTrade
from pricing.market.market import Market
from pricing.risk.columns import Columns
from pricing.risk.portfolio import value_each
from pricing.risk.position import Position, why_unpriced
from pricing.scenarios.revaluation import Scenarios
from streams.engine.scenarios.runner import Changes, ScenarioPlan
from streams.engine.shard import shard_of
from streams.events.books import nodes_of

# More than this in one step is a load, which would hold up the ticks. It waits for the next run.
_MOST_TRADES, _MOST_TREES = 1000, 4
_MOST_STEPS = 10_000


class ScenarioMarkets:
    """The plan's scenarios around the present market, cached since they cost more than a trade does."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._cache: tuple[object, Scenarios] | None = None

    def around(self, market: Market, plan: ScenarioPlan) -> Scenarios:
        key, cache = (plan.key, market.context, market.values), self._cache
        if cache is None or cache[0] != key:
            cache = self._cache = key, Scenarios(market, plan.scenarios.moves, self._columns)
        return cache[1]


@dataclass(eq=False)
class _Leg:
    """A trade that came, or with a `sign` of -1 went. With no `position`, only its book is known."""

    trade_id: str | None
    book: str
    position: Position | None
    sign: int = 1
    is_option: bool = False
    valued: tuple[str, Floats, Floats] | None = None  # the plan's key, its P&L by scenario, and its risk


class Dealt(NamedTuple):
    """What a node's changed trades add to the run. The Greeks must carry any that are `left_out`."""

    pnl: Floats | float = 0.0
    row: Floats | float = 0.0
    left_out: bool = False
    awaited: bool = False  # an option is left out, and the Greeks would lose its risk


class TradeJournal:
    """Each step's changed trades, under the revision of the trades that it led to."""

    def __init__(self) -> None:
        self._steps: deque[tuple[int, list[_Leg]]] = deque(maxlen=_MOST_STEPS)
        self.length = 0  # rises with every entry

    def note(self, revision: int, changes: Changes, replaced: Changes, *, is_wanted: bool) -> None:
        """A trade that is in `changes` but not in `replaced` was exercised, or has just been loaded."""
        if self._steps and not changes and self._steps[-1][0] == revision:
            return
        self.length += 1
        if not (is_wanted and self._steps):
            self._steps.clear()
            self._steps.append((revision, []))
            return
        legs = [
            _Leg(key, held.book, held if key in replaced else None, sign, isinstance(held.instrument, Option))
            for key, new in changes.items()
            for held, sign in ((new, 1), (replaced.get(key), -1))
            if held is not None
        ]
        if len(changes) > _MOST_TRADES:
            kinds = {(leg.book, leg.is_option) for leg in legs}
            legs = [_Leg(None, book, None, is_option=is_option) for book, is_option in kinds]
        self._steps.append((revision, legs))

    def since(self, revisions: Sequence[int | None]) -> dict[str, list[_Leg]] | None:
        """By node, what the shards' runs of these revisions have not seen. None if that cannot be told."""
        behind, found = dict(enumerate(revisions)), defaultdict[str, list[_Leg]](list)
        for kept, (revision, legs) in enumerate(reversed(self._steps), 1):
            if not (behind := {shard: ran for shard, ran in behind.items() if ran != revision}):
                for _ in range(len(self._steps) - kept):
                    self._steps.popleft()
                return dict(found)
            for leg in legs:
                if leg.trade_id is None or shard_of(leg.trade_id, len(revisions)) in behind:
                    for node in nodes_of(leg.book):
                        found[node].append(leg)
        return None


class RecentTrades:
    """The changed trades of each node. Each is revalued once, when a figure first needs it."""

    def __init__(
        self, legs: Mapping[str, Sequence[_Leg]] | None, plan: ScenarioPlan, markets: ScenarioMarkets
    ) -> None:
        self._legs, self._plan, self._markets = legs, plan, markets
        self._cache: dict[str, Dealt] = {}

    def of(self, node: str, market: Market) -> Dealt:
        if self._legs is None:
            return Dealt(left_out=True, awaited=True)
        if node not in self._legs or not len(self._plan.scenarios.moves.changes):
            return Dealt()
        if node not in self._cache:
            legs, key = self._legs[node], self._plan.key
            self._revalue([leg for leg in legs if leg.valued is None or leg.valued[0] != key], market)
            valued = [leg.valued for leg in legs if leg.valued is not None and leg.valued[0] == key]
            rest = [leg for leg in legs if leg.valued is None or leg.valued[0] != key]
            pnl, row = sum(each[1] for each in valued), sum(each[2] for each in valued)
            self._cache[node] = Dealt(pnl, row, bool(rest), any(leg.is_option for leg in rest))
        return self._cache[node]

    def _revalue(self, legs: Sequence[_Leg], market: Market) -> None:
        resolved: list[tuple[_Leg, ResolvedTrade]] = []
        for leg in legs[:_MOST_TRADES]:
            if leg.position is not None and market.context is not None:
                trade = leg.position.resolve(market.context)
                if isinstance(trade, str) or why_unpriced(trade, market):
                    trade = ResolvedTrade()  # it is in no run either
                resolved.append((leg, trade))
        if sum(trade.right is not None for _, trade in resolved) > _MOST_TREES:
            resolved = [(leg, trade) for leg, trade in resolved if trade.right is None]
        if not resolved:
            return
        moved, trades = self._markets.around(market, self._plan), [trade for _, trade in resolved]
        try:
            pnls, rows = moved.pnl(trades), value_each(trades, market, moved.columns, theta=False)
        except PricingError:
            return
        for (leg, _), pnl, row in zip(resolved, pnls, np.nan_to_num(rows), strict=True):
            leg.valued = self._plan.key, leg.sign * pnl, leg.sign * row
