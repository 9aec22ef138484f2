"""What a hedging policy must do, and the one that books a method's proposals."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from streams.backtest.accounts import Book
from streams.config.hedges import HedgeRule
from streams.errors import InputError
from streams.events.inputs import Cancel, Trade
from streams.pipeline.replay import Replay


class Deal(NamedTuple):
    """Each event is a ticket."""

    events: Sequence[Trade | Cancel] = ()
    cost: float = 0.0
    faults: Sequence[str] = ()  # why it could not do what it should have


class Policy(Protocol):
    def deal(self, replay: Replay, book: Book, is_raised: bool) -> Deal | None:
        """At a close. None if it had no call to act."""


class Proposing(NamedTuple):
    """Unless `daily`, it waits for a warning or a breach, as the live monitor does."""

    rule: HedgeRule
    daily: bool

    def deal(self, replay: Replay, book: Book, is_raised: bool) -> Deal | None:
        if not (self.daily or is_raised):
            return None
        try:
            proposal = replay.hedge(self.rule)
        except InputError as error:
            return Deal(faults=[str(error)])
        return Deal(proposal.trades, proposal.cost)
