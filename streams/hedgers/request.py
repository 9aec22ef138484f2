"""What a hedger is asked, and what it answers."""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import NamedTuple

from pricing.arrays import Floats
from pricing.market.market import Market
from streams.config.hedges import HedgeRule
from streams.engine.limits.table import LimitTable, LimitUsage
from streams.engine.scenarios.closes import CloseHistory
from streams.engine.scenarios.risk import ScenarioOutcomes
from streams.events.outputs import Order, Proposal

# Takes the node's row of risk and the market on each tick, and says whether the answer still holds.
# It crosses processes, and must cost no more than a look-up.
Watch = Callable[[Floats, Market], bool]


class HedgeRequest(NamedTuple):
    rule: HedgeRule
    time: datetime | None
    snapshot: str
    table: LimitTable
    usage: LimitUsage
    rows: Floats
    row_of: Mapping[str, int]  # by node
    incomplete: Mapping[str, tuple[str, ...]]  # why each incomplete node is
    stale: frozenset[str]  # the market's inputs that are
    outcomes: ScenarioOutcomes | None  # if the method or a limit needs the scenarios
    close_history: CloseHistory | None  # if the method needs the history
    others: Mapping[int, str] = {}  # rows of limits that another node's rule answers for, and that node
    assumed: tuple[Proposal | Order, ...] = ()  # proposals for the nodes below, and orders: taken as booked
    standing: Proposal | None = None  # kept, unless the answer differs materially


class HedgeReply(NamedTuple):
    proposal: Proposal
    watch: Watch | None = None
