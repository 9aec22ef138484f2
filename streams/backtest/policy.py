"""The interface of a hedging policy, and the policy that books a method's proposals."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from streams.backtest.pnl import NodeSnapshot
from streams.config.hedges import HedgeRule
from streams.errors import InputError
from streams.events.inputs import Cancel, Trade
from streams.pipeline.replay import Replay


class Rebalance(NamedTuple):
    """What a policy trades at one close. Each event is one ticket."""

    events: Sequence[Trade | Cancel] = ()
    cost: float = 0.0
    faults: Sequence[str] = ()  # why it could not do what it should have


class HedgingPolicy(Protocol):
    """A rule for when and how to hedge."""

    def rebalance(self, replay: Replay, held: NodeSnapshot, is_alerted: bool) -> Rebalance | None:
        """Its trades at a close, or None if it had no cause to act. An alert is a warning or a breach."""


class ProposalPolicy(NamedTuple):
    """Books a rule's proposals. Unless `daily`, it waits for a warning or a breach, as a monitor does."""

    rule: HedgeRule
    daily: bool

    def rebalance(self, replay: Replay, held: NodeSnapshot, is_alerted: bool) -> Rebalance | None:
        if not (self.daily or is_alerted):
            return None
        try:
            proposal = replay.hedge(self.rule)
        except InputError as error:
            return Rebalance(faults=[str(error)])
        return Rebalance(proposal.trades, proposal.cost)
