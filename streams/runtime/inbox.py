"""Input on its way to the coordinator: a bounded queue that hands over all that waits."""

import asyncio
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

import msgspec

from streams.events.inputs import Entry
from streams.events.outputs import Rejection
from streams.events.workflow import AnyCommand
from streams.runtime.requests import Reply

_CAPACITY = 20_000  # entries; one batch may exceed it alone
_MOST_GATHERING_SECONDS = 0.05
_IDLE_TURNS = 8  # also enough for the last step's acknowledgements to go out first


class LogPosition(msgspec.Struct, frozen=True):
    """How far a cluster has come through its events topic."""

    offset: int = 0  # of the next message
    mark: int | None = None  # a checksum of the one before, which tells this topic from a recreated one
    done: int = 0  # entries of the next message that are already applied


@dataclass
class Batch:
    """Events sent together, or one command. The coordinator fills in `rejected` and `reply`."""

    entries: list[Entry]
    arrival: datetime
    command: AnyCommand | None = None
    done: "asyncio.Future[None] | None" = None
    receipt: str | None = None  # where a cluster's worker awaits the receipt
    after: LogPosition | None = None
    skip: int = 0
    rejected: list[Rejection] = field(default_factory=list)
    reply: Reply | None = None


class Inbox:
    """The coordinator's queue of batches. `size` counts their entries."""

    def __init__(self) -> None:
        self.size = 0
        self._batches: deque[Batch] = deque()
        self._woken = asyncio.Event()
        self._emptied = asyncio.Event()
        self._taken_at = self._step_seconds = 0.0

    @property
    def is_full(self) -> bool:
        return self.size >= _CAPACITY

    async def room(self) -> None:
        while self.is_full:
            self._emptied.clear()
            await self._emptied.wait()

    def put(self, batch: Batch) -> None:
        """Await `room` first: that is what holds back the sender."""
        self._batches.append(batch)
        self.size += len(batch.entries) or 1
        self._woken.set()

    def wake(self) -> None:
        self._woken.set()

    async def take(self, wait_seconds: float) -> list[Batch]:
        self._step_seconds = time.monotonic() - self._taken_at
        if not self._woken.is_set():
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_seconds):
                    await self._woken.wait()
        await self._gather()
        batches, self.size = list(self._batches), 0
        self._batches.clear()
        self._woken.clear()
        self._emptied.set()
        self._taken_at = time.monotonic()
        return batches

    async def _gather(self) -> None:
        """An agent hands over one message each turn of the loop. While they keep coming, let it go on for a
        few times as long as the last step took, or steps would leave it almost no time."""
        until = time.monotonic() + min(4 * self._step_seconds, _MOST_GATHERING_SECONDS)
        idle, seen = 0, self.size
        while idle < _IDLE_TURNS and not self.is_full and time.monotonic() < until:
            await asyncio.sleep(0)
            idle, seen = (idle + 1) * (self.size == seen), self.size
